import carpio_madrid
import numpy as np
import pytest

from seir import staged
from seir.staged import madrid


@pytest.fixture(autouse=True)
def data(public_data, monkeypatch):
    monkeypatch.setenv("LOWREG4DVAR_DATA", str(public_data))


@pytest.mark.slow
def test_the_papers_vector_and_our_maxima(study):
    carpio_madrid.main(study)
    claims = study.claims
    assert claims["Table 7.2: score of v_max"].values["ours"] == pytest.approx(-110, abs=1)
    assert claims["Table 7.2: means"].values["map"] > -25
    assert all(claims[f"Table 7.{number}: our chain"].values["map_converged"] for number in (2, 3, 4))


def test_the_posterior_has_the_rates_that_the_counts_give_directly():
    """In the last stage, the diagnosed die and recover at constant rates, which are ratios of the counts."""
    problem = madrid.lockdown()
    summary = staged.sample(problem, 600, thin=10, start=problem.maximise(starts=1)).summary
    counts = madrid.ministry_counts().iloc[33:48]
    person_days = np.trapezoid(counts["active"])
    for rate, column in {"mortality[3]": "dead", "recovery[3]": "recovered"}.items():
        direct = (counts[column].iloc[-1] - counts[column].iloc[0]) / person_days
        assert summary.loc[rate, "mean"] == pytest.approx(direct, rel=0.1)
        assert 0.01 < summary.loc[rate, "sd"] / direct < 0.1  # the prior's is over 100%

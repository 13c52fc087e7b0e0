"""A weekend dip is no trend."""

import numpy as np
import pandas as pd
import pytest

import seir
from lowreg4dvar.outputs.folder import read_arrays, write_arrays

KNOWN = seir.SEIR.having(latent=3, infectious=4)
DIP = np.array([1.2] * 5 + [0.5] * 2)
STEADY = pd.Series(1000 * 1.02 ** np.arange(77), pd.date_range("2024-01-01", periods=77))
DIPPED = STEADY * np.tile(DIP, 11)
RT = (1 + 3 * np.log(1.02)) * (1 + 4 * np.log(1.02))


@pytest.mark.parametrize("days", [70, 72, 75])
def test_the_carried_cycle_has_no_bias_whichever_weekday_is_last(days):
    fit = seir.fit(DIPPED[:days], 5e8, model=KNOWN)
    assert fit.rt["rt"].iloc[-3:].to_numpy() == pytest.approx(RT, abs=0.03)
    assert fit.warnings == []
    ahead = seir.forecast(fit, 77 - days, persistence=1).daily()["median"]
    assert (ahead / DIPPED[days:]).to_numpy() == pytest.approx(1, abs=0.08)


def test_the_published_cycle_warns_of_a_weekend_dip_and_of_nothing_else():
    def warnings(series):
        return seir.fit(series, 5e6, cycling=seir.Published(), kind="daily").warnings

    [warning] = warnings(DIPPED[:42])
    assert "has 2.4 times" in warning
    assert "carried cycle" in warning
    assert warnings(seir.synthetic_outbreak(np.linspace(1.5, 0.8, 42))["cases"]) == []


def test_a_checkpoint_that_knew_no_weekdays_is_solved_anew(tmp_path, monkeypatch):
    path = tmp_path / "weeks.npz"
    with monkeypatch.context() as patch:
        patch.setattr("seir.weekly.data.observed_factors", lambda _, dates: np.ones(len(dates)))
        seir.fit(DIPPED[:35], 5e6, checkpoint=path)
    assert seir.fit(DIPPED[:35], 5e6, checkpoint=path).rt.equals(seir.fit(DIPPED[:35], 5e6).rt)
    write_arrays(path, read_arrays(path) | {"fingerprint": "another"})
    with pytest.raises(seir.InputError, match="another fit"):
        seir.fit(DIPPED[:35], 5e6, checkpoint=path)


def test_the_smooth_method_follows_a_pattern_that_changes():
    cases = seir.synthetic_outbreak(np.full(252, 1.02), dispersion=0.01)["cases"]
    cases = (cases * np.append(np.ones(168), np.tile(DIP, 12))).round()
    assert seir.fit(cases, 5e6, model=KNOWN, method="smooth").weekdays.to_numpy() == pytest.approx(
        DIP, abs=0.12
    )

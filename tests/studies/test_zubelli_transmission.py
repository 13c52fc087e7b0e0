import pytest
import zubelli_transmission


@pytest.mark.slow
def test_the_error_falls_and_real_counts_are_fitted(study, public_data, monkeypatch):
    monkeypatch.setenv("LOWREG4DVAR_DATA", str(public_data))
    zubelli_transmission.main(study)
    claims = study.claims
    assert claims["convergence"].agree
    assert claims["convergence"].values["least"] < 0.02
    assert claims["convergence"].values["converged"] == 1
    assert claims["Chicago 2020"].agree
    assert claims["Canada 2021"].agree
    assert claims["Canada: immunised"].values["ours"] == pytest.approx(17.1, abs=0.3)

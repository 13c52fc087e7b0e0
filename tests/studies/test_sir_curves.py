import numpy as np
import pytest
import sir_curves


def test_the_peak_and_the_final_size(study):
    sir_curves.main(study)
    case = study.claims["Figure 2.3(a)"].values
    assert case["peak"] == pytest.approx(1000 - 400 * (1 + np.log(990 / 400)), rel=1e-5)
    assert 1000 - case["infected"] == pytest.approx(990 * np.exp(-case["infected"] / 400), rel=1e-5)
    assert all(claim.agree for claim in study.claims.values())

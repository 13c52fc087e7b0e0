import pytest
from dirac_adjoint import main


def test_the_adjoint_meets_the_series_and_leaves_h1(study):
    main(study)
    weak, energy, series = (claim.values for claim in study.claims.values())
    assert weak["power_2d"] > 0.2 > energy["power_2d"]
    assert energy["power_3d"] < -0.5
    assert energy["factor_ratio"] == pytest.approx(1, abs=0.15)
    assert series["error_2d"] < 0.03 and series["order_2d"] > 1.5

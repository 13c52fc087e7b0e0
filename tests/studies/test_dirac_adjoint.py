import pytest
from dirac_adjoint import main


@pytest.mark.slow
def test_the_adjoint_meets_the_series_and_leaves_h1(study):
    main(study)
    weak = study.claims["regularity of the adjoint"].values
    energy = study.claims["adjoint outside H¹"].values
    series = study.claims["adjoint equation"].values
    assert weak["power_2d"] > 0.2
    assert energy["power_2d"] < 0.2
    assert energy["power_3d"] < -0.5
    assert energy["factor_ratio"] == pytest.approx(1, abs=0.15)
    assert series["error_2d"] < 0.03
    assert series["order_2d"] > 1.5

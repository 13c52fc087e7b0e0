import pytest
from unbounded_start import POLES, main, powers, refine

from lowreg4dvar import TimeGrid


@pytest.mark.slow
def test_the_start_grows_and_the_state_meets_its_closed_form(study):
    main(study)
    start = study.claims["the start is rough"].values
    kernel = study.claims["heat kernel"].values
    assert start["maximum_power"] == pytest.approx(-0.45, abs=0.1)
    assert start["h1_power"] == pytest.approx(-0.45, abs=0.1)
    assert kernel["ratio_2d"] == pytest.approx(1, abs=0.05)


@pytest.mark.parallel
def test_the_state_converges_from_a_pole_in_the_corner():
    pole = POLES["L-shape"]
    found = powers(pole, refine(pole, None, [16, 32, 64], TimeGrid(1.0, 32, grading=4)))
    assert found["H1 of u"] == pytest.approx(-0.45, abs=0.1)
    assert found["Lr′(C) of y"] == pytest.approx(2 - 0.45 * 2.5, abs=0.3)
    assert found["sensors"] > 4 / 3

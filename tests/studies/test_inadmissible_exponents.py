import pytest
from inadmissible_exponents import main


@pytest.mark.slow
def test_the_misfit_on_the_pole_diverges_only_outside_the_range(study):
    main(study)
    misfit = study.claims["β above d is needed"].values
    assert misfit["power_inside"] == pytest.approx(2 - 2 * 0.75, abs=0.3)
    assert misfit["power_outside"] == pytest.approx(2 - 2 * 1.5, abs=0.3)
    assert misfit["change_away"] < 0.1

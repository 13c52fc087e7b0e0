import numpy as np
import pytest
import rough_sources
from shared.grid_norms import lebesgue, sobolev
from shared.square_twin import DIFFUSIVITY, nodes


@pytest.mark.slow
def test_the_semigroups_constant_grows_and_the_mended_one_has_its_closed_form(study):
    rough_sources.main(study)
    assert study.claims["Proposition 3.1 with a source"].values["largest"] < 1 + 1 / DIFFUSIVITY  # as in L²
    assert study.claims["Proposition 3.2"].values["growth"] == pytest.approx(2, abs=0.3)
    # For an eigenfunction z with the eigenvalue kλ, the ratio is λ exp(−kλt) ‖z‖ / ‖∇z‖.
    wave = np.sin(np.pi * nodes(64)).prod(axis=1).reshape(65, 65)
    eigenvalue = 2 * np.pi**2
    largest = np.sqrt(eigenvalue / (2 * np.e * DIFFUSIVITY)) * lebesgue(wave, 4) / sobolev(wave, 4)
    assert study.claims["Proposition 3.2, mended"].values["constant"] == pytest.approx(largest, rel=0.05)

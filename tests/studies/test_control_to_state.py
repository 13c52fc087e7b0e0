import control_to_state
import pytest
from shared.square_twin import DIFFUSIVITY


def test_the_energy_estimate_and_the_remainders(study):
    control_to_state.main(study)
    claims = study.claims
    assert 1 < claims["energy"].values["constant"] < 1 + (2 * DIFFUSIVITY) ** -0.5
    assert claims["first remainder"].values["order"] == pytest.approx(2, abs=0.1)
    assert claims["second remainder"].values["order"] == pytest.approx(3, abs=0.1)

import control_to_state
import pytest
from shared.square_twin import DIFFUSIVITY


def test_the_energy_estimate_and_the_remainders(study):
    control_to_state.main(study)
    energy, _, _, first, second, *_ = (claim.values for claim in study.claims.values())
    assert 1 < energy["constant"] < 1 + (2 * DIFFUSIVITY) ** -0.5
    assert [first["order"], second["order"]] == pytest.approx([2, 3], abs=0.1)

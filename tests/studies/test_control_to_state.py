import control_to_state
import numpy as np
import pytest
from shared.square_twin import DIFFUSIVITY, nodes


def test_the_energy_estimate_and_the_remainders(study):
    control_to_state.main(study)
    energy, _, _, first, second, *_ = (claim["values"] for claim in study.claims)
    assert 1 < energy["constant"] < 1 + (2 * DIFFUSIVITY) ** -0.5
    assert [first["order"], second["order"]] == pytest.approx([2, 3], abs=0.1)


def test_the_norms_of_a_sine_wave():
    wave = np.sin(np.pi * nodes(64)).prod(axis=1).reshape(65, 65)
    assert control_to_state.lebesgue(wave, 4) == pytest.approx((3 / 8) ** 0.5)
    assert control_to_state.sobolev(wave, 2) == pytest.approx(np.pi / 2**0.5, rel=1e-3)

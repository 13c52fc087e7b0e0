import numpy as np
import pytest
from shared.grid_norms import lebesgue, negative_sobolev, sobolev
from shared.norms import gradient_integral, limit, maximum, power_integral, rate
from shared.square_twin import nodes

from lowreg4dvar import Flux, ParabolicModel, TimeGrid, grid_mesh

WIDTHS = 1 / np.array([5, 12, 16, 24])


@pytest.mark.parametrize("power", [-1.5, -0.1, 0.2, 2])
def test_the_power_and_the_limit_on_uneven_meshes(power):
    values = 7 - 3 * WIDTHS**power
    assert rate(WIDTHS, values) == pytest.approx(power)
    assert limit(WIDTHS, values, power) == pytest.approx(7)


def test_a_logarithm_has_the_power_zero_and_a_zigzag_has_none():
    assert rate(WIDTHS, 1 - np.log(WIDTHS)) == pytest.approx(0, abs=1e-9)
    assert np.isnan(rate(WIDTHS, [1, 2, 1, 2]))


def test_the_norms_of_a_sine_wave():
    wave = np.sin(np.pi * nodes(64)).prod(axis=1).reshape(65, 65)
    assert lebesgue(wave, 4) == pytest.approx((3 / 8) ** 0.5)
    assert sobolev(wave, 2) == pytest.approx(np.pi / 2**0.5, rel=1e-3)
    assert negative_sobolev(wave, 2) == pytest.approx(0.5 / (np.pi * 2**0.5), rel=1e-3)


@pytest.mark.parallel
def test_the_norms_of_a_plane():
    mesh = grid_mesh([[0, 0], [1, 1]], [4, 4])
    plane = ParabolicModel(mesh, diffusivity=1, boundary=Flux(0), times=TimeGrid(1, 1)).project("-2 * x")
    assert maximum(plane) == pytest.approx(2)
    assert power_integral(plane, 4) == pytest.approx(16 / 5)
    assert gradient_integral(plane, 1.5) == pytest.approx(2**1.5)

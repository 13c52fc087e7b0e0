"""Standard deviations on quadrilaterals and hexahedra, whose factors hold exact zeros.

On a uniform grid their matrices are Kronecker products of an interval's, which NumPy builds here.
"""

from functools import reduce

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh as dmesh
from scipy.special import gamma

from lowreg4dvar import L2, Flux, Matern, ParabolicModel, Readings, TimeGrid, assimilate

DIFFUSIVITY = 0.02
STEP = 0.1
NOISE = 0.1


def grid_matrices(cells, dimension):
    """The mass matrix, the stiffness matrix, and the mass matrix of the boundary."""
    ends = np.diag(np.isin(np.arange(cells + 1), [0, cells])).astype(float)
    identity = np.eye(cells + 1)
    beside = np.eye(cells + 1, k=1) + np.eye(cells + 1, k=-1)
    mass = (4 * identity - 2 * ends + beside) / (6 * cells)
    stiffness = (2 * identity - ends - beside) * cells

    def along_each_axis(matrix):
        axes = range(dimension)
        return sum(reduce(np.kron, [matrix if each == axis else mass for each in axes]) for axis in axes)

    return reduce(np.kron, [mass] * dimension), along_each_axis(stiffness), along_each_axis(ends)


def dense_prior(background, cells, dimension):
    mass, stiffness, boundary = grid_matrices(cells, dimension)
    if isinstance(background, L2):
        return background.sigma**2 * np.linalg.inv(mass)
    smoothness = 2 - dimension / 2
    kappa = np.sqrt(8 * smoothness) / background.length
    inverse = np.linalg.inv(kappa**2 * mass + stiffness + kappa / 1.42 * boundary)
    scale = (4 * np.pi) ** (dimension / 2) * kappa ** (2 * smoothness) / gamma(smoothness)
    return background.sigma**2 * scale * inverse @ mass @ inverse


@pytest.mark.parallel
@pytest.mark.parametrize("background", [L2(0.7), Matern(0.7, 0.3)], ids=["l2", "matern"])
@pytest.mark.parametrize(("dimension", "cells"), [(2, 16), (3, 6)], ids=["quadrilaterals", "hexahedra"])
def test_the_deviation_is_the_dense_posterior_s(dimension, cells, background):
    if dimension == 2:
        mesh = dmesh.create_unit_square(MPI.COMM_WORLD, cells, cells, dmesh.CellType.quadrilateral)
    else:
        mesh = dmesh.create_unit_cube(MPI.COMM_WORLD, cells, cells, cells, dmesh.CellType.hexahedron)
    model = ParabolicModel(mesh, diffusivity=DIFFUSIVITY, times=TimeGrid(2 * STEP, 2), boundary=Flux(0))
    sensors = np.array([[1, 2, 3], [4, 4, 1]])[:, :dimension]
    readings = Readings.from_arrays(sensors / cells, [2 * STEP], [[1.0, -0.5]], NOISE)
    field = assimilate(model, readings, background).posterior.sd()

    shape = (cells + 1,) * dimension
    mass, stiffness, _ = grid_matrices(cells, dimension)
    step = np.linalg.solve(mass + STEP * DIFFUSIVITY * stiffness, mass)
    forward = (step @ step)[np.ravel_multi_index(sensors.T, shape)]
    precision = np.linalg.inv(dense_prior(background, cells, dimension)) + forward.T @ forward / NOISE**2
    expected = np.sqrt(np.linalg.inv(precision).diagonal()).reshape(shape)
    nodes = np.rint(cells * field.function_space.tabulate_dof_coordinates()[:, :dimension]).astype(int)
    np.testing.assert_allclose(field.x.array, expected[tuple(nodes.T)], rtol=1e-6)

"""The core on vectors that are parted among the ranks, and 4D-VAR on a plain NumPy model."""

from mpi4py import MPI

import numpy as np
import pytest

from lowreg4dvar.assim import DiagonalCovariance, FourDVar, Linearisation, ObservedModel
from lowreg4dvar.optim import BFGS, Box, Newton, NormBall, Space, minimise

COMM = MPI.COMM_WORLD
RANDOM = np.random.default_rng(0)
MATRIX = RANDOM.normal(size=(5, 7))
VALUES = RANDOM.normal(size=5)


class Product(ObservedModel, Linearisation):
    linear = True

    def __init__(self, columns, space, control=None):
        self.columns = columns
        self.space = space
        self.predicted = None if control is None else self.tangent(control)

    def linearise(self, control):
        return Product(self.columns, self.space, control)

    def tangent(self, direction):
        return self.space.pair(direction, self.columns)

    def adjoint(self, sources):
        return sources @ self.columns


def solve(own, space, solver, feasible):
    mean = np.zeros(len(own))
    cost = FourDVar(
        Product(MATRIX[:, own], space), VALUES, np.full(5, 9.0), mean, DiagonalCovariance(2), space
    )
    return minimise(cost, mean, solver, space=space, feasible=feasible)


@pytest.mark.parallel
@pytest.mark.parametrize("solver", [Newton(), BFGS(), BFGS(memory=5)], ids=["newton", "bfgs", "l-bfgs"])
@pytest.mark.parametrize("feasible", [None, Box(-0.2, 0.3), NormBall(3, 0.05)], ids=["free", "box", "ball"])
def test_ranks_agree_with_one_process(solver, feasible):
    own = np.array_split(np.arange(7), COMM.size)[COMM.rank]
    parted = solve(own, Space(comm=COMM), solver, feasible)
    whole = solve(np.arange(7), Space(), Newton(), feasible)
    assert parted.converged
    assert parted.multiplier == pytest.approx(whole.multiplier, rel=1e-6)
    np.testing.assert_allclose(np.concatenate(COMM.allgather(parted.x)), whole.x, atol=1e-6)
    if feasible is None:
        normal = 9 * MATRIX.T @ MATRIX + np.eye(7) / 4
        np.testing.assert_allclose(whole.x, np.linalg.solve(normal, 9 * MATRIX.T @ VALUES), atol=1e-8)


@pytest.mark.parallel
@pytest.mark.parametrize("holder", range(COMM.size))
def test_the_maximum_keeps_its_type_and_a_nan_on_any_rank(holder):
    space = Space(comm=COMM)
    here = COMM.rank == holder
    np.testing.assert_array_equal(
        space.max(np.array([np.nan if here else 1.0, COMM.rank])), [np.nan, COMM.size - 1]
    )
    assert len(range(space.max(7 * here))) == 7
    assert np.asarray(space.max(here)).dtype == bool
    assert space.max(here)

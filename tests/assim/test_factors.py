"""The preconditioner of a user's own NumPy model, within a memory budget."""

import numpy as np
import pytest

from lowreg4dvar.assim import DiagonalCovariance, FourDVar, Linearisation, ObservedModel
from lowreg4dvar.assim.budget import Budget
from lowreg4dvar.optim import NormBall, minimise

RNG = np.random.default_rng(0)
MATRIX = RNG.normal(size=(40, 1500)) * 0.8 ** np.arange(40)[:, None]
VALUES = MATRIX @ RNG.normal(size=1500)


class Dense(ObservedModel, Linearisation):
    linear = True

    def __init__(self, budget):
        self.budget = budget
        self.predicted = None

    def linearise(self, control):
        there = Dense(self.budget)
        there.predicted = MATRIX @ control
        return there

    def tangent(self, direction):
        return direction @ MATRIX.T

    def adjoint(self, sources):
        return sources @ MATRIX


@pytest.mark.parametrize(
    ("size", "ball", "how"),
    [
        (1e7, None, "by block Lanczos"),
        (2e5, None, "by block Lanczos, matrix-free"),
        (2e4, None, "by block Lanczos, truncated, matrix-free"),
        (2e5, NormBall(2, 10.0), "formed for the ball"),
    ],
)
def test_the_minimiser_does_not_depend_on_the_memory(size, ball, how):
    budget = Budget(size)
    zero = np.zeros(1500)
    cost = FourDVar(Dense(budget), VALUES, np.full(40, 100.0), zero, DiagonalCovariance(1.0))
    result = minimise(cost, zero, feasible=ball)
    gram = MATRIX @ MATRIX.T * 100
    expected = MATRIX.T @ np.linalg.solve(gram + (1 + 2 * result.multiplier) * np.eye(40), 100 * VALUES)
    assert result.converged
    assert (result.multiplier > 0) == bool(ball)
    np.testing.assert_allclose(result.x, expected, atol=1e-7)
    assert budget.choices["preconditioner"].endswith(how)
    assert budget.free() >= 0
    if "truncated" not in how and not ball:
        informed = np.trace(np.linalg.solve(gram + np.eye(40), gram))
        assert cost.preconditioner.factor.informed == pytest.approx(informed, abs=0.1)

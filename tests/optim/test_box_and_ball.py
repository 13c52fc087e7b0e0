"""A box with a ball, on small problems, against SLSQP."""

import numpy as np
import pytest
from scipy.optimize import minimize

from lowreg4dvar.assim import DiagonalCovariance, FourDVar, Linearisation, ObservedModel
from lowreg4dvar.optim import BFGS, Box, EmptySetError, Functional, Newton, NormBall, Quadrature, minimise


class Linear(ObservedModel, Linearisation):
    linear = True

    def __init__(self, matrix, control=None):
        self.matrix = matrix
        self.predicted = None if control is None else matrix @ control

    def linearise(self, control):
        return Linear(self.matrix, control)

    def tangent(self, direction):
        return direction @ self.matrix.T

    def adjoint(self, sources):
        return sources @ self.matrix


def distance_to(target):
    return Functional(lambda x: np.sum((x - target) ** 2) / 2, lambda x: x - target, lambda x, step: step)


@pytest.mark.parametrize("seed", [*range(8), 53, 92, 99, 113])
@pytest.mark.parametrize("method", ["faces", "projected", "bfgs"])
def test_random_problems(method, seed):
    random = np.random.default_rng(seed)
    size = 8
    model = Linear(random.normal(size=(5, size)))
    values = 5 * random.normal(size=5)
    cost = FourDVar(model, values, np.full(5, 4.0), np.zeros(size), DiagonalCovariance(2))
    lower = random.choice([-np.inf, -0.5, 0.0, 0.2], size)
    box = Box(lower, np.maximum(lower, random.choice([np.inf, 1.0, 0.3, -0.1], size)))
    exponent = random.choice([1.5, 2, 3, 5])
    centre = box.project(np.zeros(size))
    ball = NormBall(exponent, np.sum(abs(centre) ** exponent) + 10 ** random.uniform(-1.5, 0.5))
    plain = Functional(lambda x: cost(x).value, lambda x: cost(x).derivative, lambda x, d: cost(x).hessian(d))
    result = minimise(
        cost if method == "faces" else plain,
        3 * random.normal(size=size),
        BFGS(1e-7) if method == "bfgs" else Newton(),
        feasible=[ball, box],
    )
    expected = minimize(
        lambda x: plain.value(x) / 100,
        centre,
        jac=lambda x: plain.derivative(x) / 100,
        method="SLSQP",
        bounds=np.column_stack([box.lower, box.upper]),
        constraints={
            "type": "ineq",
            "fun": lambda x: ball.bound - np.sum(abs(x) ** exponent),
            "jac": lambda x: -ball.slope(x),
        },
        options={"ftol": 1e-16, "maxiter": 500},
    )
    assert result.converged
    assert np.sum(abs(result.x) ** exponent) <= ball.bound
    assert np.array_equal(result.x, box.project(result.x))
    np.testing.assert_allclose(result.x, expected.x, atol=1e-6)


@pytest.mark.parametrize("solver", [Newton(), BFGS()], ids=["newton", "bfgs"])
def test_the_ball_pulls_entries_off_a_corner(solver):
    result = minimise(
        distance_to(np.full(3, 100.0)), np.ones(3), solver, feasible=(Box(0, 1), NormBall(2, 0.75))
    )
    assert result.converged
    assert result.multiplier == pytest.approx(99.5)
    np.testing.assert_allclose(result.x, 0.5)


def test_an_empty_intersection_is_refused():
    with pytest.raises(EmptySetError, match="at least 12, and the ball allows 11"):
        minimise(distance_to(0), np.zeros(3), feasible=(Box(2), NormBall(2, 11)))


def test_the_point_nearest_to_zero_need_not_be_in_the_ball():
    mixing = np.array([[1.0, 1.0], [0.0, 0.1]])
    ball = NormBall(2, 0.25, Quadrature(1.0, lambda x: mixing @ x, lambda values: values @ mixing))
    sets = Box([1, -np.inf]), ball
    result = minimise(distance_to(0), np.zeros(2), feasible=sets)
    assert result.converged
    np.testing.assert_allclose(result.x, [1, (np.sqrt(1 - 1.01 * 0.75) - 1) / 1.01], atol=1e-7)
    early = minimise(distance_to(0), np.zeros(2), Newton(max_iterations=0), feasible=sets)
    assert early.x[0] >= 1
    assert np.sum((mixing @ early.x) ** 2) <= 0.25


@pytest.mark.parametrize("feasible", [(Box(0), Box(1)), [NormBall(2, 1)] * 2, (0, 1), "positive"])
def test_other_sets_are_refused(feasible):
    with pytest.raises(ValueError, match="at most one Box and one NormBall"):
        minimise(distance_to(0), np.zeros(3), feasible=feasible)

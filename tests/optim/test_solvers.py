"""Every solver on every problem, against SciPy's optimisers and closed forms."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize as so
from hypothesis import example, given, settings
from hypothesis import strategies as st

from lowreg4dvar.optim import BFGS, Box, Functional, Newton, NormBall, Quadrature, Space, Stop, minimise

SOLVERS = {
    "newton": Newton(),
    "exact": Newton(hessian="exact"),
    "gauss-newton": Newton(hessian="gauss-newton"),
    "bfgs": BFGS(),
    "l-bfgs": BFGS(memory=8),
}
every_solver = pytest.mark.parametrize("solver", SOLVERS.values(), ids=SOLVERS)
ROSENBROCK = Functional(so.rosen, so.rosen_der, so.rosen_hess_prod)


def quadratic(size, condition, seed):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(size, size)))[0]
    matrix = basis * np.geomspace(1, condition, size) @ basis.T
    centre = rng.normal(size=size)
    functional = Functional(
        lambda x: (x - centre) @ matrix @ (x - centre) / 2,
        lambda x: matrix @ (x - centre),
        lambda x, h: matrix @ h,
    )
    return functional, matrix, centre


def decay_fit():
    times = np.linspace(0, 3, 20)
    data = 2 * np.exp(-1.3 * times) + 0.5 + 0.05 * np.sin(17 * times)

    def residual(x):
        return x[0] * np.exp(-x[1] * times) + x[2] - data

    def jacobian(x):
        decay = np.exp(-x[1] * times)
        return np.column_stack([decay, -x[0] * times * decay, np.ones(20)])

    return Functional(
        lambda x: residual(x) @ residual(x) / 2,
        lambda x: jacobian(x).T @ residual(x),
        gauss_newton=lambda x, h: jacobian(x).T @ (jacobian(x) @ h),
    )


PROBLEMS = {
    "rosenbrock": (ROSENBROCK, np.array([-1.2, 1.0])),
    "quadratic": (quadratic(12, 100, 0)[0], np.zeros(12)),
    "decay": (decay_fit(), np.array([0.3, 0.3, 0.0])),
}
every_problem = pytest.mark.parametrize(("functional", "start"), PROBLEMS.values(), ids=PROBLEMS)


@every_solver
@every_problem
@pytest.mark.parametrize("bounds", [None, (-0.4, 0.7), (0.6, np.inf)])
def test_box_matches_lbfgsb(solver, functional, start, bounds):
    result = minimise(functional, start, solver, feasible=bounds and Box(*bounds))
    expected = so.minimize(
        functional.value,
        start,
        jac=functional.derivative,
        bounds=bounds and [bounds] * len(start),
        method="L-BFGS-B",
        options={"ftol": 0, "gtol": 1e-11},
    )
    assert result.converged
    np.testing.assert_allclose(result.x, expected.x, atol=1e-6)


@every_solver
@every_problem
@pytest.mark.parametrize("exponent", [1.5, 2, 3, 6])
def test_ball_matches_slsqp(solver, functional, start, exponent):
    weights = np.linspace(0.5, 1.5, len(start))
    ball = NormBall(exponent, 0.6, Quadrature(weights))
    result = minimise(functional, start, solver, feasible=ball)
    slack = {"type": "ineq", "fun": lambda x: 0.6 - weights @ np.abs(x) ** exponent}
    expected = so.minimize(
        functional.value, start + 0.1, jac=functional.derivative, constraints=slack, tol=1e-14
    )
    assert result.converged
    assert 0 <= slack["fun"](result.x) < 1e-8
    np.testing.assert_allclose(result.x, expected.x, atol=1e-5)
    normal = exponent * weights * np.sign(result.x) * np.abs(result.x) ** (exponent - 1)
    np.testing.assert_allclose(functional.derivative(result.x), -result.multiplier * normal, atol=1e-6)


@every_solver
def test_a_wide_ball_has_no_multiplier_even_from_outside(solver):
    result = minimise(ROSENBROCK, [-3.0, 3.0], solver, feasible=NormBall(3, 2.5))
    assert result.converged
    assert result.multiplier == 0
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(1.4, 12), st.floats(0, 6), st.floats(-8, 0.5))
@example(3577, 2.0, 3.087944780349159, 0.0)  # the free minimiser lies on the ball's surface
def test_newton_meets_the_optimality_system_on_any_ball(seed, exponent, log_condition, log_fraction):
    functional, matrix, centre = quadratic(15, 10**log_condition, seed)
    bound = 10**log_fraction * np.sum(np.abs(centre) ** exponent)
    start = seed % 2 * np.random.default_rng(seed).normal(scale=3, size=15)
    result = minimise(functional, start, feasible=NormBall(exponent, bound))
    x = result.x
    multiplier = result.multiplier
    slack = 1 - np.sum(np.abs(x) ** exponent) / bound
    assert result.converged
    assert multiplier >= 0
    assert slack >= 0
    assert multiplier == 0 or slack < 1e-8
    residual = matrix @ (x - centre) + multiplier * exponent * np.abs(x) ** (exponent - 2) * x
    assert np.linalg.norm(residual) <= 1e-7 * np.linalg.norm(matrix @ centre)


@every_solver
def test_the_inner_product_removes_bad_scaling(solver):
    weights = np.geomspace(1e-6, 1e6, 50)
    functional = Functional(
        lambda x: weights @ (x - 1) ** 2 / 2, lambda x: weights * (x - 1), lambda x, h: weights * h
    )
    result = minimise(functional, np.zeros(50), solver, space=Space.weighted(weights))
    assert result.converged
    assert result.iterations <= 3
    np.testing.assert_allclose(result.x, 1)


@every_solver
@pytest.mark.parametrize("feasible", [None, Box(-2, 0.8), NormBall(3, 0.9)])
def test_a_resumed_solve_repeats_the_unbroken_one(solver, feasible):
    whole = minimise(ROSENBROCK, [-1.2, 1.0], solver, feasible=feasible)
    part = minimise(ROSENBROCK, [-1.2, 1.0], replace(solver, max_iterations=3), feasible=feasible)
    assert part.stop is Stop.MAX_ITERATIONS
    assert "max_iterations" in part.message
    resumed = minimise(ROSENBROCK, pickle.loads(pickle.dumps(part.state)), solver, feasible=feasible)
    assert resumed.history == whole.history


def test_an_unfinished_solve_returns_a_feasible_point():
    functional, _, _ = quadratic(10, 1e3, 1)
    result = minimise(functional, np.zeros(10), Newton(max_iterations=2), feasible=NormBall(4, 1e-3))
    assert not result.converged
    assert np.sum(result.x**4) <= 1e-3
    assert result.value == functional.value(result.x) < functional.value(np.zeros(10))


@every_solver
def test_a_wrong_derivative_is_not_called_converged(solver):
    wrong = replace(ROSENBROCK, derivative=lambda x: -so.rosen_der(x))
    assert not minimise(wrong, [-1.2, 1.0], solver).converged


@every_solver
def test_the_search_backs_out_of_where_the_objective_does_not_exist(solver):
    barrier = Functional(
        lambda x: x[0] - np.log(x[0]) if x[0] > 0 else np.inf, lambda x: 1 - 1 / x, lambda x, h: h / x**2
    )
    assert minimise(barrier, [30.0], solver).x == pytest.approx(1)
    with pytest.raises(ValueError, match="not finite at the start"):
        minimise(barrier, [-1.0], solver)


def test_bfgs_direction_is_the_thesis_update():
    """Equation (5.21), written out with dense matrices."""
    from lowreg4dvar.optim.problem import ConstrainedProblem

    functional, _, _ = quadratic(6, 30, 2)
    box = Box(-0.2, 0.4)
    state = minimise(functional, np.zeros(6), BFGS(max_iterations=5), feasible=box).state
    point = ConstrainedProblem(functional, Space(), box, None).at(state.x, state.dual)
    model = BFGS()._model(point, state)
    assert 0 < model.active.sum() < 6
    inactive = np.diag(1.0 * ~model.active)
    pairs = [(inactive @ s, inactive @ y) for s, y in state.secants if s @ inactive @ y > 0]
    inverse = np.eye(6) * (pairs[-1][0] @ pairs[-1][1]) / (pairs[-1][1] @ pairs[-1][1])
    for s, y in pairs:
        left = np.eye(6) - np.outer(s, y) / (y @ s)
        inverse = left @ inactive @ inverse @ inactive @ left.T + np.outer(s, s) / (y @ s)
    np.testing.assert_allclose(model.solve(point.derivative), inverse @ point.derivative, atol=1e-12)


def test_limited_memory_is_limited():
    assert len(minimise(ROSENBROCK, [-1.2, 1.0], BFGS(memory=4)).state.secants) == 4


@pytest.mark.parametrize(
    "build", [lambda: Box([0, 2], 1), lambda: NormBall(1, 1), lambda: NormBall(2, 0), lambda: BFGS(memory=0)]
)
def test_impossible_settings_are_refused(build):
    with pytest.raises(ValueError):
        build()

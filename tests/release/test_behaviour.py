"""Released behaviour that no signature shows, and that a change of the inner design could easily break."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from released_examples import STORED, square

import lowreg4dvar as lr
from lowreg4dvar import assim, optim


def readings(model):
    return lr.Readings.from_table(STORED / "readings.csv", sigma=0.05).within(model.times)


@pytest.fixture(scope="module")
def joint():
    """An analysis with a parameter and four offsets, and the states that its callback saw."""
    model = square(diffusivity="k", parameters={"k": lr.Unknown(0.03, factor=2)})
    states = []

    def solve(**options):
        return lr.assimilate(model, readings(model), lr.L2(0.5), offsets=0.05, **options)

    return solve(callback=states.append), states, solve


def test_the_result_holds_the_initial_state_alone(joint):
    analysis, states, _ = joint
    assert len(analysis.parameters) == 5
    assert_allclose(analysis.result.x, analysis.initial_state.x.array, rtol=0, atol=0)
    assert {state.x.shape for state in [*states, analysis.result.state]} == {(25,)}


def test_iterations_count_the_outer_steps(joint):
    analysis, states, solve = joint
    assert [state.iterations for state in states] == list(range(analysis.iterations + 1))
    assert analysis.iterations == analysis.result.iterations == len(analysis.result.history) - 1
    early = solve(solver=optim.Newton(max_iterations=1))
    assert early.iterations == 1
    assert not early.converged
    resumed = solve(resume=early.result.state)
    assert resumed.converged
    assert resumed.iterations > 1
    assert resumed.cost == pytest.approx(analysis.cost, rel=1e-6)


@pytest.mark.parametrize("steps", [4, 8])
def test_the_model_errors_sigma_is_for_one_step_of_any_length(steps):
    """With the background's sigma, the first step adds the background's covariance."""
    model = square(diffusivity=1e-12, times=lr.TimeGrid(0.4, steps))
    late = lr.Readings.from_arrays([[0.5, 0.5]], [0.4], [[1.0]], 0.1)
    system = lr.parabolic_system(model, late, lr.L2(0.3), model_error=lr.L2(0.3))
    variances = assim.kalman_filter(system).sd ** 2
    assert variances[0].max() > 0
    for level in range(steps):
        assert_allclose(variances[level], (level + 1) * variances[0], rtol=1e-6, atol=1e-12)


class Valley(optim.Evaluation):
    """Rosenbrock's sum of squares, as a user of the release would write it. It notes the hooks asked."""

    def __init__(self, x, asked):
        self.asked = asked
        self.residual = np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])
        self.jacobian = np.array([[-20 * x[0], 10], [-1, 0]])
        self.value = self.residual @ self.residual / 2

    @property
    def derivative(self):
        return self.jacobian.T @ self.residual

    def hessian(self, direction):
        return self.jacobian.T @ self.jacobian @ direction

    def bend(self, move, there):
        self.asked.add("bend")
        return self.jacobian.T @ (there.residual - self.residual - self.jacobian @ move)

    def stand_in(self):
        self.asked.add("stand_in")
        return self.hessian

    def restricted(self, curvature, held, barrier=None, stationarity=0.0):
        self.asked.add("restricted")
        return lambda derivative: ~held * derivative


@pytest.mark.parametrize(
    ("hook", "feasible", "expected"),
    [
        ("bend", None, [1, 1]),
        ("stand_in", optim.NormBall(2, 1), [0.7864, 0.6177]),
        ("restricted", optim.Box([-2, -2], [0.5, 2]), [0.5, 0.25]),
    ],
)
def test_the_solver_asks_a_users_evaluation_by_the_released_names(hook, feasible, expected):
    asked = set()
    result = optim.minimise(lambda x: Valley(x, asked), np.array([-0.6, 0.5]), feasible=feasible)
    assert result.converged
    assert hook in asked
    assert_allclose(result.x, expected, atol=1e-3)


class Dense:
    """A user's covariance, with the four released methods and no others."""

    def __init__(self, matrix):
        self.matrix = matrix

    def apply(self, derivative):
        return derivative @ self.matrix

    def solve(self, vector):
        return vector @ np.linalg.inv(self.matrix)

    def shifted(self, curvature):
        return self.apply

    def colour(self, noise):
        return noise @ np.linalg.cholesky(self.matrix).T


def test_a_users_covariance_serves_4dvar_and_draws_an_ensemble():
    model = square()
    system = lr.parabolic_system(model, readings(model), lr.L2(0.5))
    inside = system.covariance.apply(np.eye(25)).diagonal() > 0
    own = system.having(covariance=Dense(system.covariance.apply(np.eye(25)) + 1e-12 * np.diag(~inside)))
    exact = assim.kalman_filter(system)
    assert_allclose(assim.four_d_var(own).means[-1], exact.means[-1], atol=1e-4)
    assert_allclose(assim.ensemble_filter(own, 400).sd[0], exact.sd[0], rtol=0.2, atol=1e-5)
    assert_allclose(assim.DiagonalCovariance([2, 3]).colour(np.ones(2)), [2, 3])


def test_the_released_names_of_the_standard_deviations_give_the_same_values(joint):
    posterior = joint[0].posterior
    assert_allclose(posterior.deviation().x.array, posterior.sd().x.array)
    assert_allclose(posterior.deviation(0).x.array, posterior.sd(0).x.array)
    assert_allclose(posterior.deviation_at([[0.3, 0.6]], [0]), posterior.sd_at([[0.3, 0.6]], [0]))

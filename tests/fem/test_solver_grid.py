"""Seeded twin problems that mix reactions, schemes, priors, noise and constraints: the solver must finish.

Each answer is checked without the solver's stopping rule, by a dense Gauss-Newton step from it.
"""

import numpy as np
import pytest

import lowreg4dvar as lr
from lowreg4dvar.assim.model import BreakdownError
from lowreg4dvar.optim import Stop

CELLS = 30
TIMES = np.linspace(0.05, 0.4, 8)
CHOICES = {
    "reaction": ["3*tanh(state)", "2*state^3", "-3*state*(1 - state)", "6*(state^3 - state)"],
    "scheme": ["backward-euler", "imex", "sdirk2"],
    "velocity": [None, None, [0.6]],
    "background": [lr.L2(0.02), lr.L2(0.3), lr.Matern(0.05, 0.25), lr.Matern(3, 0.25)],
    "noise": [1e-3, 1e-2, 1e-1],
    "beta": [None, None, 1.05, 1.5, 3, 8],
    "lower": [None, None, 0.0],
}


def drawn(seed):
    random = np.random.default_rng(seed)
    return {name: options[random.integers(len(options))] for name, options in CHOICES.items()}


def twin(reaction, scheme="imex", velocity=None, noise=1e-3, seed=0):
    mesh = lr.grid_mesh([0, 1], [CELLS])
    times = lr.TimeGrid(0.4, 8)
    model = lr.ParabolicModel(
        mesh, diffusivity=0.02, velocity=velocity, reaction=reaction, times=times, scheme=scheme
    )
    truth = model.project("0.8 * exp(-40 * (x - 0.35)^2)")
    sensors = lr.scatter_sensors(model, 6, seed=seed)
    return model, truth, lr.synthetic_readings(model, truth, sensors, TIMES, sigma=noise, seed=seed)


def remaining_gain(cost, u, ball, multiplier, lower):
    """What a Newton step on the Lagrangian could still gain, off the bounds and off the kink at zero."""
    point = cost(u)
    derivative = point.derivative
    free = np.array([cost.covariance.apply(unit).any() for unit in np.eye(u.size)])
    if ball:
        derivative = derivative + multiplier * ball.beta * np.sign(u) * abs(u) ** (ball.beta - 1) / CELLS
        free &= (ball.beta >= 2) | (abs(u) > 1e-6)
    if lower is not None:
        free &= (u > lower) | (derivative < 0)
    hessian = np.array([point.gauss_newton(unit)[free] for unit in np.eye(u.size)[free]])
    return derivative[free] @ np.linalg.solve(hessian, derivative[free]) / 2


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 60))]
)
def test_the_solver_ends_at_a_minimiser(seed):
    choice = drawn(seed)
    model, truth, readings = twin(
        choice["reaction"], choice["scheme"], choice["velocity"], choice["noise"], seed
    )
    beta = choice["beta"]
    ball = beta and lr.LebesgueBall(beta, 0.5 * np.sum(abs(truth.x.array) ** beta) / CELLS)
    constraint = [ball] * bool(ball) + [lr.Bounds(lower=0)] * (choice["lower"] is not None)
    analysis = lr.assimilate(model, readings, choice["background"], constraint=constraint)
    assert analysis.converged, choice
    u = analysis.initial_state.x.array
    cost = lr.cost_function(model, readings, choice["background"])
    assert remaining_gain(cost, u, ball, analysis.multiplier, choice["lower"]) < 1e-8 * analysis.cost
    if ball:
        assert np.sum(abs(u) ** beta) / CELLS <= ball.bound * (1 + 1e-12)


def test_a_start_where_the_model_grows_does_not_crawl():
    """The stationarity there is far above √(2J), so a damping that followed it would stop every step."""
    model, truth, readings = twin("-8*state*(1 - state)", velocity=[0.6])
    analysis = lr.assimilate(model, readings, lr.L2(1.5), constraint=lr.Bounds(0, 1))
    assert analysis.iterations < 40
    assert analysis.cost <= lr.cost_function(model, readings, lr.L2(1.5))(truth.x.array).value


def toward_a_blow_up():
    """No finite state reaches the reading before the implicit step loses its solution."""
    mesh = lr.grid_mesh([0, 1], [8])
    model = lr.ParabolicModel(mesh, diffusivity=0.01, reaction="-state^2", times=lr.TimeGrid(1, 2))
    readings = lr.Readings.from_arrays([[0.5]], [1.0], [[50.0]], 0.1)
    return lr.assimilate(model, readings, lr.Matern(1, 0.5))


def test_a_cost_that_falls_toward_a_blow_up_stops_and_says_so():
    analysis = toward_a_blow_up()
    assert analysis.result.stop is Stop.BLOCKED
    assert analysis.iterations < 60


def test_a_last_iterate_that_cannot_be_run_again_still_says_why_the_search_stopped(monkeypatch):
    def failing(_):
        raise BreakdownError("an implicit step has no solution")

    monkeypatch.setattr("lowreg4dvar.fem.results.analysis.first_order", failing)
    with pytest.raises(lr.InputError, match=r"Not converged: .* a tighter prior.* cannot be run again"):
        toward_a_blow_up()


@pytest.mark.parametrize("reaction", ["state^3", "exp(state) - 1"])
def test_a_wrong_model_whose_residuals_stay_large_converges(reaction):
    """The Gauss-Newton Hessian lacks most of the curvature there, and would keep the steps tiny."""
    settings = {"diffusivity": 0.02, "times": lr.TimeGrid(1, 12)}
    truth = lr.ParabolicModel(lr.grid_mesh([0, 1], [24]), **settings)
    places = [0.15, 0.3, 0.5, 0.7, 0.85]
    readings = lr.synthetic_readings(truth, "2*sin(pi*x)^4", places, np.linspace(1 / 12, 1, 12), sigma=0.01)
    model = lr.ParabolicModel(lr.grid_mesh([0, 1], [24]), reaction=reaction, scheme="imex", **settings)
    analysis = lr.assimilate(model, readings, lr.Matern(1, 0.3))
    assert analysis.converged
    assert analysis.iterations < 60

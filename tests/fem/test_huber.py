"""Huber's misfit, against SciPy on the dense problem."""

import numpy as np
import pytest
from dense import DenseProblem
from scipy.optimize import minimize
from scipy.special import huber

from lowreg4dvar import (
    L2,
    LebesgueBall,
    ParabolicModel,
    Readings,
    TimeGrid,
    assimilate,
    grid_mesh,
)

POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (8, 2))
TIMES = np.linspace(0.02, 0.5, 25)
WHERE = (np.tile(POINTS, (25, 1)), TIMES.repeat(8))
SIGMA = 0.02


def twin(size):
    """One reading in twenty is off by 50 sigmas."""
    dense = DenseProblem(6, 0.03, 0.5, 8, size, "imex")
    rng = np.random.default_rng(1)
    clean = dense.predict(2 * np.sin(4 * dense.nodes).prod(axis=1), *WHERE)[0] + SIGMA * rng.normal(size=200)
    stray = rng.uniform(size=200) < 0.05
    mesh = grid_mesh([[0, 0], [1, 1]], [6, 6])
    reaction = f"{size} * atan(state)" if size else None
    model = ParabolicModel(mesh, diffusivity=0.03, reaction=reaction, times=TimeGrid(0.5, 8), scheme="imex")
    readings = [Readings.from_arrays(POINTS, TIMES, v.reshape(25, 8), SIGMA) for v in (clean, clean + stray)]
    return dense, model, stray, *readings


@pytest.mark.parametrize(
    ("size", "ball"),
    [(0, None), (0, LebesgueBall(3, 0.5)), pytest.param(2, None, marks=pytest.mark.parallel)],
    ids=str,
)
def test_the_minimiser_is_the_dense_one(size, ball):
    dense, model, _, _, readings = twin(size)
    analysis = assimilate(model, readings, L2(0.5), huber=2, constraint=ball)
    found = analysis.simulate(dense.nodes, 0.0)[0]
    values = analysis.fit["value"].to_numpy()

    def lagrangian(u):
        predicted, slopes = dense.predict(u, *WHERE)
        errors = (predicted - values) / SIGMA
        pull = dense.l2(0.5) @ u
        held = analysis.multiplier * dense.weights
        value = huber(2, errors).sum() + pull @ u / 2 + held @ abs(u) ** 3
        return value, slopes.T @ errors.clip(-2, 2) / SIGMA + pull + 3 * held * abs(u) * u

    expected = minimize(lagrangian, 0.9 * found, jac=True, method="BFGS", tol=1e-7)
    assert analysis.converged
    assert (analysis.multiplier > 0) == bool(ball)
    np.testing.assert_allclose(found, expected.x, atol=1e-5)
    assert analysis.cost + analysis.multiplier * 0.5 == pytest.approx(expected.fun, rel=1e-8)


def test_outliers_are_found_and_lose_their_pull():
    dense, model, stray, clean, readings = twin(0)
    best, plain = (assimilate(model, given, L2(0.5)) for given in (clean, readings))
    robust = assimilate(model, readings, L2(0.5), huber=2)
    assert robust.error(best.initial_state) < plain.error(best.initial_state) / 10
    assert np.array_equal(robust.fit["weight"] < 0.5, stray)
    assert "residuals" not in str(robust.warnings)
    slopes = dense.predict(np.zeros(25), *WHERE)[1] / SIGMA
    expected = np.linalg.inv(dense.l2(0.5) + slopes.T * robust.fit["weight"].to_numpy() @ slopes).diagonal()
    np.testing.assert_allclose(robust.posterior.sd_at(dense.nodes, 0.0)[0], np.sqrt(expected), rtol=0.02)


def test_outliers_do_not_inflate_what_auto_chooses():
    _, model, _, clean, readings = twin(0)
    best = assimilate(model, clean, L2("auto"), noise="auto").chosen
    robust = assimilate(model, readings, L2("auto"), noise="auto", huber=2).chosen
    assert robust == pytest.approx(best, rel=0.15)

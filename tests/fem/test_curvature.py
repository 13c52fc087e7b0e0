"""The second-order condition."""

import numpy as np
import pytest
from dense import DenseProblem
from gaussian_twin import BACKGROUNDS, END, POINTS, TIMES, K, rows
from scipy.linalg import eigh, null_space

from lowreg4dvar import (
    LebesgueBall,
    ParabolicModel,
    Readings,
    TimeGrid,
    assimilate,
    grid_mesh,
)
from lowreg4dvar.optim import Space
from lowreg4dvar.optim.curvature import least_curvature


@pytest.mark.parallel
@pytest.mark.parametrize("ball", [None, LebesgueBall(3, 0.05)], ids=str)
def test_the_least_curvature_is_that_of_a_differenced_dense_hessian(ball):
    dense = DenseProblem(6, K, END, 5, 4, "imex")
    rng = np.random.default_rng(6)
    where = rows(POINTS[:4], TIMES[1::3])
    prior = dense.matern(1.0, 0.4)
    values = dense.predict(2 * rng.normal(size=25), *where)[0] + 0.3 * rng.normal(size=16)
    model = ParabolicModel(
        grid_mesh([[0, 0], [1, 1]], [6, 6]),
        diffusivity=K,
        reaction="4 * atan(state)",
        times=TimeGrid(END, 5),
        scheme="imex",
    )
    readings = Readings.from_arrays(POINTS[:4], TIMES[1::3], values.reshape(4, 4), 0.1)
    analysis = assimilate(model, readings, BACKGROUNDS["matern"], constraint=ball)
    found = analysis.simulate(dense.nodes, 0.0)[0]

    def gradient(u):
        predicted, slopes = dense.predict(u, *where)
        return (
            slopes.T @ (predicted - values) / 0.1**2
            + prior @ u
            + analysis.multiplier * 3 * dense.weights * abs(u) * u
        )

    hessian = np.array([gradient(found + step) - gradient(found - step) for step in 1e-6 * np.eye(25)]) / 2e-6
    critical = null_space([dense.weights * abs(found) * found]) if ball else np.eye(25)
    least = eigh(critical.T @ hessian @ critical, critical.T @ prior @ critical)[0][0]
    assert analysis.curvature.converged
    assert abs(least - 1) > 0.05
    assert (analysis.multiplier > 0) == bool(ball)
    assert analysis.curvature.least == pytest.approx(least, rel=0.01)


def test_one_direction_of_negative_curvature_is_found_among_many():
    rng = np.random.default_rng(7)
    values = np.concatenate([[-0.05], rng.uniform(0.9, 1.1, 49_799), np.geomspace(2, 1e6, 200)])
    found = least_curvature(
        lambda h: values * h,
        lambda h: h,
        lambda r: r / np.maximum(values, 1),
        rng.normal(size=50_000),
        Space(),
        None,
    )
    assert found.converged
    assert found.least == pytest.approx(-0.05, abs=1e-3)
    assert abs(found.direction[0]) == pytest.approx(1, abs=1e-3)

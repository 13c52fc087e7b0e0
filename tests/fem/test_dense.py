"""Minimiser, cost and multiplier against an independent dense solve, with default settings."""

from mpi4py import MPI

import numpy as np
import pandas as pd
import pytest
from dense import DenseProblem

from lowreg4dvar import L2, LebesgueBall, Matern, ParabolicModel, Readings, TimeGrid, assimilate, grid_mesh
from lowreg4dvar.optim import BFGS

N = 8
K = 0.05
END = 0.5


def sensors():
    """On nodes, edges and diagonals; inside a cell; and on the boundary."""
    line = np.arange(2, 15, 3) / 16
    return np.array(
        [*((x, 0.5) for x in line), *((y, y) for y in line if y != 0.5), (0.31, 0.77), (0.0, 0.4)]
    )


def border_sensors(mesh):
    """Some of the nodes that several ranks hold."""
    numbering = mesh.geometry.index_map()
    shared = np.vstack(mesh.comm.allgather(mesh.geometry.x[numbering.size_local :, :2]))
    return np.unique(shared, axis=0)[::3]


def compare(steps, size, scheme, covariance, beta, fraction, measure="counting", solver=None, sigma=0.01):
    mesh = grid_mesh([[0, 0], [1, 1]], [N, N])
    dense = DenseProblem(N, K, END, steps, size, scheme)
    x, y = dense.nodes.T
    truth = 3 * np.sin(np.pi * x) * np.sin(2 * np.pi * y) + 2 * (x > 0.6)
    rng = np.random.default_rng(1)
    places = np.unique(np.vstack([sensors(), border_sensors(mesh)]).round(12), axis=0)
    moments = [np.sort([0, END, END / steps, *rng.uniform(0, END, rng.integers(3, 12))]) for _ in places]
    points = np.repeat(places, [len(own) for own in moments], axis=0)
    times = np.concatenate(moments)
    sigmas = sigma * rng.uniform(1, 3, len(times))
    values = dense.predict(truth, points, times)[0] + sigmas * rng.normal(size=len(times))
    weights = 1.0
    if measure == "lebesgue":
        weights = np.concatenate([np.trapezoid(np.eye(len(own)), own) for own in moments])
    prior = dense.l2(0.4) if covariance == "l2" else dense.matern(1.5, 0.3)
    bound = fraction * dense.weights @ abs(truth) ** beta if beta else None
    expected, cost, multiplier = MPI.COMM_WORLD.bcast(
        dense.solve(points, times, values, weights / sigmas**2, prior, 0.2 + 0 * x, beta, bound)
        if MPI.COMM_WORLD.rank == 0
        else None
    )

    reaction = f"{size} * atan(state)" if size else None
    model = ParabolicModel(mesh, diffusivity=K, reaction=reaction, times=TimeGrid(END, steps), scheme=scheme)
    table = {"x": points[:, 0], "y": points[:, 1], "time": times, "value": values, "sigma": sigmas}
    analysis = assimilate(
        model,
        Readings.from_table(pd.DataFrame(table).sample(frac=1, random_state=0)),
        L2(0.4, mean=0.2) if covariance == "l2" else Matern(1.5, 0.3, mean=0.2),
        constraint=LebesgueBall(beta, bound) if beta else None,
        measure=measure,
        solver=solver,
    )
    assert analysis.converged
    assert (multiplier > 0) == (beta is not None and fraction < 1)
    found = analysis.simulate(dense.nodes, 0.0)[0]
    assert np.abs(found - expected).max() <= 1e-6 * np.abs(expected).max()
    assert analysis.cost == pytest.approx(cost, rel=1e-6)
    assert analysis.multiplier == pytest.approx(multiplier, rel=1e-6)
    assert beta is None or analysis.constraint_value <= bound
    assert max(vars(analysis.optimality).values()) < 1e-8 / sigma
    return analysis


@pytest.mark.parallel
@pytest.mark.parametrize(("beta", "fraction"), [(3, 5.0), (3, 0.5)], ids=["inactive", "active"])
@pytest.mark.parametrize(
    ("steps", "size", "scheme", "covariance", "route"),
    [
        (60, 0, "backward-euler", "l2", "expansion"),
        (6, 0, "backward-euler", "matern", "stepping"),
        (6, 2, "backward-euler", "l2", "stepping"),
        (6, 2, "imex", "matern", "stepping"),
    ],
)
def test_linear_and_semilinear(steps, size, scheme, covariance, route, beta, fraction):
    assert route in compare(steps, size, scheme, covariance, beta, fraction).route


@pytest.mark.parametrize(
    "case",
    [
        (60, 0, "sdirk2", "matern", None, None),
        (5, 2, "sdirk2", "matern", 4.5, 0.3),
        pytest.param((60, 0, "imex", "l2", 2, 0.1, "lebesgue"), marks=pytest.mark.slow),
        (6, 2, "imex", "l2", 6, 0.01, "lebesgue"),
        (6, 8, "backward-euler", "matern", None, None),
    ],
    ids=str,
)
def test_other_schemes_exponents_and_measures(case):
    compare(*case)


@pytest.mark.parallel
def test_the_gram_matrix_from_moments_is_that_of_the_representers():
    analysis = compare(60, 0, "backward-euler", "l2", None, None)
    cost = analysis._smoothed.solution.problem.cost
    implicit = cost.preconditioner.factor
    rows = implicit.rows(np.ones(implicit.rank, dtype=bool))
    gram = cost.space.pair(rows, cost.covariance.apply(rows))
    np.testing.assert_allclose(np.tril(gram), np.tril(implicit.gram), atol=1e-4)
    assert implicit.rank > 20
    assert analysis.result.inner_iterations <= 6


def test_very_precise_readings():
    compare(60, 0, "backward-euler", "l2", None, None, sigma=1e-5)


def test_bfgs_reaches_the_same_minimiser():
    compare(6, 2, "imex", "l2", 3, 0.1, solver=BFGS(tolerance=1e-7), sigma=0.3)

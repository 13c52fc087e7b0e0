"""A twin drawn from the background, beside its dense Gaussian posterior."""

from functools import cache
from types import SimpleNamespace

import numpy as np
from dense import DenseProblem

from lowreg4dvar import (
    L2,
    Matern,
    ParabolicModel,
    Readings,
    Resources,
    TimeGrid,
    assimilate,
    grid_mesh,
)

N = 12
K = 0.02
END = 0.5
SIGMA = 0.02
POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (9, 2))
TIMES = np.linspace(0, END, 13)
BACKGROUNDS = {"l2": L2(0.2), "matern": Matern(1.0, 0.4)}


def rows(points, times):
    return np.tile(points, (len(times), 1)), np.repeat(times, len(points))


@cache
def twin(covariance, steps=60, size=0, **resources):
    """Readings of a draw from the background, and the dense problem."""
    dense = DenseProblem(N, K, END, steps, size, "imex")
    rng = np.random.default_rng(1)
    prior = dense.l2(0.2) if covariance == "l2" else dense.matern(1.0, 0.4)
    truth = np.linalg.cholesky(np.linalg.inv(prior)) @ rng.normal(size=len(prior))
    values = dense.predict(truth, *rows(POINTS, TIMES))[0].reshape(len(TIMES), -1)
    values += SIGMA * rng.normal(size=values.shape)
    model = ParabolicModel(
        grid_mesh([[0, 0], [1, 1]], [N, N]),
        diffusivity=K,
        reaction=f"{size} * atan(state)" if size else None,
        times=TimeGrid(END, steps),
        scheme="imex",
        resources=Resources(**resources),
    )
    readings = Readings.from_arrays(POINTS, TIMES, values, SIGMA)
    return SimpleNamespace(dense=dense, prior=prior, values=values, model=model, readings=readings)


def solved(case, background, **options):
    """The analysis, its values at the dense problem's nodes, and the dense posterior's covariance."""
    analysis = assimilate(case.model, case.readings, background, **options)
    found = analysis.simulate(case.dense.nodes, 0.0)[0]
    jacobian = case.dense.predict(found, *rows(POINTS, TIMES))[1] / SIGMA
    return analysis, found, np.linalg.inv(case.prior + jacobian.T @ jacobian)

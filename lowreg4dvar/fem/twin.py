"""Synthetic readings, for twin experiments."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..inputs.errors import InputError
from ..inputs.readings import Readings
from .model import ParabolicModel
from .spatial.coefficients import Coefficient
from .spatial.points import evaluation


def synthetic_readings(
    model: ParabolicModel,
    truth: Coefficient,
    points: ArrayLike,
    times: Any,
    *,
    sigma: float,
    seed: int = 0,
    names: Sequence[str] | None = None,
) -> Readings:
    """Run the model from a true initial state, read it at every point and time, and add Gaussian noise.

    Pass a finer model than the one that will assimilate them, or the experiment flatters the method.
    """
    values = model.simulate(truth, points, times, names=names)
    noise = sigma * np.random.default_rng(seed).standard_normal(values.shape)
    return Readings.from_arrays(points, times, values + noise, sigma, names)


def scatter_sensors(model: ParabolicModel, count: int, *, seed: int = 0) -> np.ndarray:
    """Points spread evenly through the mesh, the same on any number of ranks."""
    from scipy.stats.qmc import Halton

    low, high = model._domain.corners
    sequence, points = Halton(len(low), seed=seed), np.empty((0, len(low)))
    for _ in range(200):
        candidates = low + (high - low) * (0.02 + 0.96 * sequence.random(4 * count + 100))
        points = np.vstack([points, candidates[evaluation(model._discrete.dofs, candidates)[1]]])
        if len(points) >= count:
            return points[:count]
    raise InputError(
        "the mesh fills too little of its bounding box to scatter sensors in. Give their positions."
    )

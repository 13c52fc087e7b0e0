"""The background's covariance B from samples of its error (thesis §2.1.2).

The samples are an ensemble's members, or differences between forecasts (the NMC method). There are seldom as
many as unknowns, so they are blended with a static covariance, as in hybrid 4D-VAR.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...inputs.errors import InputError
from ...optim.space import Array, Operator, Space
from ..covariance import Covariance
from .estimate import Estimate
from .given_covariances import MatrixCovariance, as_covariance, require_inverse
from .layout import Layout, as_numbers, require_count
from .system import running


def sample_covariance(
    samples: ArrayLike,
    *,
    static: Covariance | ArrayLike | None = None,
    share: float = 0.0,
    space: Space | None = None,
) -> Covariance:
    """Return the covariance of some samples, perhaps blended with a static covariance.

    It is ``(1 − share) · Xᵀ X + share · static``, where the rows of X are the samples' departures from their
    mean, over √(count − 1). That is the thesis's (2.16).

    Args:
        samples: one in each row, such as ``estimate.members`` or ``forecast_differences(...)``.
        static: fills the directions that the samples miss. It is needed unless they outnumber the
            unknowns, and with it nothing dense is formed.
        share: the weight of ``static``, between 0 and 1.
        space: ``system.space``, which is needed if each rank holds a part of every sample.
    """
    block = as_numbers("samples", samples)
    if block.ndim != 2 or len(block) < 2:
        raise InputError(f"samples has the shape {block.shape}. It needs two or more, one in each row.")
    layout = Layout(block.shape[1], space or Space())
    layout.require(np.isfinite(block).all(), "samples must all be finite.")
    anomalies = (block - block.mean(axis=0)) / np.sqrt(len(block) - 1)
    if not (share == 0 if static is None else 0 < share < 1):
        raise InputError("static and share go together: give a covariance, and a share between 0 and 1.")
    if static is not None:
        static = as_covariance("static", static, layout)
        require_inverse("static", static, layout)
        return _Blend(anomalies * np.sqrt((1 - share) / share), static, share, layout.space)
    remedy = "Blend them with another covariance: static=system.covariance, share=0.2."
    if len(block) <= layout.total:
        raise InputError(f"{len(block):,} samples cannot span {layout.total:,} unknowns. {remedy}")
    layout.require_small("a covariance of samples alone", remedy)
    whole = layout.whole(anomalies)
    return MatrixCovariance("the samples' covariance", whole.T @ whole, layout)


class _Blend:
    """``scale · (static + rowsᵀ rows)``. Its inverse and its root are low-rank changes to those of static."""

    def __init__(self, rows: Array, static: Covariance, scale: float, space: Space) -> None:
        duals = static.solve(rows)
        gram = space.pair(duals, rows)
        values, modes = space.once(lambda: np.linalg.eigh(gram))
        self._rows = modes.T @ rows
        self._duals = modes.T @ duals
        self._values = np.maximum(values, 0)
        self._static = static
        self._scale = scale
        self._pair = space.pair

    def apply(self, derivative: Array) -> Array:
        sampled = self._pair(derivative, self._rows) @ self._rows
        return self._scale * (self._static.apply(derivative) + sampled)

    def solve(self, vector: Array) -> Array:
        amounts = self._pair(vector, self._duals) / (1 + self._values)
        return (self._static.solve(vector) - amounts @ self._duals) / self._scale

    def shifted(self, curvature: Array) -> Operator:
        return self.apply

    def colour(self, noise: Array) -> Array:
        draws = self._static.colour(noise)
        amounts = self._pair(draws, self._duals) / (1 + np.sqrt(1 + self._values))
        return np.sqrt(self._scale) * (draws + amounts @ self._rows)


def forecast_differences(estimate: Estimate, short: int, long: int) -> Array:
    """Return samples of the background's error by the NMC method, for ``sample_covariance``.

    Each is the difference between two forecasts to the same level, over √2. That would be right if the two
    forecasts' errors were alike and independent.

    Args:
        estimate: an earlier run, from whose means the forecasts start.
        short: the number of steps of the one forecast.
        long: the larger number of steps of the other.

    Returns:
        A row for each level from ``long`` on.
    """
    system = estimate.system
    require_count("short", short, 0)
    require_count("long", long, short + 1)
    if long >= system.steps:
        raise InputError(f"long is {long}, and the run has only {system.steps} steps. Take a shorter one.")
    forecasts = estimate.means[:1]  # row k has run for k steps
    differences = []
    with running("A forecast", "Take shorter ones."):
        for step in range(system.steps):
            forecasts = np.vstack([estimate.means[step + 1], system._advance(forecasts[:long], step)])
            if len(forecasts) > long:
                differences.append(forecasts[long] - forecasts[short])
    return np.array(differences) / np.sqrt(2)

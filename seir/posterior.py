"""Gaussians, and draws from one that is cut off at a box: the Laplace posterior within the bounds.

The Gaussian ignores the parameters' bounds, and the weekly method's estimates often lie on them. Its draws
must not.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from lowreg4dvar.optim import Box
from lowreg4dvar.optim.space import Array

# Gibbs sweeps. The coordinates are whitened, so they are coupled only through the bounds.
_SWEEPS = 12


@dataclass(frozen=True)
class Gaussian:
    mean: Array
    covariance: Array


def inverse(matrix: Array) -> Array:
    """Invert a positive matrix whose entries mix rates and head counts, by scaling its diagonal to 1."""
    scales = np.outer(*[np.abs(matrix.diagonal()) ** -0.5] * 2)
    result = np.linalg.inv(matrix * scales) * scales
    return (result + result.T) / 2


def sample(gaussian: Gaussian, box: Box, count: int, random: np.random.Generator) -> Array:
    """Draw from a Gaussian within a box: by rejection if that keeps enough, and else by Gibbs sampling."""
    mean = gaussian.mean
    root = np.linalg.cholesky(gaussian.covariance)
    draws = mean + random.standard_normal((4 * count, len(mean))) @ root.T
    inside = draws[np.all(draws == box.project(draws), axis=1)]
    if len(inside) >= count:
        return inside[:count]
    margin = 0.1 * np.minimum(np.sqrt(gaussian.covariance.diagonal()), np.subtract(box.upper, box.lower))
    x = np.tile(np.clip(mean, box.lower + margin, box.upper - margin), (count, 1))
    white = np.linalg.solve(root, (x - mean).T)
    for _ in range(_SWEEPS):
        for axis, column in enumerate(root.T):
            moves = column != 0
            reach = np.array([(bound - x)[:, moves] / column[moves] for bound in (box.lower, box.upper)])
            low = white[axis] + reach.min(axis=0).max(axis=1)
            high = white[axis] + reach.max(axis=0).min(axis=1)
            drawn = _standard_between(np.minimum(low, white[axis]), np.maximum(high, white[axis]), random)
            x += np.outer(drawn - white[axis], column)
            white[axis] = drawn
    return box.project(x)


def _standard_between(low: Array, high: Array, random: np.random.Generator) -> Array:
    """Standard normal draws within intervals, from the lower tail, where the logarithm keeps its digits."""
    sign = np.where(low > -high, -1.0, 1.0)
    start, end = log_ndtr(np.sort([sign * low, sign * high], axis=0))
    share = random.uniform(1e-12, 1, len(low))
    return np.clip(sign * ndtri_exp(end + np.log(share + (1 - share) * np.exp(start - end))), low, high)

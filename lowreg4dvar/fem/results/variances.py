"""The posterior variance at every dof, exact where that is cheap and sampled elsewhere.

The exact variance is the prior's less what the readings explain, which a low-rank factor gives at once. Where
there is no such factor, or the field is a later state, the diagonal of the covariance is estimated from
products and random draws.
"""

import numpy as np

from ...assim.gaussian import PosteriorCovariance
from ...optim.diagonal import estimate_diagonal
from ...optim.space import Array, Operator
from ..resources import Plan

_TOLERANCE = 0.005  # the standard error of a sampled standard deviation
_MOST_ROWS = 4096  # vectors that the sampling may keep, however much memory is free
_MOST_EXACT = 4096  # dofs that may get a solve of their own. With more, all are sampled instead.
# A posterior variance below this share of the prior's has lost its digits in the subtraction.
_CANCELLED = 1e-4
_COPIES = 8  # of each control in a batch, during a product with the posterior's covariance


def sampled_variances(
    posterior: PosteriorCovariance,
    tangent: Operator,
    adjoint: Operator,
    plan: Plan,
    field_size: int,
    control_size: int,
) -> tuple[Array, float | None]:
    """Return the variance of each entry of a linear map of the control, and its error if too large.

    Args:
        field_size: this rank's number of those entries, at most.
        control_size: this rank's number of the control's.
    """
    space = posterior.space
    random = np.random.default_rng([0, space.comm.rank])
    room = plan.free() / 2 / 8
    at_once = max(int(room / _COPIES / space.max(control_size)), 1)

    def covariance(duals: Array) -> Array:
        batches = np.split(duals, range(at_once, len(duals), at_once))
        return np.vstack([tangent(posterior.apply(adjoint(batch))) for batch in batches])

    def draw(count: int) -> Array:
        return np.vstack(
            [tangent(posterior.draw(random, min(at_once, count - done))) for done in range(0, count, at_once)]
        )

    rows = int(np.clip(room / space.max(field_size), 0, _MOST_ROWS))
    variances, error = estimate_diagonal(covariance, draw, space, _TOLERANCE, rows)
    return variances, error if error > _TOLERANCE else None


def exact_variances(posterior: PosteriorCovariance, prior: Array, batch: int) -> Array | None:
    """Return the prior's variances less what the readings explain; None if too many need their own solve."""
    reduction = posterior.reduction(prior)
    if reduction is None:
        return None
    variances = prior - reduction
    comm = posterior.space.comm
    cancelled = np.flatnonzero(variances < _CANCELLED * prior)
    counts = comm.allgather(len(cancelled))
    if sum(counts) > _MOST_EXACT:
        return None
    numbers = sum(counts[: comm.rank]) + np.arange(len(cancelled))
    for first in range(0, sum(counts), batch):
        own = (numbers >= first) & (numbers < first + batch)
        units = np.zeros((batch, len(prior)), order="F")
        units[numbers[own] - first, cancelled[own]] = 1
        variances[cancelled[own]] = posterior.variances(units)[numbers[own] - first]
    return variances

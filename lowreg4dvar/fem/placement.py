"""Choosing further sensors from candidates."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from ..assim.placement import greedy
from ..optim.lowrank import dominant_ranges, gram_matrix
from ..optim.space import Array, Operator
from .surrogate import FrozenModel

_NEGLIGIBLE = 0.01  # a variance, in units of the noise's
_MOST_DRAWS = 512


def best_candidates(
    candidates: FrozenModel,
    posterior: Operator,
    draw: Callable[[int], Array],
    count: int,
    by_variance: bool,
) -> list[tuple[int, float, float]]:
    """See ``assim.placement.greedy``. The variance is that of u, integrated over the mesh."""
    control, space, lengths = candidates.control, candidates.control.space, candidates.lengths
    bases = dominant_ranges(lambda k: candidates.tangent(draw(k)), lengths, space, _NEGLIGIBLE, _MOST_DRAWS)
    rank = sum(map(len, bases))
    size = 8 * rank * (space.max(control.dofs.size) + 5 * rank)
    control.plan.require("candidates", size, f"{len(lengths):,} candidates", "give fewer")
    rows = candidates.representers(bases)
    del control.plan.held["candidates"]

    def whole(covariance: Operator) -> Array:
        lower = np.tril(gram_matrix(rows, covariance, space))
        return lower + np.tril(lower, -1).T

    gram, spread = whole(posterior), whole(lambda duals: posterior(space.gram(posterior(duals))))
    return space.once(lambda: list(islice(greedy(gram, spread, list(map(len, bases)), by_variance), count)))

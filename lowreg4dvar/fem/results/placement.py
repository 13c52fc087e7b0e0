"""Choosing further sensors from candidates."""

from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from ...assim.correlation import Decorrelation
from ...assim.placement import greedy
from ...optim.lowrank import dominant_ranges, gram_matrix
from ...optim.space import Array, Operator
from ..inversion.problem import AssimilationProblem
from ..inversion.surrogate import FrozenModel

_NEGLIGIBLE = 0.01  # a variance, in units of the noise's
_MOST_DRAWS = 512


def candidate_model(
    problem: AssimilationProblem,
    control: Array,
    points: Array,
    times: pd.Index,
    sigma: float,
    names: Sequence[str] | None,
) -> FrozenModel:
    """What sensors at these points would read, in units of their noise, with the model frozen at u."""
    model = problem.model
    schedule, _ = model._schedule(points, times, names)
    scale = np.full(len(schedule.sites), 1 / sigma)
    if memory := problem.correlation_time:
        clock = model.times.model_time(times).repeat(len(points))
        schedule = schedule.mixed(Decorrelation(schedule.sites, clock, 1 / scale, memory).matrix)
    return FrozenModel.of(model._discrete, schedule, control, scale, problem.cost.model.block)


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

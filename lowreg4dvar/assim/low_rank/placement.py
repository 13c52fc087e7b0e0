"""Where to measure next: greedy optimal design on the candidates' representers.

A candidate's readings would update the posterior covariance by a low-rank term. Two Gram matrices of all
candidates' representers hold what every such update needs, so choosing one sensor after another takes no
further sweep.
"""

from collections.abc import Iterator

import numpy as np

from ...optim.lowrank import dominant_ranges, gram_matrix
from ...optim.space import Array
from ..control import INITIAL
from ..grams import symmetric
from ..laplace import Laplace, Placement
from ..misfit import Misfit
from ..schedule import Schedule

_NEGLIGIBLE = 0.01  # a variance, in units of the noise's
_MOST_DRAWS = 512  # from the posterior, which is far more than the modes that one sensor sees


def placements(
    laplace: Laplace, candidates: Schedule, sigma: float, by_variance: bool
) -> Iterator[Placement]:
    """Yield the best candidate, given the present sensors and those yielded before.

    The model is frozen for this, at the analysis and in mid-window. The variance is that of u, integrated
    over the mesh.
    """
    problem = laplace.problem
    posterior = laplace.initial
    space = problem.control.initial_space
    initial = problem.control.split(laplace.point.control)[INITIAL]
    errors = Misfit(
        np.zeros(len(candidates)),
        np.full(len(candidates), sigma**-2),
        sensors=candidates.sensors,
        times=candidates.times,
        correlation_time=problem.misfit.correlation_time,
    )
    dynamics = problem.joint_model.dynamics.observing(candidates)
    frozen = dynamics.surrogate(initial, errors.whitening)
    random = np.random.default_rng([0, space.comm.rank if space.comm else 0])
    bases = dominant_ranges(
        lambda count: frozen.tangent(posterior.draw(random, count)),
        frozen.lengths,
        space,
        _NEGLIGIBLE,
        _MOST_DRAWS,
    )
    rank = sum(map(len, bases))
    size = 8 * rank * (space.max(initial.size) + 5 * rank)
    dynamics.budget.require("candidates", size, f"{len(bases):,} candidates", "give fewer")
    rows = frozen.representers(bases)
    del dynamics.budget.held["candidates"]
    gram = symmetric(gram_matrix(rows, posterior.apply, space))
    weighted = symmetric(
        gram_matrix(rows, lambda duals: posterior.apply(space.gram(posterior.apply(duals))), space)
    )
    best = _greedy(gram, weighted, list(map(len, bases)), by_variance)
    for _ in bases:
        yield space.once(lambda: next(best))


def _greedy(gram: Array, weighted: Array, lengths: list[int], by_variance: bool) -> Iterator[Placement]:
    """Yield each next candidate, the information that it adds in nats, and the variance that it removes.

    Args:
        gram: ``R Γ Rᵀ``, for all candidates' rows R in units of their noise.
        weighted: ``R Γ M Γ Rᵀ``, where M weighs the variance.
        lengths: each candidate's number of rows.
    """
    ends = np.cumsum(lengths)
    left = {candidate: slice(end - lengths[candidate], end) for candidate, end in enumerate(ends)}

    def gains(candidate: int) -> tuple[float, float]:
        own = left[candidate]
        innovation = np.eye(lengths[candidate]) + gram[own, own]
        return np.linalg.slogdet(innovation)[1] / 2, np.linalg.solve(innovation, weighted[own, own]).trace()

    while left:
        best = max(left, key=lambda candidate: gains(candidate)[by_variance])
        yield Placement(best, *gains(best))
        own = left.pop(best)
        gain = np.linalg.solve(np.eye(lengths[best]) + gram[own, own], gram[own]).T
        gram = gram - gain @ gram[own]
        weighted = weighted - gain @ weighted[own]
        weighted = weighted - weighted[:, own] @ gain.T

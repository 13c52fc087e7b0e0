"""Where to measure next under model error: greedy design, with one run of the filter for each candidate.

A candidate's gain falls as others are chosen, so an old gain bounds the present one, and only the candidates
that may still be the best are tried again (Minoux 1978).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...optim.space import Array
from ..control import INITIAL
from ..laplace import Placement
from ..schedule import Schedule
from .observation_space import ObservationSpace

_AT_ONCE = 12  # candidates that share a basis


def placements(
    observing: Callable[[Schedule], ObservationSpace], candidates: Schedule, sigma: float, by_variance: bool
) -> Iterator[Placement]:
    """Yield the best candidate, given the present sensors and those yielded before.

    Args:
        observing: gives S for the problem's readings and then a schedule's, which are not fitted.
        candidates: the readings of all candidates. Each has a site and a sensor of its own.
    """
    chosen: list[int] = []
    gains = np.full((candidates.evaluation.shape[0], 2), np.inf)
    while len(chosen) < len(gains):
        fresh = np.zeros(len(gains), dtype=bool)
        while True:
            ranking = [int(site) for site in np.argsort(-gains[:, int(by_variance)]) if site not in chosen]
            if fresh[ranking[0]]:
                break
            tried = [site for site in ranking if not fresh[site]][:_AT_ONCE]
            gains[tried] = _gains(observing, candidates, chosen, tried, sigma)
            fresh[tried] = True
        chosen.append(ranking[0])
        yield Placement(ranking[0], *gains[ranking[0]])


def _gains(
    observing: Callable[[Schedule], ObservationSpace],
    candidates: Schedule,
    chosen: list[int],
    tried: list[int],
    sigma: float,
) -> Array:
    """Return the information that each tried candidate adds, and the variance that it removes."""
    rows = np.flatnonzero(np.isin(candidates.sites, chosen + tried))
    readings = observing(candidates.select(rows))
    readings.reduction.follow(readings.linearisation.trajectory)
    control = readings.control
    space = control.initial_space
    covariance_rows = control[INITIAL].prior.apply(readings.reduction.projection.initial_functionals)
    variance_weights = space.pair(space.gram(covariance_rows), covariance_rows)
    own = len(readings.misfit.values) - len(rows)

    def totals(sites: list[int]) -> Array:
        added = np.isin(candidates.sites[rows], sites) / sigma**2
        misfit = replace(readings.misfit, precision=np.append(readings.misfit.precision[:own], added))
        reduced = readings.reduction.model(control, misfit)

        def compute() -> Array:
            smoother = reduced.smoother()
            explained = np.sum(
                smoother.information()[reduced.coordinates, reduced.coordinates] * variance_weights
            )
            return np.array([smoother.log_sd().sum() - misfit.log_sd(), explained])

        return space.once(compute)

    before = totals(chosen)
    return np.array([totals([*chosen, site]) - before for site in tried])

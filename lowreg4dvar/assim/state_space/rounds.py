"""The order in which a filter takes the readings.

Readings come at any times, and a filter moves from one time level to the next. They are grouped here into
rounds. Rounds that read alike get the same number, so that the filter can reuse its gains.
"""

import numpy as np

from ...optim.space import Array
from ..autoregression import predecessors
from ..misfit import Misfit
from ..schedule import Schedule

_BITS = 30  # in which two gaps between readings must agree, so that rounding does not part equal ones


class Rounds:
    """Groups the readings into rounds, in each of which a sensor reads once at most.

    A reading belongs to the time level at or after it. Each level has one round or more, and the first of
    them begins with the step to that level.

    Attributes:
        readings: for each round, the indices of its readings, those that are fitted first.
        fitted: the indices of all readings that are fitted, in that order.
        steps: for each round, the step with which it begins; −1 for none.
        patterns: a number for each round. Those with the same number read alike.
        shares: for each reading, the weight of its own level. The level before that has the rest.
        gaps: for each reading, the time since its sensor's last; infinite for its first.
    """

    def __init__(self, schedule: Schedule, misfit: Misfit) -> None:
        levels = np.ceil(schedule.positions).astype(int)
        self.shares = rounded(schedule.positions - (levels - 1))
        later, earlier = predecessors(schedule.sensors, schedule.times)
        self.gaps = np.full(len(schedule), np.inf)
        self.gaps[later] = rounded(schedule.times[later] - schedule.times[earlier])

        turns = _turns(schedule, levels)
        counts = np.ones(levels.max() + 1, dtype=int)
        np.maximum.at(counts, levels, turns + 1)
        firsts = np.cumsum(counts) - counts
        self.steps = np.full(counts.sum(), -1)
        self.steps[firsts[1:]] = np.arange(len(counts) - 1)

        errors = np.broadcast_arrays(misfit.variance, misfit.outlier_variance)
        kinds = classes(schedule.sites, schedule.sensors, self.shares, self.gaps, *errors)
        rounds = firsts[levels] + turns
        order = np.lexsort((kinds, ~misfit.used, rounds))
        self.readings = np.split(order, np.searchsorted(rounds[order], np.arange(1, counts.sum())))
        self.fitted = order[misfit.used[order]]
        numbers: dict[bytes, int] = {}
        self.patterns = np.array(
            [numbers.setdefault(kinds[own].tobytes(), len(numbers)) for own in self.readings]
        )


def classes(*columns: Array) -> Array:
    """Number the rows of a table so that equal rows, and only those, have the same number."""
    order = np.lexsort(columns)
    differs = np.any([column[order][1:] != column[order][:-1] for column in columns], axis=0)
    numbers = np.empty(len(order), dtype=int)
    numbers[order] = np.append(0, np.cumsum(differs))
    return numbers


def _turns(schedule: Schedule, levels: Array) -> Array:
    """Return, for each reading, how many of its sensor's come before it at the same level."""
    order = np.lexsort((schedule.times, schedule.sensors))
    sensors = schedule.sensors[order]
    follows = (np.diff(sensors) == 0) & (np.diff(levels[order]) == 0) & (sensors[1:] >= 0)
    places = np.arange(len(order))
    turns = np.empty(len(order), dtype=int)
    turns[order] = places - np.maximum.accumulate(places * np.append(True, ~follows))
    return turns


def rounded(values: Array) -> Array:
    """Round numbers so that those which differ only by rounding become equal."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.rint(np.ldexp(mantissas, _BITS)), exponents - _BITS)

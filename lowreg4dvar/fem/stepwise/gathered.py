"""Values at a schedule's readings, gathered while a filter or a cycle runs, which keeps no covariance.

Once such a method has moved on, the standard deviation at an earlier time cannot be computed. So the values
that the tables will need are taken at each level as it passes.
"""

from dataclasses import replace

import numpy as np

from ...assim.schedule import Schedule
from ...assim.stepwise.maps import Map
from ...assim.stepwise.run_state import Variances
from ...optim.space import Array

# Each site takes a vector of the state's size, so this bounds the memory.
_SITES_AT_ONCE = 500


class Gathered:
    """One column of a table, kept by time level so that a checkpoint writes each level once.

    A filter's standard deviation between two levels is interpolated like the mean. That can only overstate
    it, as the standard deviation of a sum is at most the sum of its terms'.

    Args:
        by_window: each value comes whole from a window, and is kept with the level at or after its time.
    """

    def __init__(self, schedule: Schedule, by_window: bool = False) -> None:
        self._schedule = replace(schedule, positions=np.ceil(schedule.positions)) if by_window else schedule
        self._weights = self._schedule.interpolation.tocsc()
        self._terms = np.full(self._weights.nnz, np.nan)  # one for each weight

    @property
    def values(self) -> Array:
        """The value at each reading; NaN where none has been gathered."""
        weights = self._weights
        return np.bincount(weights.indices, weights.data * self._terms, len(self._schedule))

    def at(self, levels: slice) -> Array:
        """Return a view of what is gathered at those levels."""
        return self._terms[self._entries(levels)]

    def put(self, rows: Array, values: Array) -> None:
        """Take a window's values at these readings, whose indices rise."""
        entries = np.isin(self._weights.indices, rows)
        self._terms[entries] = values[np.searchsorted(rows, self._weights.indices[entries])]

    def put_sd(self, level: int, variances: Variances) -> None:
        """Take a filter's standard deviations at one level."""
        schedule = self._schedule
        entries = self._entries(slice(level, level + 1))
        sites, which = np.unique(schedule.sites[self._weights.indices[entries]], return_inverse=True)
        found = np.empty(len(sites))
        for first in range(0, len(sites), _SITES_AT_ONCE):
            part = slice(first, first + _SITES_AT_ONCE)
            found[part] = variances(Map.of_matrix(schedule.evaluation[sites[part]], schedule.ranks.sum).apply)
        self._terms[entries] = np.sqrt(np.maximum(found, 0))[which]

    def _entries(self, levels: slice) -> slice:
        return slice(*self._weights.indptr.take([levels.start, levels.stop], mode="clip"))

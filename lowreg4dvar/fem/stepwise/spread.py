"""A filter's standard deviations at points, gathered while it runs."""

import numpy as np

from ...assim.stepwise.maps import Map
from ...assim.stepwise.stage import Variances
from ...optim.space import Array
from ..evolution.sampling import Schedule

_SITES_AT_ONCE = 500


class Spread:
    """At a schedule's readings.

    Between two levels it is interpolated like the mean. That can only overstate it, as the standard
    deviation of a sum is at most the sum of its terms'.
    """

    def __init__(self, schedule: Schedule) -> None:
        self._schedule, self._weights = schedule, schedule.interpolation.tocsc()
        self._terms = np.zeros(self._weights.nnz)  # a standard deviation for each weight

    @property
    def deviations(self) -> Array:
        weights = self._weights
        return np.bincount(weights.indices, weights.data * self._terms, len(self._schedule.sites))

    def at(self, levels: slice) -> Array:
        """A view of what is gathered at those levels."""
        return self._terms[self._entries(levels)]

    def add(self, level: int, variances: Variances) -> None:
        schedule, entries = self._schedule, self._entries(slice(level, level + 1))
        sites, which = np.unique(schedule.sites[self._weights.indices[entries]], return_inverse=True)
        found = np.empty(len(sites))
        for first in range(0, len(sites), _SITES_AT_ONCE):
            part = slice(first, first + _SITES_AT_ONCE)
            found[part] = variances(Map.of_matrix(schedule.evaluation[sites[part]], schedule.ranks.sum).apply)
        self._terms[entries] = np.sqrt(np.maximum(found, 0))[which]

    def _entries(self, levels: slice) -> slice:
        return slice(*self._weights.indptr[[levels.start, levels.stop]])

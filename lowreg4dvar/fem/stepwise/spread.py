"""A filter's standard deviations at points, gathered while it runs."""

import numpy as np

from ...assim.stepwise.maps import Map
from ...assim.stepwise.stage import Variances
from ..evolution.sampling import Schedule

_SITES_AT_ONCE = 500


class Spread:
    """At a schedule's readings.

    Between two levels it is interpolated like the mean. That can only overstate it, as the standard
    deviation of a sum is at most the sum of its terms'.
    """

    def __init__(self, schedule: Schedule) -> None:
        self._schedule, self._weights = schedule, schedule.interpolation.tocsc()
        self.deviations = np.zeros(len(schedule.sites))

    def add(self, level: int, variances: Variances) -> None:
        schedule, weights = self._schedule, self._weights
        column = slice(*weights.indptr[level : level + 2])
        rows = weights.indices[column]
        sites, which = np.unique(schedule.sites[rows], return_inverse=True)
        found = np.empty(len(sites))
        for first in range(0, len(sites), _SITES_AT_ONCE):
            part = slice(first, first + _SITES_AT_ONCE)
            found[part] = variances(Map.of_matrix(schedule.evaluation[sites[part]], schedule.ranks.sum).apply)
        self.deviations[rows] += weights.data[column] * np.sqrt(np.maximum(found, 0))[which]

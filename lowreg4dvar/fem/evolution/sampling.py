"""From a propagator's basis vectors to readings, and from sources at the readings back to fields.

No time level is ever formed. Each basis vector is evaluated at the sensors' sites as it comes, and the
readings are combinations of those few numbers. The transpose spreads the sources as Dirac masses.
"""

from collections.abc import Callable, Iterable
from functools import reduce
from itertools import islice
from typing import Self

import numpy as np
from scipy import sparse

from ...assim.schedule import Schedule, interpolation
from ...optim.space import Array


class Sampling:
    """A linear map from the basis vectors' values at the sites to readings. It keeps only those it needs.

    Args:
        weights: a row for each reading, and the column ``level · sites + site``.
        coefficients: from the basis vectors to the levels; None if they are the same.

    Attributes:
        count: the number of basis vectors that the readings depend on.
    """

    def __init__(
        self, schedule: Schedule, weights: sparse.csr_array, coefficients: Array | None = None
    ) -> None:
        self.schedule = schedule
        self._coefficients = coefficients
        self._weights = weights
        evaluation = schedule.evaluation
        sites = schedule.evaluation.shape[0]
        self._near = np.unique(evaluation.indices)
        self._evaluation = evaluation[:, self._near]
        self._dirac = self._evaluation.T
        if coefficients is None:
            pairs, columns = np.unique(weights.indices, return_inverse=True)
            parts = weights.data, columns, weights.indptr
            self._weights = sparse.csr_array(parts, shape=(weights.shape[0], len(pairs)))
        else:
            pairs = np.arange(coefficients.shape[1] * sites)
        self.count = int(pairs.max(initial=0) // sites) + 1
        self._bounds = np.searchsorted(pairs, sites * np.arange(self.count + 1))
        self._sites = pairs % sites

    @classmethod
    def of(cls, schedule: Schedule, coefficients: Array | None) -> Self:
        """Return the sampling of a schedule's readings, in the order of products that costs less."""
        levels = schedule.interpolation
        sites = schedule.evaluation.shape[0]
        if coefficients is not None:
            needed = np.flatnonzero(np.bincount(levels.indices))
            if len(needed) * sites <= levels.shape[0] * coefficients.shape[1]:
                return cls(schedule, by_site(levels[:, needed], schedule.sites, sites), coefficients[needed])
            levels = sparse.csr_array(levels @ coefficients[: levels.shape[1]])  # few sites share a time
        return cls(schedule, by_site(levels, schedule.sites, sites))

    def read(self, basis: Iterable[Array]) -> Array:
        """Return the readings, from the basis vectors in their order."""
        traces = [
            (self._evaluation @ vector.T[self._near])[self._sites[self._bounds[k] : self._bounds[k + 1]]]
            for k, vector in enumerate(islice(basis, self.count))
        ]
        values = self.schedule.ranks.sum(np.concatenate(traces))
        if self._coefficients is not None:
            values = _mix(self._coefficients, values)
        return (self._weights @ values).T

    def sources(self, strengths: Array) -> Callable[[int], Array]:
        """Return the transpose of ``read``: a function that gives each basis vector's Dirac masses."""
        masses = self._weights.T @ strengths.T
        sites, size = self.schedule.evaluation.shape
        if self._coefficients is not None:
            masses = _mix(self._coefficients.T, masses)

        def source(index: int) -> Array:
            part = slice(self._bounds[index], self._bounds[index + 1])
            at_sites = np.zeros((sites, *masses.shape[1:]))
            spread = np.zeros((size, *masses.shape[1:]))
            at_sites[self._sites[part]] = masses[part]
            spread[self._near] = self._dirac @ at_sites
            return spread.T

        return source


class StateSampling:
    """Reads the whole state at one time, with the methods of a ``Sampling``. Each rank has its own part.

    Args:
        position: that time, in steps from the start.
        coefficients: from the basis vectors to the levels; None if they are the same.
    """

    def __init__(self, position: float, coefficients: Array | None) -> None:
        levels = interpolation(np.array([position]), max(int(np.ceil(position)), 1)).toarray()[0]
        self._weights = np.trim_zeros(
            levels if coefficients is None else levels @ coefficients[: len(levels)], "b"
        )
        self.count = len(self._weights)

    def read(self, basis: Iterable[Array]) -> Array:
        return reduce(
            np.add, (weight * vector for weight, vector in zip(self._weights, basis, strict=False) if weight)
        )

    def sources(self, strengths: Array) -> Callable[[int], Array]:
        return lambda index: self._weights[index] * strengths


def by_site(levels: sparse.csr_array, own: Array, sites: int) -> sparse.csr_array:
    """Return a ``Sampling``'s weights, from each reading's weights on the levels and its ``own`` site."""
    columns = levels.indices.astype(np.int64) * sites + np.repeat(own, np.diff(levels.indptr))
    return sparse.csr_array((levels.data, columns, levels.indptr), shape=(len(own), levels.shape[1] * sites))


def _mix(matrix: Array, values: Array) -> Array:
    """Apply a matrix along the first index of values that are ordered by ``(basis vector, site)``."""
    return (matrix @ values.reshape(matrix.shape[1], -1)).reshape(-1, *values.shape[1:])

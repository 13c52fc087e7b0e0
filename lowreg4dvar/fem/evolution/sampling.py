"""From a propagator's terms to readings, and from sources at the readings back to fields."""

from collections.abc import Callable, Iterable
from functools import reduce
from itertools import islice
from typing import Self

import numpy as np
from scipy import sparse

from ...assim.schedule import Schedule, interpolation
from ...optim.space import Array


class Sampling:
    """A linear map from the terms' values at the sites to readings. Only values that it needs are kept.

    Args:
        weights: a row for each reading, and the column ``level · sites + site``.
        coefficients: from the terms to the levels; None if they are the same.

    Attributes:
        count: the terms that the readings depend on.
    """

    def __init__(
        self, schedule: Schedule, weights: sparse.csr_array, coefficients: Array | None = None
    ) -> None:
        self.schedule, self._coefficients, self._weights = schedule, coefficients, weights
        evaluation, sites = schedule.evaluation, schedule.evaluation.shape[0]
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
        """The schedule's own readings."""
        levels, sites = schedule.interpolation, schedule.evaluation.shape[0]
        if coefficients is not None:
            needed = np.flatnonzero(np.bincount(levels.indices))
            if len(needed) * sites <= levels.shape[0] * coefficients.shape[1]:
                return cls(schedule, by_site(levels[:, needed], schedule.sites, sites), coefficients[needed])
            levels = sparse.csr_array(levels @ coefficients[: levels.shape[1]])  # few sites share a time
        return cls(schedule, by_site(levels, schedule.sites, sites))

    def read(self, terms: Iterable[Array]) -> Array:
        traces = [
            (self._evaluation @ term.T[self._near])[self._sites[self._bounds[k] : self._bounds[k + 1]]]
            for k, term in enumerate(islice(terms, self.count))
        ]
        values = self.schedule.ranks.sum(np.concatenate(traces))
        if self._coefficients is not None:
            values = _mix(self._coefficients, values)
        return (self._weights @ values).T

    def sources(self, strengths: Array) -> Callable[[int], Array]:
        """For each term, the Dirac masses that strengths at the readings put on it."""
        masses, (sites, size) = self._weights.T @ strengths.T, self.schedule.evaluation.shape
        if self._coefficients is not None:
            masses = _mix(self._coefficients.T, masses)

        def source(term: int) -> Array:
            part = slice(self._bounds[term], self._bounds[term + 1])
            at_sites, spread = np.zeros((sites, *masses.shape[1:])), np.zeros((size, *masses.shape[1:]))
            at_sites[self._sites[part]] = masses[part]
            spread[self._near] = self._dirac @ at_sites
            return spread.T

        return source


class StateSampling:
    """The like of a ``Sampling`` for the whole state at one time, of which each rank has its own part.

    Args:
        position: that time, in steps from the start.
        coefficients: from the terms to the levels; None if they are the same.
    """

    def __init__(self, position: float, coefficients: Array | None) -> None:
        levels = interpolation(np.array([position]), max(int(np.ceil(position)), 1)).toarray()[0]
        self._weights = np.trim_zeros(
            levels if coefficients is None else levels @ coefficients[: len(levels)], "b"
        )
        self.count = len(self._weights)

    def read(self, terms: Iterable[Array]) -> Array:
        return reduce(
            np.add, (weight * term for weight, term in zip(self._weights, terms, strict=False) if weight)
        )

    def sources(self, strengths: Array) -> Callable[[int], Array]:
        return lambda term: self._weights[term] * strengths


def by_site(levels: sparse.csr_array, own: Array, sites: int) -> sparse.csr_array:
    """From each reading's weights on the levels, at its ``own`` site, to the weights of a ``Sampling``."""
    columns = levels.indices.astype(np.int64) * sites + np.repeat(own, np.diff(levels.indptr))
    return sparse.csr_array((levels.data, columns, levels.indptr), shape=(len(own), levels.shape[1] * sites))


def _mix(matrix: Array, values: Array) -> Array:
    """Apply a matrix to the slow index of pairs."""
    return (matrix @ values.reshape(matrix.shape[1], -1)).reshape(-1, *values.shape[1:])

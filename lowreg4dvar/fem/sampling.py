"""From a propagator's terms to readings, and from sources at the readings back to fields."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import sparse

from ..optim import Space
from ..optim.space import Array


@dataclass(frozen=True)
class Schedule:
    """Where and when the readings are taken.

    Attributes:
        evaluation: from this rank's dofs to its share of the value at each site.
        sites: each reading's site.
        interpolation: from the time levels to each reading's time.
    """

    evaluation: sparse.csr_array
    sites: Array
    interpolation: sparse.csr_array
    ranks: Space


class Sampling:
    """A schedule for terms with these coefficients. Only the values that a reading needs are kept.

    Attributes:
        count: the terms that the readings depend on.
    """

    def __init__(self, schedule: Schedule, coefficients: Array | None) -> None:
        self.schedule, self.coefficients = schedule, coefficients
        self._dirac = schedule.evaluation.T
        sites, readings = schedule.evaluation.shape[0], len(schedule.sites)
        # A pair of a term and a site is numbered term · sites + site.
        if coefficients is None:
            levels = schedule.interpolation
            weights, offsets = levels.data, levels.indptr
            needed = levels.indices.astype(np.int64) * sites + np.repeat(schedule.sites, np.diff(offsets))
            pairs, columns = np.unique(needed, return_inverse=True)
        else:
            count = coefficients.shape[1]
            weights, offsets = (
                (schedule.interpolation @ coefficients).ravel(),
                count * np.arange(readings + 1),
            )
            pairs, columns = (
                np.arange(count * sites),
                (schedule.sites[:, None] + sites * np.arange(count)).ravel(),
            )
        self._mixing = sparse.csr_array((weights, columns, offsets), shape=(readings, len(pairs)))
        self.count = int(pairs[-1] // sites) + 1
        self._bounds = np.searchsorted(pairs, sites * np.arange(self.count + 1))
        self._sites = pairs % sites

    def traces(self, terms: Iterable[Array]) -> list[Array]:
        """This rank's share of each term's values, at the sites that need it."""
        return [
            (self.schedule.evaluation @ term.T)[self._sites[self._bounds[k] : self._bounds[k + 1]]]
            for k, term in enumerate(islice(terms, self.count))
        ]

    def read(self, terms: Iterable[Array]) -> Array:
        return (self._mixing @ self.schedule.ranks.sum(np.concatenate(self.traces(terms)))).T

    def sources(self, strengths: Array) -> Callable[[int], Array]:
        """For each term, the Dirac masses that strengths at the readings put on it."""
        masses = self._mixing.T @ strengths.T

        def source(term: int) -> Array:
            part = slice(self._bounds[term], self._bounds[term + 1])
            at_sites = np.zeros((self._dirac.shape[1], *masses.shape[1:]))
            at_sites[self._sites[part]] = masses[part]
            return np.ascontiguousarray((self._dirac @ at_sites).T)

        return source

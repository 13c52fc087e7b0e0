"""Gaussian Markov priors: a banded precision that is a sum of fixed terms, weighted by hyperparameters.

A curve whose differences are independent has a banded precision matrix. So its Cholesky factor, its draws and
its determinant cost time linear in its length. Changing a hyperparameter only reweights the terms.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded, lapack

from ...optim.space import Array, Operator

_STEP = 1e-4  # in a hyperparameter's logarithm, for central differences of the log determinant


@dataclass(frozen=True)
class Term:
    """A quadratic form in the unknowns from ``start`` on, times a product of powers of hyperparameters."""

    start: int
    matrix: Any
    powers: Mapping[str, float] = field(default_factory=dict)


class MarkovPrior:
    """A ``Covariance`` that is given by its precision, and that names its hyperparameters.

    Attributes:
        rows, columns: where the precision has entries.
        entries: their values.
    """

    def __init__(self, size: int, terms: Sequence[Term], hyperparameters: Mapping[str, float]) -> None:
        parts = [sparse.coo_array(term.matrix) for term in terms]
        places = [
            (part.row.astype(int) + term.start) * size + part.col + term.start
            for part, term in zip(parts, terms, strict=True)
        ]
        pattern = np.unique(np.concatenate(places))
        self.size = size
        self.rows, self.columns = np.divmod(pattern, size)
        self._starts = np.searchsorted(self.rows, np.arange(size + 1))
        self._terms = np.array(
            [
                np.bincount(np.searchsorted(pattern, own), part.data, len(pattern))
                for own, part in zip(places, parts, strict=True)
            ]
        )
        self._powers = np.array([[term.powers.get(name, 0) for name in hyperparameters] for term in terms])
        self._lower = np.flatnonzero(self.rows >= self.columns)
        self._diagonals = (self.rows - self.columns)[self._lower]
        self._weigh(hyperparameters)

    def _weigh(self, hyperparameters: Mapping[str, float]) -> None:
        self.hyperparameters = dict(hyperparameters)
        self._factors = np.exp(self._powers @ np.log(list(hyperparameters.values())))
        self.entries = self._factors @ self._terms
        self.precision = sparse.csr_array((self.entries, self.columns, self._starts), (self.size, self.size))
        self._root = self._cholesky(self.entries)

    def _cholesky(self, entries: Array) -> Array:
        band = np.zeros((self._diagonals.max() + 1, self.size))
        band[self._diagonals, self.columns[self._lower]] = entries[self._lower]
        return cholesky_banded(band, lower=True, check_finite=False)

    def having(self, **values: float) -> Self:
        """Return a copy with other values for some hyperparameters."""
        other = copy(self)
        other._weigh(self.hyperparameters | values)
        return other

    def apply(self, derivative: Array) -> Array:
        """Multiply a vector, or each row of a batch, by the covariance B."""
        return cho_solve_banded((self._root, True), derivative.T, check_finite=False).T

    def solve(self, vector: Array) -> Array:
        """Multiply a vector, or each row of a batch, by the precision B⁻¹."""
        return (self.precision @ vector.T).T

    def shifted(self, curvature: Array) -> Operator:
        """Return the inverse of ``B⁻¹ + diag(curvature)``."""
        root = self._cholesky(self.entries + (self.rows == self.columns) * curvature[self.rows])
        return lambda derivative: cho_solve_banded((root, True), derivative.T).T

    def colour(self, noise: Array) -> Array:
        """Turn standard normal entries into a draw whose covariance is B."""
        return lapack.dtbtrs(self._root, np.atleast_2d(noise).T, "L", "T")[0].T.reshape(noise.shape)

    def log_determinant(self) -> float:
        """Return the logarithm of the precision's determinant."""
        return 2 * float(np.log(self._root[0]).sum())

    def slopes(self, moments: Array) -> dict[str, float]:
        """Differentiate the expectation of minus the log density in each hyperparameter's logarithm.

        Args:
            moments: the second moments of the departure from the mean, at the precision's entries.
        """
        slopes = self._powers.T @ (self._factors * (self._terms @ moments)) / 2
        for index, powers in enumerate(self._powers.T):
            above, below = (
                self._cholesky((self._factors * np.exp(step * powers)) @ self._terms)[0]
                for step in (_STEP, -_STEP)
            )
            slopes[index] -= np.log(above / below).sum() / (2 * _STEP)
        return dict(zip(self.hyperparameters, slopes, strict=True))

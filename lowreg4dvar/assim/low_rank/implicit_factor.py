"""A low-rank Hessian whose rows are not stored.

A thousand rows on a million unknowns take 8 GB. Woodbury's identity needs only their Gram matrix and products
with them, and each product is a sweep of the model.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import solve_triangular

from ...optim import Space
from ...optim.lowrank import capacitance, leading_modes, rotate, woodbury
from ...optim.space import Array, Operator
from ..model import CompressedObservations
from .kept_rows import KeptRows
from .modes import FormedFactor, Modes

_MOST_EXACT = 1000  # the rank up to which a trace is computed exactly
_PROBES = 128  # random vectors, which estimate a larger one to 1%
_MARGIN = 4  # a row counts if its variance is within this factor of the threshold, as rows add up to modes


@dataclass(frozen=True)
class ImplicitFactor:
    """Like ``LowRank``, but each product with its rows is a sweep of the model, unless they were ``kept``.

    Attributes:
        weights: a matrix, dense or sparse, from the source's records to the rows' values.
        gram: the lower triangle of ``rows B rowsᵀ``.
        rows: forms those that a mask selects.
    """

    source: CompressedObservations
    weights: Any
    gram: Array
    rows: Callable[[Array], Array]
    space: Space
    kept: KeptRows | None = None

    @property
    def rank(self) -> int:
        return len(self.gram)

    @property
    def informed(self) -> float:
        """The trace of ``I − (I + gram)⁻¹``; at a large rank, by Hutchinson's estimate, good to 1%."""
        if self.rank <= _MOST_EXACT:
            probes = np.eye(self.rank)
        else:
            probes = np.random.default_rng(0).choice([-1, 1], (self.rank, _PROBES)) / np.sqrt(_PROBES)
        return float(self.rank - np.sum(solve_triangular(self._capacitance, probes, lower=True) ** 2))

    @cached_property
    def _capacitance(self) -> Array:
        return capacitance(self.gram)

    def inverse(self, base: Operator, *, multiple: float) -> Operator:
        """Return the inverse of ``base⁻¹ + rowsᵀ rows``, for a ``base`` that is ``multiple`` times B."""
        factor = self._capacitance if multiple == 1 else capacitance(self.gram, multiple)
        if self.kept:
            return woodbury(base, factor, self.kept.pair, self.kept.combine)
        return woodbury(
            base,
            factor,
            lambda vector: (self.weights @ self.source.tangent(vector).T).T,
            lambda amounts: self.source.adjoint(amounts @ self.weights),
        )

    def amplitudes(self, readings: Array) -> Array:
        """Return the combinations of whitened readings that its rows stand for."""
        return self.weights @ self.source.compress(readings)

    def scaled(self, ratio: float, threshold: float) -> Self:
        """Return the factor for a covariance that is ``ratio`` times as large."""
        return replace(self, gram=ratio * self.gram, kept=self.kept and self.kept.scaled(ratio))

    def modes(self, threshold: float, most: int) -> Modes:
        """Return the modes with eigenvalues above the threshold, from at most ``most`` rows."""
        significant = self._significant(threshold, most)
        values, rotation = leading_modes(self.gram[np.ix_(significant, significant)], self.space, threshold)
        return Modes(values, rotation, self.weights[significant], self.source)

    def rotation(self, threshold: float) -> tuple[Array, Modes]:
        """Return the matrix from all its rows to those of the modes above the threshold, and those modes."""
        modes = self.modes(threshold, self.rank)
        rotation = np.zeros((len(modes.eigenvalues), self.rank))
        rotation[:, self._significant(threshold, self.rank)] = modes.rotation
        return rotation, modes

    def formed(self, threshold: float, most: int) -> FormedFactor:
        """Return the factor of the modes above the threshold, with its rows stored."""
        modes = self.modes(threshold, most)
        rows = rotate(self.rows(self._significant(threshold, most)), modes.rotation)
        return FormedFactor(rows, modes.eigenvalues, self.space, modes)

    def _significant(self, threshold: float, most: int) -> Array:
        """Return a mask of the rows with the largest variances that can matter, at most ``most`` of them."""
        variances = self.gram.diagonal()
        return (variances > threshold / _MARGIN) & (np.argsort(np.argsort(-variances)) < most)

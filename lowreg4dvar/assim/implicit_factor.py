"""A low-rank factor whose rows are never formed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import solve_triangular

from ..optim import Space
from ..optim.lowrank import capacitance, leading_modes, rotate, woodbury
from ..optim.space import Array, Operator
from .model import Records
from .modes import FormedFactor, Modes

_MOST_EXACT, _PROBES = 1000, 128


@dataclass(frozen=True)
class ImplicitFactor:
    """Like ``LowRank``, but each product with its rows is a sweep of the model.

    Attributes:
        weights: a matrix, dense or sparse, from the source's records to the rows' values.
        gram: the lower triangle of ``rows B rowsᵀ``.
        rows: forms those that a mask selects.
    """

    source: Records
    weights: Any
    gram: Array
    rows: Callable[[Array], Array]
    space: Space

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
        """Only for a ``base`` that is a multiple of B."""
        return woodbury(
            base,
            self._capacitance if multiple == 1 else capacitance(self.gram, multiple),
            lambda vector: (self.weights @ self.source.tangent(vector).T).T,
            lambda amounts: self.source.adjoint(amounts @ self.weights),
        )

    def scaled(self, ratio: float, threshold: float) -> Self:
        """For a covariance that many times as large."""
        return replace(self, gram=ratio * self.gram)

    def modes(self, threshold: float, most: int) -> Modes:
        """Those above the threshold, among up to ``most`` rows."""
        kept = self._kept(threshold, most)
        values, rotation = leading_modes(self.gram[np.ix_(kept, kept)], self.space, threshold)
        return Modes(values, rotation, self.weights[kept], self.source)

    def formed(self, threshold: float, most: int) -> FormedFactor:
        """Those modes with their rows, which any other base needs."""
        modes = self.modes(threshold, most)
        rows = rotate(self.rows(self._kept(threshold, most)), modes.rotation)
        return FormedFactor(rows, modes.eigenvalues, self.space, modes)

    def _kept(self, threshold: float, most: int) -> Array:
        variances = self.gram.diagonal()
        return (variances > threshold / 4) & (np.argsort(np.argsort(-variances)) < most)

"""A low-rank factor whose rows are not formed."""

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

_MOST_EXACT, _PROBES = 1000, 128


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
        """Only for a ``base`` that is a multiple of B."""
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
        """For a covariance that many times as large."""
        return replace(self, gram=ratio * self.gram, kept=self.kept and self.kept.scaled(ratio))

    def modes(self, threshold: float, most: int) -> Modes:
        """Those above the threshold, among up to ``most`` rows."""
        felt = self._felt(threshold, most)
        values, rotation = leading_modes(self.gram[np.ix_(felt, felt)], self.space, threshold)
        return Modes(values, rotation, self.weights[felt], self.source)

    def rotation(self, threshold: float) -> tuple[Array, Modes]:
        """From all its rows to those of the modes above the threshold; and those modes."""
        modes = self.modes(threshold, self.rank)
        rotation = np.zeros((len(modes.eigenvalues), self.rank))
        rotation[:, self._felt(threshold, self.rank)] = modes.rotation
        return rotation, modes

    def formed(self, threshold: float, most: int) -> FormedFactor:
        """Those modes with their rows, which any other base needs."""
        modes = self.modes(threshold, most)
        rows = rotate(self.rows(self._felt(threshold, most)), modes.rotation)
        return FormedFactor(rows, modes.eigenvalues, self.space, modes)

    def _felt(self, threshold: float, most: int) -> Array:
        variances = self.gram.diagonal()
        return (variances > threshold / 4) & (np.argsort(np.argsort(-variances)) < most)

"""A low-rank factor whose rows are never formed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..optim import LowRank, Space
from ..optim.lowrank import capacitance, leading_modes, rotate, woodbury
from ..optim.space import Array, Operator
from .model import Records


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
        inverse = lapack.dtrtri(capacitance(self.gram), lower=True, overwrite_c=True)[0]
        return float(self.rank - np.einsum("ij,ij", inverse, inverse))

    def inverse(self, base: Operator, *, multiple: float) -> Operator:
        """Only for a ``base`` that is a multiple of B."""
        return woodbury(
            base,
            capacitance(self.gram, multiple),
            lambda vector: (self.weights @ self.source.tangent(vector).T).T,
            lambda amounts: self.source.adjoint(amounts @ self.weights),
        )

    def formed(self, threshold: float, most: int) -> LowRank:
        """With up to ``most`` rows, which any other base needs, for the eigenvalues above the threshold."""
        variances = self.gram.diagonal()
        kept = (variances > threshold / 4) & (np.argsort(np.argsort(-variances)) < most)
        values, rotation = leading_modes(self.gram[np.ix_(kept, kept)], self.space, threshold)
        return LowRank(rotate(self.rows(kept), rotation), values, self.space)

"""A low-rank factor whose rows are never formed."""

import numpy as np
from scipy import sparse

from ..optim import LowRank, Space
from ..optim.lowrank import leading_modes, woodbury
from ..optim.space import Array, Operator
from .model import Surrogate


class ImplicitFactor:
    """Like ``LowRank``, but each product with its rows is a sweep of the surrogate.

    Args:
        combinations: for each sensor, rows that weigh its readings.
        gram: of their representers, under B.
    """

    def __init__(
        self,
        surrogate: Surrogate,
        combinations: list[Array],
        gram: Array,
        readings: int,
        space: Space,
        threshold: float,
    ) -> None:
        self._surrogate, self._combinations, self._space = surrogate, combinations, space
        self.eigenvalues, self._rotation = leading_modes(gram, space, threshold)
        self.rank = len(self.eigenvalues)
        by_record = sparse.block_diag([sparse.coo_array(rows) for rows in combinations], format="csr")
        columns = np.concatenate(surrogate.records)[by_record.indices]
        self._weights = sparse.csr_array(
            (by_record.data, columns, by_record.indptr), shape=(len(gram), readings)
        )

    def inverse(self, base: Operator, *, multiple: float | None) -> Operator:
        """Only for a ``base`` that is a multiple of B."""
        assert multiple is not None
        return woodbury(
            base,
            np.diag(multiple * self.eigenvalues),
            lambda vector: self._rotation @ (self._weights @ self._surrogate.tangent(vector)),
            lambda amounts: self._surrogate.adjoint(amounts @ self._rotation @ self._weights),
        )

    def formed(self, threshold: float) -> LowRank:
        """With its rows, which any other base needs, for the eigenvalues above the threshold."""
        kept = self.eigenvalues > threshold
        return LowRank(
            self._rotation[kept] @ self._surrogate.representers(self._combinations),
            self.eigenvalues[kept],
            self._space,
        )

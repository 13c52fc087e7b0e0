"""Woodbury's inverse about a diagonal prior, for the many faces and curvatures of a constrained solve.

Each new face of a box, or curvature of a ball, needs the Gram matrix of the low-rank rows under another
sparse inverse. That takes a factorisation, a solve for each row, and a dense product. A lumped mass matrix is
within a factor of four of the true one. With it only the product is left, over the entries that have changed.
"""

import numpy as np

from ...optim import LowRank
from ...optim.lowrank import capacitance, woodbury
from ...optim.space import Array, Operator

_FEW = 0.25  # the share of the entries up to which a Gram matrix is updated, and not made anew
_STRONG = 1e4  # under this eigenvalue, single precision errs by far less than the 1 that Woodbury adds
_CHUNK = 1024  # entries that are handled at once, so that they stay in the cache


class LumpedInverses:
    """The inverses of ``diag(1 / variances) + rowsᵀ rows`` for one low-rank Hessian."""

    def __init__(self, low_rank: LowRank) -> None:
        self.low_rank = low_rank
        self._variances = np.zeros(low_rank.rows.shape[1])
        self._gram = np.zeros((low_rank.rank, low_rank.rank))

    def change(self, variances: Array) -> float:
        """Return the share of the entries in which these variances differ from the last."""
        counts = np.array([np.sum(variances != self._variances), variances.size])
        changed, size = self.low_rank.space.sum(counts)
        return float(changed / size)

    def inverse(self, variances: Array) -> Operator:
        """Return the inverse for these variances, which are zero on the active set."""
        rows = self.low_rank.rows
        space = self.low_rank.space
        if self.change(variances) <= _FEW:
            difference = variances - self._variances
            self._gram += self._gram_under(difference) - self._gram_under(-difference)
        else:
            self._gram = self._gram_under(variances)
        self._variances = variances
        return woodbury(
            lambda derivative: variances * derivative,
            capacitance(self._gram),
            lambda vector: space.pair(vector, rows),
            lambda amounts: amounts @ rows,
        )

    def _gram_under(self, weights: Array) -> Array:
        """Return the lower triangle of ``rows diag(weights) rowsᵀ``, over the positive weights alone."""
        strong = int(np.sum(self.low_rank.eigenvalues > _STRONG))
        gram = np.zeros_like(self._gram)
        entries = np.flatnonzero(weights > 0)
        for chunk in np.split(entries, range(_CHUNK, len(entries), _CHUNK)):
            scaled = self.low_rank.rows.take(chunk, axis=1)
            scaled *= np.sqrt(weights[chunk])
            weak = scaled[strong:].astype(np.float32)
            gram[:, :strong] += scaled @ scaled[:strong].T
            gram[strong:, strong:] += weak @ weak.T
        return self.low_rank.space.sum(gram)

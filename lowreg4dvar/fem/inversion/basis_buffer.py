"""Weighted sums of a sweep's basis vectors, with other weights for each member of a batch.

Adding each basis vector as it comes would pass through all sums every time. Buffering several turns that into
one matrix product.
"""

from collections.abc import Iterator

import numpy as np

from ...optim.space import Array

_CHUNK = 2048  # entries that are handled at once, so that they stay in the cache


class BasisBuffer:
    """Holds up to ``count`` basis vectors for each of a batch's ``vectors``, with ``size`` entries each."""

    def __init__(self, vectors: int, count: int, size: int) -> None:
        self._basis = np.empty((vectors, count, size))
        self._count = 0
        self._chunks = [slice(first, first + _CHUNK) for first in range(0, size, _CHUNK)]

    @property
    def full(self) -> bool:
        """Whether it has no room for another basis vector."""
        return self._count == self._basis.shape[1]

    def taking(self, basis: Iterator[Array]) -> Iterator[Array]:
        """Pass a sweep's basis vectors on, and keep a copy of each while there is room."""
        for batch in basis:
            if not self.full:
                for chunk in self._chunks:
                    self._basis[: len(batch), self._count, chunk] = batch[:, chunk]
                self._count += 1
            yield batch

    def empty_into(self, sums: list[Array], weights: list[Array]) -> None:
        """Add ``weights[v]`` times the kept basis vectors of each member v to ``sums[v]``, and clear."""
        count = self._count
        self._count = 0
        for total, coefficients, own in zip(sums, weights, self._basis, strict=False):
            for chunk in self._chunks:
                total[:, chunk] += coefficients[:, :count] @ own[:count, chunk]

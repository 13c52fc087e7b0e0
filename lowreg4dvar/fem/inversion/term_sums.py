"""Sums of a sweep's terms, with other weights for each vector of the block."""

from collections.abc import Iterator

import numpy as np

from ...optim.space import Array

_CHUNK = 2048  # entries that are handled at once, so that they stay in the cache


class TermBatch:
    """Up to ``count`` terms of each of ``vectors`` vectors, with ``size`` entries on this rank."""

    def __init__(self, vectors: int, count: int, size: int) -> None:
        self._terms, self._held = np.empty((vectors, count, size)), 0
        self._chunks = [slice(first, first + _CHUNK) for first in range(0, size, _CHUNK)]

    @property
    def full(self) -> bool:
        return self._held == self._terms.shape[1]

    def taking(self, terms: Iterator[Array]) -> Iterator[Array]:
        """Pass these blocks on, and keep a copy of each while there is room."""
        for term in terms:
            if not self.full:
                for chunk in self._chunks:
                    self._terms[: len(term), self._held, chunk] = term[:, chunk]
                self._held += 1
            yield term

    def empty_into(self, sums: list[Array], weights: list[Array]) -> None:
        """Add ``weights[v] @ terms[v]`` to ``sums[v]`` for each vector v."""
        held, self._held = self._held, 0
        for total, by_term, own in zip(sums, weights, self._terms, strict=False):
            for chunk in self._chunks:
                total[:, chunk] += by_term[:, :held] @ own[:held, chunk]

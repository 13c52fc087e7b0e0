"""The subspace of the state that the sensors see: a block rational Krylov space (Ruhe 1984).

A reading depends on an earlier state through the adjoint that starts from its sensor's Dirac mass. All such
adjoints are functions of the spatial operator, and a few implicit steps of various lengths span them.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...optim.lowrank import leading_modes
from ...optim.space import Array, Operator, Space

_DEPENDENT = 1e-14  # a vector that keeps less of its squared norm beyond the basis adds only rounding
# In the second pass a sound vector keeps nearly all of its squared norm. One that keeps less was rounding.
_REORTHOGONALISED = 0.25


class Basis:
    """Orthonormal states whose span holds the Riesz representatives of the sites, and their smoothings.

    Args:
        sites: the functionals that are read, as this rank's columns.
        free: a mask of this rank's entries that are not held at zero.

    Attributes:
        vectors: the batch of those states.
        depth: how many vectors each site has contributed, at most.
        total: the dimension of the whole state.
    """

    def __init__(self, sites: sparse.csr_array, free: Array, space: Space) -> None:
        self._sites = sites
        self._free = free
        self._space = space
        self.total = int(space.sum(np.count_nonzero(free)))
        self.vectors = np.empty((0, len(free)))
        self.depth = 0
        self._newest = self.vectors

    @property
    def whole(self) -> bool:
        """Whether the basis spans all states, so that the reduced model is exact."""
        return len(self.vectors) >= self.total

    def size_at(self, depth: int) -> int:
        """Return the most vectors that the basis has at this depth.

        One over half of the whole is made whole.
        """
        width = len(self._newest) if self.depth else self._sites.shape[0]
        size = len(self.vectors) + (depth - self.depth) * width
        return self.total if 2 * size > self.total or (self.depth and not width) else size

    def deepen(self, depth: int, resolvents: Iterator[Operator]) -> None:
        """Extend the basis to this depth.

        Each further block of vectors is a resolvent of the block before.
        """
        if self.size_at(depth) == self.total:
            self.vectors = orthonormal(units(self._free, self._space), self.vectors[:0], self._space)
            self.depth = depth
        while self.depth < depth:
            if self.depth:
                block = next(resolvents)(self._newest) if len(self._newest) else self._newest
            else:
                block = self._space.riesz(self._sites.toarray("F"))
            self._newest = orthonormal(block, self.vectors, self._space)
            self.vectors = np.vstack([self.vectors, self._newest])
            self.depth += 1


def units(free: Array, space: Space) -> Array:
    """Return a vector for each free entry of any rank, which is 1 there and 0 elsewhere."""
    own = np.flatnonzero(free)
    comm = space.comm
    first = sum(comm.allgather(len(own))[: comm.rank]) if comm else 0
    vectors = np.zeros((int(space.sum(len(own))), len(free)))
    vectors[first + np.arange(len(own)), own] = 1
    return vectors


def orthonormal(block: Array, known: Array, space: Space) -> Array:
    """Return an orthonormal batch that spans what the block adds to the known vectors.

    The second pass removes the rounding errors that the first one magnifies.
    """
    for least in (_DEPENDENT, _REORTHOGONALISED):
        if not len(block):
            break
        duals = space.gram(block)
        norms = np.sqrt(np.abs(space.sum(np.einsum("kn,kn->k", duals, block))))
        block = (block - space.pair(duals, known) @ known)[norms > 0] / norms[norms > 0, None]
        if len(block):
            values, rotation = leading_modes(space.pair(space.gram(block), block), space, least)
            block = (rotation / np.sqrt(values)[:, None]) @ block
    return block

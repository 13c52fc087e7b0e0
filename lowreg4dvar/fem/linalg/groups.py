"""The two levels of MPI: groups of sensors × parts of the mesh.

A sparse solve gains little from more than a few ranks, but the vectors of a batch, one for each sensor, are
independent. So each *group* of ranks keeps its own factor, spread over its *parts*, and takes a share of
each batch. Outside of that, vectors stay spread over all ranks.
"""

from typing import Protocol

from mpi4py import MPI

import numpy as np
from scipy import sparse

from ...optim.space import Array
from .matrix import Matrix, from_rows, own_rows

_SPLIT: dict[tuple[int, ...], tuple[MPI.Comm, MPI.Comm]] = {}  # MPI has only some thousand communicators


class SparseSolver(Protocol):
    """What ``Inverse`` asks of a way to solve within one group."""

    def solve(self, rhs: Array, transpose: bool, rough: bool) -> Array: ...


class Pool:
    """Each run of ``groups`` consecutive ranks pools its rows into one part, which all of them then hold.

    Args:
        size: of this rank's own rows.

    Attributes:
        group: this rank, and those with the other parts.
    """

    def __init__(self, comm: MPI.Comm, groups: int, size: int) -> None:
        key = groups, *comm.allgather(MPI.COMM_WORLD.rank)
        if key not in _SPLIT:
            _SPLIT[key] = comm.Split(comm.rank // groups), comm.Split(comm.rank % groups)
        self._run, self.group = _SPLIT[key]
        self._sizes = np.array(self._run.allgather(size))
        self._ends = np.cumsum(self._sizes)

    def rows(self, own: sparse.csr_array) -> sparse.csr_array:
        """Return this part's rows of a matrix, from each rank's own."""
        return sparse.vstack(self._run.allgather(own), format="csr")

    def matrix(self, matrix: Matrix) -> Matrix:
        """Return the matrix as this group holds it."""
        return Matrix(from_rows(self.rows(own_rows(matrix.mat)), self.group))

    def mine(self, count: int) -> slice:
        """Return the slice that is this group's share of so many vectors."""
        return self._shares(count)[self._run.rank]

    def share(self, vectors: Array) -> Array:
        """Return this part of a vector, or of this group's share of a batch."""
        if vectors.ndim == 1:
            part = np.empty(self._ends[-1], vectors.dtype)
            self._run.Allgatherv(np.ascontiguousarray(vectors), [part, self._sizes])
            return part
        pieces = [vectors[share].ravel("F") for share in self._shares(len(vectors))]
        part = np.empty((len(vectors[self.mine(len(vectors))]), self._ends[-1]), order="F")
        self._run.Alltoallv(
            [np.concatenate(pieces), list(map(len, pieces))], [part.T, len(part) * self._sizes]
        )
        return part

    def unshare(self, part: Array, shape: tuple[int, ...]) -> Array:
        """Undo ``share``, for vectors of this shape."""
        if part.ndim == 1:
            return np.split(part, self._ends)[self._run.rank].copy()
        vectors = np.empty(shape, order="F")
        targets = [vectors[share] for share in self._shares(shape[0])]
        pieces = np.empty(vectors.size)
        counts = [target.size for target in targets]
        self._run.Alltoallv([part.ravel("F"), len(part) * self._sizes], [pieces, counts])
        for target, piece in zip(targets, np.split(pieces, np.cumsum(counts)[:-1]), strict=True):
            target[:] = piece.reshape(target.shape, order="F")
        return vectors

    def _shares(self, count: int) -> list[slice]:
        bounds = (count * np.arange(self._run.size + 1) // self._run.size).tolist()
        return list(map(slice, bounds, bounds[1:]))

"""The two levels of MPI: groups of sensors × parts of the mesh.

A sparse solve gains little from more than a few ranks, but the vectors of a block, one for each sensor, are
independent. So each *group* of ranks keeps its own factor, spread over its *parts*, and takes a share of
each block. Outside a solve, vectors stay spread over all ranks.
"""

from collections.abc import Callable
from typing import Protocol

from mpi4py import MPI

import numpy as np
from scipy import sparse

from ...optim.space import Array

_SPLIT: dict[tuple[int, ...], tuple[MPI.Comm, MPI.Comm]] = {}  # MPI has only some thousand communicators


class Solver(Protocol):
    def solve(self, rhs: Array, transpose: bool, rough: bool) -> Array: ...


class Grouped:
    """Runs of ``groups`` consecutive ranks pool their rows, and so each holds the same part.

    Args:
        build: a solver from a part's rows, which of them are free, and the group's communicator.
    """

    def __init__(
        self,
        rows: sparse.csr_array,
        free: Array,
        comm: MPI.Comm,
        groups: int,
        build: Callable[[sparse.csr_array, Array, MPI.Comm], Solver],
    ) -> None:
        key = groups, *comm.allgather(MPI.COMM_WORLD.rank)
        if key not in _SPLIT:
            _SPLIT[key] = comm.Split(comm.rank // groups), comm.Split(comm.rank % groups)
        self._run, group = _SPLIT[key]
        self._sizes = np.array(self._run.allgather(len(free)))
        self._ends = np.cumsum(self._sizes)
        pooled = sparse.vstack(self._run.allgather(rows), format="csr")
        self._solver = build(pooled, np.concatenate(self._run.allgather(free)), group)

    def solve(self, rhs: Array, transpose: bool, rough: bool) -> Array:
        run, sizes = self._run, self._sizes
        if rhs.ndim == 1:
            whole = np.empty(self._ends[-1])
            run.Allgatherv(np.ascontiguousarray(rhs), [whole, sizes])
            return np.split(self._solver.solve(whole, transpose, rough), self._ends)[run.rank].copy()
        shares = np.array_split(rhs, run.size)
        counts = np.array([len(share) for share in shares])
        mine, theirs = counts * sizes[run.rank], counts[run.rank] * sizes
        spread = np.concatenate([share.ravel("F") for share in shares])
        share = np.empty((counts[run.rank], self._ends[-1]), order="F")
        run.Alltoallv([spread, mine], [share.T, theirs])
        solved = self._solver.solve(share, transpose, rough) if len(share) else share
        run.Alltoallv([solved.ravel("F"), theirs], [spread, mine])
        solution = np.empty(rhs.shape, order="F")
        for target, values in zip(
            np.array_split(solution, run.size), np.split(spread, np.cumsum(mine)), strict=False
        ):
            target[:] = values.reshape(target.shape, order="F")
        return solution

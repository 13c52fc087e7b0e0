"""Direct solves, by the fastest means for the matrix and the number of right-hand sides.

Spreading one sparse solve over a few ranks gains nothing. So while a factor is small each rank keeps
all of it, and the ranks share out the vectors of a block. A large one is spread by MUMPS.
"""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..optim.space import Array
from .matrix import Matrix, row_by_row

# Unknowns, by the mesh's dimension, up to which ...
REPLICATED = {1: np.inf, 2: 400_000, 3: 50_000}  # each rank keeps the whole factor
_PLAIN_SINGLES = {1: np.inf, 2: 400_000, 3: 8_000}  # PETSc's own factor beats MUMPS on one vector
_PLAIN_BLOCKS = {1: np.inf, 2: 20_000, 3: 4_000}  # and on a block


class Factor:
    """Solves with the rows and columns of a matrix that are ``free``. The solution is zero elsewhere."""

    def __init__(self, matrix: Matrix, free: Array | None = None, *, symmetric: bool = True) -> None:
        self._free, self._symmetric, self._dimension = free, symmetric, matrix.dimension
        self._comm = matrix.mat.comm.tompi4py()
        self._mat = matrix.mat.copy()
        PETSc.garbage_cleanup(self._mat.comm)  # parallel objects are freed only when all ranks ask
        if free is not None:
            fixed = self._mat.getOwnershipRange()[0] + np.flatnonzero(~free)
            self._mat.zeroRowsColumns(fixed.astype(PETSc.IntType), diag=1.0)
        self._size, self._ranges = self._mat.size[0], self._mat.getOwnershipRanges()
        self._replicated = self._comm.size > 1 and self._size <= REPLICATED[self._dimension]
        if self._replicated:
            self._mat = _whole_copy(self._mat, self._comm)
        self._vectors = self._mat.createVecs()
        self._solvers: dict[str, PETSc.KSP] = {}

    def solve(self, rhs: Array, *, transpose: bool = False) -> Array:
        rhs = np.ascontiguousarray(rhs if self._free is None else rhs * self._free)
        transpose = transpose and not self._symmetric
        if not self._replicated:
            return self._solve(rhs, transpose)
        comm, ranges = self._comm, self._ranges
        if rhs.ndim == 1:
            whole = np.empty(self._size)
            comm.Allgatherv(rhs, [whole, np.diff(ranges)])
            return self._solve(whole, transpose)[ranges[comm.rank] : ranges[comm.rank + 1]].copy()
        share = np.hstack(comm.alltoall(np.array_split(rhs, comm.size)))
        return np.vstack(comm.alltoall(np.split(self._solve(share, transpose), ranges[1:-1], axis=1)))

    def _solve(self, rhs: Array, transpose: bool) -> Array:
        block = rhs.ndim == 2 and len(rhs) >= 4
        plain = self._size <= (_PLAIN_BLOCKS if block else _PLAIN_SINGLES)[self._dimension]
        package = "petsc" if plain and self._mat.comm.size == 1 else "mumps"
        if package not in self._solvers:
            self._solvers[package] = self._factorise(package)
        solver = self._solvers[package]
        if package == "petsc" or not block:
            return row_by_row(solver.solveTranspose if transpose else solver.solve, rhs, *self._vectors)
        solution = np.empty_like(rhs)
        sizes = (rhs.shape[1], self._size), (None, len(rhs))
        dense = [
            PETSc.Mat().createDense(sizes, array=a.ravel(), comm=self._mat.comm) for a in (rhs, solution)
        ]
        (solver.matSolveTranspose if transpose else solver.matSolve)(*dense)
        for mat in dense:
            mat.destroy()
        return solution

    def _factorise(self, package: str) -> PETSc.KSP:
        solver = PETSc.KSP().create(self._mat.comm)
        solver.setOperators(self._mat)
        solver.setType("preonly")
        solver.pc.setType("cholesky" if self._symmetric else "lu")
        solver.pc.setFactorSolverType(package)
        if package == "petsc":
            solver.pc.setFactorOrdering("rcm" if self._dimension == 1 else "nd")
            solver.pc.setFactorPivot(zeropivot=0.0)  # the default is absolute, and meshes come in micrometres
        solver.setUp()
        return solver


def _whole_copy(mat: PETSc.Mat, comm: MPI.Comm) -> PETSc.Mat:
    offsets, columns, values = mat.getValuesCSR()
    parts = zip(*comm.allgather((np.diff(offsets), columns, values)), strict=True)
    lengths, columns, values = map(np.concatenate, parts)
    offsets = np.append(0, np.cumsum(lengths)).astype(PETSc.IntType)
    return PETSc.Mat().createAIJ(mat.size, csr=(offsets, columns, values), comm=PETSc.COMM_SELF)

"""Distributed sparse matrices that act on this rank's NumPy arrays.

PETSc holds the matrix, and multiplies single vectors without a copy. For a batch the C kernels are faster, so
a matrix that meets one makes a copy of itself in their form.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc
from scipy import sparse

from ...optim.space import Array
from ..compiling import compiled_form
from .kernels import FEW, multiply, single_product

#: What every direct solver says at a zero pivot.
SINGULAR = "an implicit step's matrix is singular"
_OFTEN = 50  # products with single vectors, after which many more are likely


class Matrix:
    """A PETSc matrix, applied to vectors and to batches of them."""

    def __init__(self, mat: PETSc.Mat) -> None:
        self.mat = mat
        self._right, self._left = mat.createVecs()
        self._for_batches: dict[bool, _BatchProduct] = {}
        self._serial = mat.comm.size == 1
        self._products = 0  # with single vectors, since it was assembled

    @staticmethod
    def assemble(form: Any) -> "Matrix":
        """Return the matrix of a bilinear form, which may be compiled already."""
        mat = petsc.assemble_matrix(form if isinstance(form, fem.Form) else compiled_form(form))
        mat.assemble()
        return Matrix(mat)

    @property
    def entries(self) -> float:
        """The number of nonzero entries on all ranks."""
        return float(self.mat.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"])

    def reassemble(self, compiled: fem.Form) -> None:
        """Assemble a form with the same sparsity pattern in place."""
        self.mat.zeroEntries()
        petsc.assemble_matrix(self.mat, compiled)
        self.mat.assemble()
        self._for_batches.clear()
        self._products = 0

    def apply(self, vectors: Array) -> Array:
        """Return the product with a vector, or with each row of a batch."""
        if self._suits_kernel(vectors):
            return self._batch_product(transpose=False)(vectors)
        return row_by_row(self.mat.mult, vectors, self._right, self._left)

    def apply_transpose(self, vectors: Array) -> Array:
        """Return the transpose's product with a vector, or with each row of a batch."""
        if self._suits_kernel(vectors):
            return self._batch_product(transpose=True)(vectors)
        return row_by_row(self.mat.multTranspose, vectors, self._left, self._right)

    def diagonal(self) -> Array:
        self.mat.getDiagonal(self._left)
        return self._left.array.copy()

    def transposed(self) -> "Matrix":
        return Matrix(self.mat.transpose(PETSc.Mat()))

    def scaled(self, rows: Array | float) -> "Matrix":
        """Return a copy, with each row multiplied by its entry of ``rows``."""
        mat = self.mat.copy()
        self._left.array[:] = rows
        mat.diagonalScale(L=self._left)
        return Matrix(mat)

    def __add__(self, other: "Matrix") -> "Matrix":
        mat = self.mat.copy()
        mat.axpy(1.0, other.mat)
        return Matrix(mat)

    def __matmul__(self, other: "Matrix") -> "Matrix":
        return Matrix(self.mat.matMult(other.mat))

    def _suits_kernel(self, vectors: Array) -> bool:
        """The kernels need a copy of the matrix, which pays for a batch, or on one rank for many vectors."""
        if vectors.ndim == 2:
            return len(vectors) > FEW
        self._products += 1
        return self._serial and self._products > _OFTEN

    def _batch_product(self, transpose: bool) -> "_BatchProduct":
        if transpose not in self._for_batches:
            self._for_batches[transpose] = _BatchProduct((self.transposed() if transpose else self).mat)
        return self._for_batches[transpose]


class Diagonal(Matrix):
    """A diagonal matrix. It becomes a PETSc matrix only when it is combined with one."""

    def __init__(self, entries: Array, comm: MPI.Comm) -> None:
        self._entries = entries
        self._comm = comm

    @cached_property
    def mat(self) -> PETSc.Mat:
        size = len(self._entries)
        first = offset(self._comm, size)
        rows = self._entries, first + np.arange(size), np.arange(size + 1)
        return from_rows(sparse.csr_array(rows, shape=(size, self._comm.allreduce(size))), self._comm)

    def apply(self, vectors: Array) -> Array:
        return vectors * self._entries

    apply_transpose = apply

    def diagonal(self) -> Array:
        return self._entries

    def transposed(self) -> Matrix:
        return self

    def scaled(self, rows: Array | float) -> Matrix:
        return Diagonal(self._entries * rows, self._comm)


class Identity(Diagonal):
    """The identity matrix. Its product is the very array that it is given, so do not change that in place."""

    def __init__(self, size: int, comm: MPI.Comm) -> None:
        super().__init__(np.ones(size), comm)

    def apply(self, vectors: Array) -> Array:
        return vectors

    apply_transpose = apply


class _BatchProduct:
    """The kernel's product with this rank's own columns, and one exchange for the others."""

    def __init__(self, mat: PETSc.Mat) -> None:
        self._comm = mat.comm.tompi4py()
        ranges = mat.getOwnershipRangesColumn()
        self._own = rows = own_rows(mat)
        if self._comm.size == 1:
            self._single = single_product(rows)
            return
        first, last = ranges[self._comm.rank : self._comm.rank + 2]
        ghosts = np.unique(rows.indices[(rows.indices < first) | (rows.indices >= last)])
        self._own = rows[:, first:last]
        outer = rows[:, ghosts]
        self._touched = np.flatnonzero(np.diff(outer.indptr))
        self._outer = outer[self._touched]
        wanted = np.split(ghosts, np.searchsorted(ghosts, ranges[1:-1]))
        asked = self._comm.alltoall(wanted)
        self._sent = np.concatenate(asked) - first
        self._counts = np.array([list(map(len, asked)), list(map(len, wanted))])

    def __call__(self, vectors: Array) -> Array:
        if vectors.ndim == 1:
            return self._single(vectors)
        if self._comm.size == 1:
            return multiply(self._own, vectors)
        ghosts = np.empty((self._outer.shape[1], len(vectors)))
        sent, received = len(vectors) * self._counts
        self._comm.Alltoallv([np.ascontiguousarray(vectors.T[self._sent], float), sent], [ghosts, received])
        product = multiply(self._own, vectors)
        product.T[self._touched] += self._outer @ ghosts
        return product


def offset(comm: MPI.Comm, size: int) -> int:
    """Return the global index of this rank's first row, given how many it has."""
    return sum(comm.allgather(size)[: comm.rank])


def own_rows(mat: PETSc.Mat) -> sparse.csr_array:
    """Return this rank's rows of a matrix, with all columns."""
    return sparse.csr_array(mat.getValuesCSR()[::-1], shape=(mat.local_size[0], mat.size[1]))


def from_rows(rows: sparse.csr_array, comm: MPI.Comm) -> PETSc.Mat:
    """Return the square PETSc matrix that has each rank's rows."""
    rows.sort_indices()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ((rows.shape, rows.shape), csr=csr, comm=comm)


def row_by_row(
    action: Callable[[PETSc.Vec, PETSc.Vec], None], vectors: Array, source: PETSc.Vec, target: PETSc.Vec
) -> Array:
    """Run ``action(source, target)`` on a vector or on each row of a batch, without copying."""
    rows = np.ascontiguousarray(vectors if vectors.ndim == 2 else vectors[None], dtype=float)
    results = np.empty((len(rows), target.getLocalSize()))
    for index in range(len(rows)):
        source.placeArray(rows[index])
        target.placeArray(results[index])
        try:
            action(source, target)
        finally:
            source.resetArray()
            target.resetArray()
    return results if vectors.ndim == 2 else results[0]

"""Distributed sparse matrices that act on this rank's NumPy arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from ..optim.space import Array


class Matrix:
    """A PETSc matrix, applied to vectors and to blocks of them.

    Attributes:
        dimension: of the mesh that it comes from, which decides how it is best factored.
    """

    def __init__(self, mat: PETSc.Mat, dimension: int) -> None:
        self.mat, self.dimension = mat, dimension
        self._right, self._left = mat.createVecs()

    @classmethod
    def assemble(cls, form: Any) -> "Matrix":
        compiled = fem.form(form)
        mat = petsc.assemble_matrix(compiled)
        mat.assemble()
        return cls(mat, compiled.mesh.topology.dim)

    @classmethod
    def identity(cls, size: int, comm: Any, dimension: int) -> "Matrix":
        """With ``size`` rows on this rank."""
        mat = PETSc.Mat().createAIJ(((size, None), (size, None)), nnz=1, comm=comm)
        mat.assemble()
        mat.shift(1.0)
        return cls(mat, dimension)

    def reassemble(self, compiled: fem.Form) -> None:
        self.mat.zeroEntries()
        petsc.assemble_matrix(self.mat, compiled)
        self.mat.assemble()

    def apply(self, vectors: Array) -> Array:
        return row_by_row(self.mat.mult, vectors, self._right, self._left)

    def apply_transpose(self, vectors: Array) -> Array:
        return row_by_row(self.mat.multTranspose, vectors, self._left, self._right)

    def diagonal(self) -> Array:
        self.mat.getDiagonal(self._left)
        return self._left.array.copy()

    def transposed(self) -> "Matrix":
        return Matrix(self.mat.transpose(PETSc.Mat()), self.dimension)

    def scaled(self, rows: Array | float) -> "Matrix":
        """A copy, with each row multiplied by its entry of ``rows``."""
        mat = self.mat.copy()
        self._left.array[:] = rows
        mat.diagonalScale(L=self._left)
        return Matrix(mat, self.dimension)

    def __add__(self, other: "Matrix") -> "Matrix":
        mat = self.mat.copy()
        mat.axpy(1.0, other.mat)
        return Matrix(mat, self.dimension)

    def __matmul__(self, other: "Matrix") -> "Matrix":
        return Matrix(self.mat.matMult(other.mat), self.dimension)


def row_by_row(
    action: Callable[[PETSc.Vec, PETSc.Vec], None], vectors: Array, source: PETSc.Vec, target: PETSc.Vec
) -> Array:
    """Run ``action(source, target)`` on a vector or on each row of a block, without copying."""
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

"""A direct solve over a few ranks, with one small message.

Each rank eliminates the interior of its part of the mesh. What is left, the system on the parts' borders,
is small enough for every rank to solve it whole.
"""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ...assim.model import BreakdownError
from ...optim.space import Array
from ..parallel import anywhere
from .matrix import from_rows, offset
from .triangular import Triangular

_NONE = np.empty(0, dtype=int)


class Substructured:
    """From this rank's rows of a matrix with a symmetric pattern.

    Args:
        ordering: the name of one of PETSc's, which keeps the factor sparse.
    """

    def __init__(
        self, rows: sparse.csr_array, free: Array, comm: MPI.Comm, symmetric: bool, ordering: str
    ) -> None:
        self._comm, size = comm, rows.shape[0]
        first = offset(comm, size)
        entries = rows.tocoo()
        foreign = free[entries.row] & ((entries.col < first) | (entries.col >= first + size))
        border = np.unique(entries.row[foreign])
        own, interior = rows[:, first : first + size], np.setdiff1d(np.flatnonzero(free), border, True)
        self._own = self._factorise(own, interior, border, symmetric, ordering)
        self._counts = np.array(comm.allgather(len(self._own.border)))
        if self._counts.any():
            places = np.concatenate(comm.allgather(first + self._own.border.astype(np.int64)))
            complements = map(sparse.coo_array, comm.allgather(self._own.complement))
            couplings = entries.data[foreign], (entries.row[foreign], entries.col[foreign])
            across = sparse.csr_array(couplings, shape=rows.shape)[self._own.border][:, places]
            whole = sparse.block_diag(list(complements), "csr") + sparse.vstack(comm.allgather(across))
            self._borders = self._factorise(whole, np.arange(len(places)), _NONE, symmetric, ordering)

    def solve(self, rhs: Array, transpose: bool, rough: bool) -> Array:
        if not self._counts.any():
            return self._own.solve(rhs, transpose)
        first = self._counts[: self._comm.rank].sum()

        def across(condensed: Array) -> Array:
            whole = np.empty((self._counts.sum(), len(condensed)))
            self._comm.Allgatherv(np.ascontiguousarray(condensed.T), [whole, len(condensed) * self._counts])
            return self._borders.solve(whole.T, transpose)[:, first : first + condensed.shape[1]]

        return self._own.solve(rhs, transpose, across)

    def _factorise(
        self, matrix: sparse.csr_array, interior: Array, border: Array, symmetric: bool, ordering: str
    ) -> Triangular:
        if len(interior):
            part = from_rows(matrix[interior][:, interior], PETSc.COMM_SELF)
            interior = interior[part.getOrdering(ordering)[0].indices]
        try:
            factor = Triangular(matrix, interior, border, symmetric)
        except ZeroDivisionError:
            factor = None
        if anywhere(self._comm, factor is None) or factor is None:
            raise BreakdownError("an implicit step's matrix is singular")
        return factor

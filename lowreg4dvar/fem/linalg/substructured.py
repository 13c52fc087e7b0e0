"""A direct solve over a few ranks, with one small message.

The unknowns that touch a higher rank's form the *border*, which parts the ranks' interiors from each other.
Each rank eliminates its interior. The system that is left on the border is small, and every rank solves it.
"""

from functools import partial

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ...assim.model import BreakdownError
from ...inputs.errors import InputError
from ...optim.space import Array
from ..parallel import anywhere, together
from .kernels import PANEL
from .matrix import SINGULAR, from_rows, offset
from .triangular import Triangular


class Substructured:
    """A direct solver, made from this rank's rows of a matrix with a symmetric pattern.

    Args:
        ordering: the name of one of PETSc's, which keeps the factor sparse.
        invertible: keep what ``diagonal`` needs.
    """

    def __init__(
        self,
        rows: sparse.csr_array,
        free: Array,
        comm: MPI.Comm,
        symmetric: bool,
        ordering: str,
        invertible: bool = False,
    ) -> None:
        self._comm = comm
        self._symmetric = symmetric
        self._ordering = ordering
        self._length = len(free)
        self._invertible = invertible
        if comm.size == 1:
            inner = self._ordered(rows, np.flatnonzero(free))
            self._interior = self._factorise(rows[inner][:, inner], inner)
            return
        self._eliminate_interiors(rows, free)

    def _eliminate_interiors(self, rows: sparse.csr_array, free: Array) -> None:
        """Factor this rank's interior, and then the Schur complement that all ranks leave on the border."""
        comm = self._comm
        first = offset(comm, len(free))
        entries = rows.tocoo()
        inside = free.copy()
        inside[entries.row[entries.col >= first + len(free)]] = False
        inside[np.flatnonzero(inside)[: inside.sum() % PANEL]] = False
        inner = self._ordered(rows[:, first : first + len(free)], np.flatnonzero(inside))

        self._own = np.flatnonzero(free & ~inside)
        border = np.concatenate(comm.allgather(first + self._own))
        border_rows = sparse.vstack(comm.allgather(rows[self._own]), format="csr")
        self._size = len(border)
        self._owned = np.searchsorted(border, first + self._own)
        self._near = np.flatnonzero(np.isin(border, rows[inner].indices))
        columns = np.concatenate([first + inner, border[self._near]])
        local = sparse.vstack([rows[inner], border_rows[self._near]], format="csr")
        self._interior = self._factorise(local[:, columns], inner)

        system = border_rows[:, border]
        for near, update in comm.allgather((self._near, self._interior.update)):
            places = near.repeat(len(near)), np.tile(near, len(near))
            system = system + sparse.csr_array((update.ravel(), places), shape=system.shape)
        order = self._ordered(system, np.arange(len(border)))
        self._border = self._factorise(system[order][:, order], order)

    def solve(self, rhs: Array, transpose: bool, rough: bool) -> Array:
        border = partial(self._solve_border, transpose) if self._comm.size > 1 else None
        return self._interior.solve(rhs, transpose, border)

    def diagonal(self) -> Array:
        """Return this rank's part of the diagonal of a symmetric matrix's inverse."""
        if self._comm.size == 1:
            return self._interior.inverse_diagonal(self._length, np.empty((0, 0)))
        inverse = self._border.solve(np.eye(self._size), False)
        diagonal = self._interior.inverse_diagonal(self._length, inverse[np.ix_(self._near, self._near)])
        diagonal[self._own] = inverse.diagonal()[self._owned]
        return diagonal

    def _solve_border(self, transpose: bool, rhs: Array, added: Array, solution: Array) -> Array:
        condensed = np.zeros((self._size, *rhs.shape[1:]))
        condensed[self._near] = added
        condensed[self._owned] += rhs[self._own]
        self._comm.Allreduce(MPI.IN_PLACE, condensed)
        values = self._border.solve(condensed.T, transpose).T
        solution[self._own] = values[self._owned]
        return values[self._near]

    def _ordered(self, matrix: sparse.csr_array, rows: Array) -> Array:
        if not len(rows):
            return rows
        part = from_rows(matrix[rows][:, rows], PETSc.COMM_SELF)
        return rows[part.getOrdering(self._ordering)[0].indices]

    def _factorise(self, matrix: sparse.csr_array, places: Array) -> Triangular:
        factor = None
        with together(self._comm):
            try:
                factor = Triangular(matrix, places, self._symmetric, self._invertible)
            except ZeroDivisionError:
                pass
            except MemoryError:
                raise InputError(
                    f"the memory ran out in factoring a matrix of {matrix.shape[0]:,} rows. In the "
                    "resources, state the memory that is free or set solver = 'iterative'; or use more ranks."
                ) from None
        if anywhere(self._comm, factor is None) or factor is None:
            raise BreakdownError(SINGULAR)
        return factor

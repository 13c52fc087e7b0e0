"""A sparse factor on one rank: SuperLU finds it, and the kernels solve with it."""

from collections.abc import Callable
from ctypes import byref
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...optim.space import Array
from .kernels import LANES, PANEL, Block, Triangle, address, bundles, inverse_diagonal, library, workspace

#: From a right side, and what elimination added to it on the border, to the solution on the border.
type BorderSolve = Callable[[Array, Array, Array], Array]


class Triangular:
    """``L D U`` of a matrix's leading rows and columns. The others are its *border*.

    There is no pivoting, as none is needed where the symmetric part is positive. A zero pivot raises
    ``ZeroDivisionError``, and a factor that does not fit raises ``MemoryError``.

    Args:
        places: of the leading rows in a vector. With a border, they must fill whole panels.
        invertible: keep what ``inverse_diagonal`` needs.

    Attributes:
        update: what elimination adds to the border's own block, dense.
    """

    def __init__(self, matrix: sparse.csr_array, places: Array, symmetric: bool, invertible: bool) -> None:
        self._places, self._total, size = places.astype(np.int32), matrix.shape[0], len(places)
        lower, upper = _factorise(matrix.tocsc())
        pivots, border = upper.diagonal(), np.s_[size:, size:]
        self.update = lower[border].toarray() @ upper[border].toarray() - matrix[border].toarray()
        self._scale = np.append(1 / pivots, np.ones(PANEL))
        self._lower = self._upper = Triangle(lower)
        if not symmetric:
            upper.data /= pivots[upper.indices]
            self._upper = Triangle(upper.T.tocsc())
        self._matrix = matrix if invertible else None
        self._columns = lower if invertible else None
        self._single = workspace(self._total, 1)
        self._addresses = [address(array) for array in (self._places, self._single, self._scale)]

    def solve(self, rhs: Array, transpose: bool, border: BorderSolve | None = None) -> Array:
        """Zero outside the places. ``border`` also gets the solution, to fill in its own entries."""
        solution, size, total = np.zeros(rhs.shape, order="F"), len(self._places), self._total
        first, second = (self._upper, self._lower) if transpose else (self._lower, self._upper)
        kernels, (places, single, scale) = library(), self._addresses
        if rhs.ndim == 1 and not border and size == total and rhs.flags.c_contiguous:
            vectors = address(rhs), address(solution)
            kernels.solve_single(byref(first), byref(second), places, size, *vectors, single, scale)
            return solution
        for part in bundles(rhs):
            block = Block(rhs[part])
            work = self._single if block.count == 1 else _wide_workspace(total, bool(border))
            start = single if block.count == 1 else address(work)
            kernels.descend(byref(first), places, size, byref(block), start, total)
            if border:
                added = work[size:total, : block.count]
                added[:] = border(np.atleast_2d(rhs[part]).T, added, np.atleast_2d(solution[part]).T)
            kernels.ascend(byref(second), places, size, byref(Block(solution[part])), start, scale)
        return solution

    def inverse_diagonal(self, length: int, on_border: Array) -> Array:
        """Of a symmetric matrix, as a vector of this length, given the inverse's block on the border."""
        diagonal = np.zeros(length)
        diagonal[self._places] = inverse_diagonal(self._matrix, self._columns, self._scale, on_border)
        return diagonal


@lru_cache(maxsize=2)
def _wide_workspace(size: int, outer: bool) -> Array:
    """Factors share it, as fresh memory is slow. The solve on a border runs inside an ``outer`` one."""
    return workspace(size, LANES)


def _factorise(matrix: sparse.csc_array) -> tuple[sparse.csc_array, sparse.csc_array]:
    if not matrix.shape[0]:
        return matrix, matrix
    try:
        factor = splu(matrix, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except (RuntimeError, SystemError) as error:
        # SuperLU's other failures are all of allocation. It returns the bytes that it wanted as a 32-bit
        # status, and SciPy takes one that has overflowed for an invalid argument, a SystemError.
        raise (ZeroDivisionError if "singular" in str(error) else MemoryError) from error
    if np.any(factor.perm_r != np.arange(matrix.shape[0])):
        raise ZeroDivisionError
    return factor.L, factor.U

"""A sparse LU factorisation on one rank: SuperLU finds it, and the C kernels solve with it.

The factorisation may stop before the last rows, the *border*. ``substructured.py`` solves for those across
the ranks, between the forward and the backward substitution.
"""

from collections.abc import Callable
from ctypes import byref
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...optim.space import Array
from .kernels import LANES, PANEL, BatchView, Triangle, address, bundles, inverse_diagonal, library, workspace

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
        self._places = places.astype(np.int32)
        self._total = matrix.shape[0]
        size = len(places)
        lower, upper = _factorise(matrix.tocsc())
        pivots = upper.diagonal()
        border = np.s_[size:, size:]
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
        """Return the solution for a vector or a batch, which is zero outside the places.

        Args:
            border: solves on the border, and fills its own entries of the solution in.
        """
        solution = np.zeros(rhs.shape, order="F")
        size = len(self._places)
        total = self._total
        first, second = (self._upper, self._lower) if transpose else (self._lower, self._upper)
        kernels = library()
        places, single, scale = self._addresses
        if rhs.ndim == 1 and rhs.flags.c_contiguous:
            kernels.descend_single(byref(first), places, size, address(rhs), single, total)
            if border:
                added = self._single[size:total, 0]
                added[:] = border(rhs, added, solution)
            kernels.ascend_single(byref(second), places, size, address(solution), single, scale)
            return solution
        for part in bundles(rhs):
            view = BatchView(rhs[part])
            work = self._single if view.count == 1 else _wide_workspace(total, bool(border))
            start = single if view.count == 1 else address(work)
            kernels.descend(byref(first), places, size, byref(view), start, total)
            if border:
                added = work[size:total, : view.count]
                added[:] = border(np.atleast_2d(rhs[part]).T, added, np.atleast_2d(solution[part]).T)
            kernels.ascend(byref(second), places, size, byref(BatchView(solution[part])), start, scale)
        return solution

    def inverse_diagonal(self, length: int, on_border: Array) -> Array:
        """Return the diagonal of a symmetric matrix's inverse, given the inverse's block on the border.

        Args:
            length: of the vector in which to return it.
        """
        diagonal = np.zeros(length)
        diagonal[self._places] = inverse_diagonal(self._matrix, self._columns, self._scale, on_border)
        return diagonal


@lru_cache(maxsize=2)
def _wide_workspace(size: int, outer: bool) -> Array:
    """Return a workspace that all factors share, as fresh memory is slow.

    The solve on a border runs inside an ``outer`` one, and so needs its own.
    """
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

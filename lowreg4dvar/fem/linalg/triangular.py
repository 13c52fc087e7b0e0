"""A sparse factor on one rank: SuperLU finds it, and the kernels solve with it."""

from collections.abc import Callable
from ctypes import byref
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...optim.space import Array
from .kernels import LANES, PANEL, Block, Triangle, address, bundles, library, workspace


class Triangular:
    """``L D U`` of some rows and columns of a matrix. There is no pivoting, as none is needed for
    a matrix whose symmetric part is positive. A zero pivot raises ``ZeroDivisionError``.

    Args:
        interior: those to eliminate, in this order.
        border: those to leave to the caller.

    Attributes:
        border: with up to three of the interior, which did not fill a panel.
        complement: the Schur complement on the border, dense.
    """

    def __init__(self, matrix: sparse.csr_array, interior: Array, border: Array, symmetric: bool) -> None:
        self._order = order = np.concatenate([interior, border]).astype(np.int32)
        self._panels = len(interior) // PANEL if len(border) else -(-len(interior) // PANEL)
        split = PANEL * self._panels
        self.border = order[split:]
        lower, upper = _factorise(matrix[order][:, order].tocsc())
        pivots = upper.diagonal()
        self.complement = lower[split:, split:].toarray() @ upper[split:, split:].toarray()
        self._scale = np.append(1 / pivots, np.ones(PANEL))
        self._lower = self._upper = Triangle(lower)
        if not symmetric:
            upper.data /= pivots[upper.indices]
            self._upper = Triangle(upper.T.tocsc())
        self._single = workspace(len(order), 1)
        self._addresses = [address(array) for array in (order, self._single, self._scale)]  # slow to ask for

    def solve(self, rhs: Array, transpose: bool, across: Callable[[Array], Array] | None = None) -> Array:
        """Zero at the other rows. ``across`` takes the border's condensed right side to its solution."""
        solution, size = np.zeros(rhs.shape, order="F"), len(self._order)
        first, second = (self._upper, self._lower) if transpose else (self._lower, self._upper)
        kernels, (order, single, scale) = library(), self._addresses
        for part in bundles(rhs):
            block = Block(rhs[part])
            work = self._single if block.count == 1 else _wide_workspace(size, bool(across))
            place = single if block.count == 1 else address(work)
            kernels.descend(byref(first), self._panels, order, size, byref(block), place)
            if across:
                condensed = work[size - len(self.border) : size, : block.count]
                condensed[:] = across(condensed.T).T
            target = byref(Block(solution[part]))
            kernels.ascend(byref(second), self._panels, order, size, target, place, scale)
        return solution


@lru_cache(maxsize=2)
def _wide_workspace(size: int, outer: bool) -> Array:
    """Factors share it, and fresh memory is slow. The solve on a border runs inside an ``outer`` one."""
    return workspace(size, LANES)


def _factorise(matrix: sparse.csc_array) -> tuple[sparse.csc_array, sparse.csc_array]:
    if not matrix.shape[0]:
        return matrix, matrix
    try:
        factor = splu(matrix, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        raise ZeroDivisionError from None
    if np.any(factor.perm_r != np.arange(matrix.shape[0])):
        raise ZeroDivisionError
    return factor.L, factor.U

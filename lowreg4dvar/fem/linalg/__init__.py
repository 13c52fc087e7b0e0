"""Distributed sparse matrices and their inverses, on this rank's NumPy arrays.

4D-VAR solves with a few matrices many thousand times, and often for a batch of vectors at once. PETSc
assembles and stores them. ``Inverse`` chooses how to solve, and small C kernels make the batches fast.
"""

from .inverse import Inverse
from .matrix import Diagonal, Identity, Matrix

__all__ = ["Diagonal", "Identity", "Inverse", "Matrix"]

"""Distributed sparse matrices and their inverses, on this rank's NumPy arrays."""

from .inverse import Inverse
from .matrix import Diagonal, Identity, Matrix

__all__ = ["Diagonal", "Identity", "Inverse", "Matrix"]

"""Functions of time that are linear between knots. All their matrices are sparse.

These are linear finite elements in time, with the matrices that an H¹ or H² norm needs.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lowreg4dvar.inputs.errors import InputError
from lowreg4dvar.optim.space import Array


@dataclass(frozen=True)
class Knots:
    """Whole days from 0 to the end. A function is the vector of its values on them."""

    days: Array

    @classmethod
    def every(cls, spacing: int, end: int) -> "Knots":
        """Return knots so many days apart, counted back from the end. Only the first gap can be shorter."""
        if not (spacing >= 1 and float(spacing).is_integer()):
            raise InputError(f"spacing must be a whole number of days, 1 or more, not {spacing!r}.")
        return cls(np.append(0, np.arange(end, 0, -spacing)[::-1]))

    def __len__(self) -> int:
        return len(self.days)

    def basis(self, times: Array) -> sparse.csr_array:
        """The matrix from a function to its values at these times."""
        left = np.clip(np.searchsorted(self.days, times, "right") - 1, 0, len(self) - 2)
        share = (times - self.days[left]) / np.diff(self.days)[left]
        basis = self._pairs(left, 1 - share, share)
        basis.eliminate_zeros()
        return basis

    def mass(self) -> sparse.dia_array:
        """The matrix of ``∫ v² dt``."""
        widths = np.diff(self.days)
        return _assemble(widths / 3, widths / 6)

    def stiffness(self) -> sparse.dia_array:
        """The matrix of ``∫ v′² dt``."""
        widths = np.diff(self.days)
        return _assemble(1 / widths, -1 / widths)

    def slopes(self) -> sparse.csr_array:
        """The matrix from a function to its slope in each interval."""
        widths = np.diff(self.days)
        return self._pairs(np.arange(len(widths)), -1 / widths, 1 / widths)

    def curvature(self) -> sparse.csr_array:
        """The matrix of ``∫ v″² dt``, with each kink spread over the half intervals beside it."""
        slopes = self.slopes()
        kinks = slopes[1:] - slopes[:-1]
        return kinks.T @ kinks.multiply((2 / (self.days[2:] - self.days[:-2]))[:, None])

    def ends(self) -> sparse.csr_array:
        """The matrix from a function to its first and its last value."""
        return self.basis(self.days[[0, -1]])

    def _pairs(self, left: Array, first: Array, second: Array) -> sparse.csr_array:
        """Return a matrix whose rows have these two entries, at a knot and at the next."""
        values = np.column_stack([first, second]).ravel()
        columns = np.column_stack([left, left + 1]).ravel().astype(int)
        return sparse.csr_array((values, columns, 2 * np.arange(len(left) + 1)), (len(left), len(self)))


def _assemble(own: Array, shared: Array) -> sparse.dia_array:
    return sparse.diags_array([shared, np.append(own, 0) + np.append(0, own), shared], offsets=[-1, 0, 1])

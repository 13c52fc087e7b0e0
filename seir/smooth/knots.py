"""Functions of time that are linear between knots."""

from dataclasses import dataclass

import numpy as np

from lowreg4dvar.inputs.errors import InputError
from lowreg4dvar.optim.space import Array


@dataclass(frozen=True)
class Knots:
    """Whole days from 0 to the end. A function is the vector of its values on them."""

    days: Array

    @classmethod
    def every(cls, spacing: int, end: int) -> "Knots":
        """Counted back from the end, so that only the first interval can be shorter."""
        if not (spacing >= 1 and float(spacing).is_integer()):
            raise InputError(f"spacing must be a whole number of days, 1 or more, not {spacing!r}.")
        return cls(np.append(0, np.arange(end, 0, -spacing)[::-1]))

    def __len__(self) -> int:
        return len(self.days)

    def basis(self, times: Array) -> Array:
        """The matrix from a function to its values at these times."""
        return np.column_stack([np.interp(times, self.days, hat) for hat in np.eye(len(self))])

    def mass(self) -> Array:
        """The matrix of ``∫ v² dt``."""
        widths = np.diff(self.days)
        return _assemble(widths / 3, widths / 6)

    def stiffness(self) -> Array:
        """The matrix of ``∫ v′² dt``."""
        widths = np.diff(self.days)
        return _assemble(1 / widths, -1 / widths)

    def slopes(self) -> Array:
        """The matrix from a function to its slope in each interval."""
        return np.diff(np.eye(len(self)), axis=0) / np.diff(self.days)[:, None]

    def bending(self) -> Array:
        """The matrix of ``∫ v″² dt``, with each kink spread over the half intervals beside it."""
        kinks = np.diff(self.slopes(), axis=0)
        return kinks.T @ (kinks * (2 / (self.days[2:] - self.days[:-2]))[:, None])

    def ends(self) -> Array:
        """The matrix of ``v(0)² + v(end)²``."""
        return np.diag(np.isin(self.days, self.days[[0, -1]]).astype(float))


def _assemble(own: Array, shared: Array) -> Array:
    return np.diag(np.append(own, 0) + np.append(0, own)) + np.diag(shared, 1) + np.diag(shared, -1)

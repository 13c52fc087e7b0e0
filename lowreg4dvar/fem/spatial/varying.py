"""The values of a parameter that is a field, a history, or a field that changes in time.

``Varying`` holds the numbers. ``VaryingSymbol`` puts them into the forms, as a function or a constant that is
updated whenever the model's clock moves.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import ufl
from dolfinx import fem

from ...optim.space import Array
from .dofs import Dofs


@dataclass(frozen=True, eq=False)
class Varying:
    """A varying parameter's values. It is linear in time between its knots, and a finite element in space.

    Attributes:
        values: ``[knot, entry]``. A history has one entry, which is the same on every rank.
        clock: the time of each knot; None if the parameter never changes.
        dofs: those of a field; None for a history.
        sign: if it is not 0, the parameter is ``sign · exp(values)``.
        sensors: those whose records have given it its mean.
    """

    values: Array
    clock: Array | None
    dofs: Dofs | None
    sign: float = 0.0
    sensors: tuple[str, ...] = ()

    def at(self, time: float, by_knot: Array | None = None) -> Array:
        """Interpolate the values, or another array with a row for each knot, at one time."""
        rows = self.values if by_knot is None else by_knot
        if self.clock is None:
            return rows[0]
        after = int(np.clip(np.searchsorted(self.clock, time), 1, len(self.clock) - 1))
        share = np.clip((time - self.clock[after - 1]) / (self.clock[after] - self.clock[after - 1]), 0, 1)
        return (1 - share) * rows[after - 1] + share * rows[after]

    def between(self, first: int, last: int) -> Self:
        """Return the values from one knot to another."""
        if self.clock is None:
            return self
        return replace(self, values=self.values[first : last + 1], clock=self.clock[first : last + 1])

    def physical(self, values: Array) -> Array:
        """Return the parameter itself, from some of the values."""
        return self.sign * np.exp(values) if self.sign else values


class VaryingSymbol:
    """A varying parameter in UFL.

    Attributes:
        terminal: the function or the constant that holds its values at the present time.
        expression: the parameter itself.
    """

    def __init__(self, varying: Varying, mesh: Any) -> None:
        self._varying = varying
        self._time: float | None = None
        dofs = varying.dofs
        self.terminal = dofs.function(varying.values[0]) if dofs else fem.Constant(mesh, varying.values[0, 0])
        self.expression = varying.sign * ufl.exp(self.terminal) if varying.sign else self.terminal

    def set_time(self, time: float) -> None:
        """Put the parameter's values at this time into its function or constant."""
        if time == self._time:
            return
        self._time = time
        values = self._varying.at(time)
        if self._varying.dofs is None:
            self.terminal.value = values[0]
        else:
            self.terminal.x.array[: len(values)] = values
            self.terminal.x.scatter_forward()

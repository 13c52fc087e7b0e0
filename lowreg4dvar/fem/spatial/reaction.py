"""The reaction g(y), with the derivatives that UFL finds for it.

The tangent and adjoint steps need g′, and the exact Hessian g″. A user gives only g.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.classes import Condition
from ufl.corealg.traversal import unique_pre_traversal

from ...inputs.errors import InputError
from ...optim.space import Array
from .coefficients import Coefficient, Symbols, contains, is_uniform
from .dofs import Dofs
from .pointwise import pointwise


class Reaction:
    """g, g′ and g″ at the points of an integration rule.

    Attributes:
        state: the symbol of the state in g.
        affine: g is ``c · state + d``.
        kinked: g or g′ switches between branches as the state changes.
        smooth: it is not kinked, and g″ exists at zero on this rank.
        uniform: g is the same at every point.
        varies: g depends on time.
    """

    def __init__(self, reaction: Coefficient, points: Dofs, symbols: Symbols) -> None:
        state = ufl.Coefficient(points.space)
        value = symbols.scalar(reaction, state=state)
        if isinstance(reaction, str) and "state" not in reaction and "y" in reaction:
            raise InputError(
                f"{reaction!r} does not depend on the solution, whose name is 'state' (y is a coordinate). "
                "Write it like '2*atan(state)', or move it to the source."
            )
        slope = expand_derivatives(ufl.diff(value, state))
        second_derivative = expand_derivatives(ufl.diff(slope, state))
        self._symbols = symbols
        self._points = points
        self._value = value
        self.state = state
        self._derivatives = [pointwise(e, points, symbols, state) for e in (value, slope, second_derivative)]
        switches = (node for node in unique_pre_traversal(slope + value) if isinstance(node, Condition))
        self.kinked = any(contains(switch, state) for switch in switches)
        self.smooth = not self.kinked and bool(np.isfinite(self._derivatives[2](np.float64(0))).all())
        self.affine = not self.kinked and not contains(slope, state)
        self.uniform = is_uniform(ufl.replace(value, {state: symbols.t}))
        self.varies = symbols.varies(value)

    def slope(self, parameter: str) -> Any:
        """Return the derivative of g in a parameter, in UFL."""
        return self._symbols.derivative(self._value, parameter)

    def derivative(self, parameter: str) -> Callable[[Array, float], Array] | None:
        """Return g's derivative in a parameter, as a function of the state's values and the time.

        It is None if g does not depend on that parameter.
        """
        slope = self.slope(parameter)
        if self._symbols.is_zero(slope):
            return None
        evaluate = pointwise(slope, self._points, self._symbols, self.state)

        def at(values: Array, time: float) -> Array:
            self._symbols.set_time(time)
            return np.nan_to_num(evaluate(values))  # such as 0 · log 0, from an unknown power

        return at

    def __call__(self, values: Array | np.float64, time: float, derivative: int = 0) -> Array:
        """Return g, g′ or g″ at these values of the state, for a ``derivative`` of 0, 1 or 2."""
        if self.varies:
            self._symbols.set_time(time)
        result = self._derivatives[derivative](values)
        if derivative and not np.isfinite(result).all():
            # The chain rule gives 0 · ∞ for such as max(y, 0)^1.5. g′ is then 0; g″ only steers.
            result = np.where(np.isnan(result) if derivative == 1 else ~np.isfinite(result), 0.0, result)
        return result

"""Scalar UFL expressions as NumPy functions of the values at a space's dofs.

A reaction is evaluated at every step of every sweep, and a compiled ``Expression`` would visit each
node once for each of its cells.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from dolfinx import fem
from ufl import classes

from ...inputs.errors import InputError
from ...inputs.formula import NUMPY
from ...optim.space import Array
from .coefficients import Symbols, contains
from .dofs import Dofs

_SAME_NAME = "Abs Sqrt Exp Sin Cos Tan Sinh Cosh Tanh Asin Acos Atan Atan2 Erf LT LE GT GE EQ NE"
_OPERATIONS: dict[type, Callable[..., Any]] = {
    classes.Sum: np.add,
    classes.Product: np.multiply,
    classes.Division: np.divide,
    classes.Power: lambda base, power: np.asarray(base) ** power,
    classes.Ln: np.log,
    classes.Real: np.real,
    classes.MinValue: np.minimum,
    classes.MaxValue: np.maximum,
    classes.Conditional: np.where,
    classes.AndCondition: np.logical_and,
    classes.OrCondition: np.logical_or,
    classes.NotCondition: np.logical_not,
    **{getattr(classes, name): NUMPY[name.lower()] for name in _SAME_NAME.split()},
}


def pointwise(expression: Any, dofs: Dofs, symbols: Symbols, state: Any = None) -> Callable[..., Array]:
    """Return a function that evaluates a UFL expression at the dofs, with NumPy.

    It takes the values of ``state`` there, if that symbol is given, and uses the time that ``symbols`` shows
    when it is called.
    """

    def translate(node: Any) -> Callable[[Any], Any]:
        if node is state:
            return lambda values: values
        if type(node) in _OPERATIONS:
            operation = _OPERATIONS[type(node)]
            operands = [translate(o) for o in node.ufl_operands]
            return lambda values: operation(*[operand(values) for operand in operands])
        if isinstance(node, fem.Constant):
            return lambda _: node.value
        if isinstance(node, fem.Function) and node.ufl_element() == dofs.space.ufl_element():
            return lambda _: node.x.array[: dofs.size].copy()
        if isinstance(node, fem.Function) and node.function_space == dofs.space:
            return lambda _: node.x.array[: dofs.size].copy()
        if isinstance(node, classes.ConstantValue):
            fixed: Any = float(node)
        elif isinstance(node, classes.Indexed) and isinstance(
            node.ufl_operands[0], classes.SpatialCoordinate
        ):
            fixed = dofs.coordinates[int(node.ufl_operands[1][0])]
        elif state is not None and contains(node, state):
            raise InputError(
                f"applies {type(node).__name__} to the state. Use scalar functions of its value."
            )
        else:
            interpolate = dofs.interpolator(node)
            if symbols.varies(node):
                return lambda _: interpolate()
            fixed = interpolate()
        return lambda _: fixed

    root = translate(expression)
    translate = None  # type: ignore[assignment]  # it refers to itself, and would keep communicators alive

    def evaluate(values: Array | None = None) -> Array:
        with np.errstate(all="ignore"):
            result = root(values)
        return result if np.ndim(result) else np.full(dofs.size, result, dtype=float)

    return evaluate

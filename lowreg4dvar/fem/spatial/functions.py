"""Coefficients that are Python functions of UFL symbols.

Arguments go by position, so nothing but a name shows that a function expects another symbol than it gets.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import ufl
from ufl.corealg.traversal import unique_pre_traversal

from ...inputs.errors import InputError
from ...inputs.formula import STATE_DEPENDENCE

_STATE_NAMES = ("state", "u", "y")
#: For the place and the time, the names that plainly mean something else. The state may have any name.
_MISNOMERS = {"x": (*_STATE_NAMES, "t", "time"), "t": (*_STATE_NAMES, "x", "z")}
_MEANINGS = {"x": "the vector of coordinates", "t": "the time"}


def call(
    function: Callable[..., Any], symbols: Mapping[str, Any], parameters: Mapping[str, Any], notes: list[str]
) -> Any:
    """Call a user's function with as many of the symbols as it takes, and the parameters that it names.

    Args:
        symbols: x and t, after the state if the function is a reaction.
        notes: gains a sentence if the function may have mistaken the coordinates for a number.
    """
    forms = "(y) or (y, x, t), for the one state y" if "state" in symbols else "(x) or (x, t)"
    usage = f"Its arguments are {forms}, then any parameters. The coordinates are x[0], x[1] and x[2]."
    try:
        arguments = inspect.signature(function).parameters.values()
    except ValueError:
        raise InputError("is a built-in function. Use ufl.sin, not numpy.sin.") from None
    named = {each.name: parameters[each.name] for each in arguments if each.name in parameters}
    required = [
        each.name
        for each in arguments
        if each.name not in named and each.default is each.empty and each.kind != each.VAR_KEYWORD
    ]
    names = dict(zip(symbols, required, strict=False))
    for symbol, name in names.items():
        if name in _MISNOMERS.get(symbol, ()):
            only = f" {STATE_DEPENDENCE}" * ("state" not in symbols)
            raise InputError(
                f"its argument '{name}' would be {_MEANINGS[symbol]}. {usage}{only * (name in _STATE_NAMES)}"
            )
    if len(required) > len(symbols):
        raise InputError(f"its argument '{required[len(symbols)]}' is no parameter of the model. {usage}")
    try:
        result = function(*[symbols[symbol] for symbol in names], **named)
    except (TypeError, AttributeError) as error:
        raise InputError(f"fails on UFL symbols ({error}). Use ufl.sin, not numpy.sin. {usage}") from None
    except (ValueError, IndexError, ArithmeticError, NotImplementedError) as error:
        raise InputError(f"fails on UFL symbols ({error}). {usage}") from None
    if names.get("x", "x") != "x" and _squares(result, symbols["x"]):
        notes.append(
            f"A function's argument '{names['x']}' is the vector of coordinates, so its square is the "
            "squared distance from the origin. If that is meant, name it x."
        )
    return result


def _squares(expression: Any, vector: Any) -> bool:
    """Say whether it holds ``vector**2``, the one arithmetic by which UFL turns a vector into a number."""
    return isinstance(expression, ufl.core.expr.Expr) and any(
        isinstance(node, ufl.classes.Inner) and all(operand is vector for operand in node.ufl_operands)
        for node in unique_pre_traversal(expression)
    )

"""Copies of coefficients that nothing outside the model can change.

A model assembles some terms once, some at every step, and all again for other parameters or a forecast. If it
kept the user's objects, a later change to one would reach some of those terms and miss the others.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.corealg.traversal import traverse_unique_terminals

from ...inputs.readings import Interpolated, Record
from .functions import call


def snapshot(value: Any, symbols: Collection[Any] = ()) -> Any:
    """Return a coefficient with the present values of this one. The model's own ``symbols`` stay shared."""

    def frozen(leaf: Any) -> Any:
        if isinstance(leaf, ufl.core.expr.Expr):
            return _with_copies(leaf, symbols)
        if isinstance(leaf, Record):
            return deepcopy(leaf)
        if isinstance(leaf, Interpolated):
            return Interpolated(deepcopy(leaf.points), snapshot(leaf.values, symbols))
        return Traced(leaf) if callable(leaf) else leaf

    return _map_leaves(frozen, value)


class Traced:
    """A Python function that is called once. Later calls put their symbols into the first one's result."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._symbols: dict[str, Any] = {}
        self._notes: list[str] = []
        self._result: Any = None

    def __call__(self, symbols: Mapping[str, Any], parameters: Mapping[str, Any], notes: list[str]) -> Any:
        """Return the function's value at these symbols. The arguments are those of ``functions.call``."""
        given = {**symbols, **parameters}
        if not self._symbols:
            self._result = snapshot(
                call(self._function, symbols, parameters, self._notes), _terminals(given.values())
            )
            self._symbols = given
        notes.extend(self._notes)
        renamed = {old: given[name] for name, old in self._symbols.items() if name != "x"}
        return _map_leaves(
            lambda leaf: ufl.replace(leaf, renamed) if isinstance(leaf, ufl.core.expr.Expr) else leaf,
            self._result,
        )


def _terminals(expressions: Iterable[Any]) -> list[Any]:
    return [terminal for each in expressions for terminal in traverse_unique_terminals(each)]


def _map_leaves(change: Callable[[Any], Any], value: Any) -> Any:
    """Apply a change to each entry of nested lists, arrays and dicts, which are copied."""
    if isinstance(value, Mapping):
        return {tag: _map_leaves(change, entry) for tag, entry in value.items()}
    if isinstance(value, np.ndarray):
        return _map_leaves(change, value.tolist())
    if isinstance(value, list | tuple):
        return [_map_leaves(change, entry) for entry in value]
    return change(value)


def _with_copies(expression: Any, symbols: Collection[Any]) -> Any:
    mutable = [
        terminal
        for terminal in traverse_unique_terminals(expression)
        if isinstance(terminal, fem.Constant | fem.Function) and not any(terminal is own for own in symbols)
    ]
    # In the order of their making, which is the same on every rank and keeps the compiled forms' signatures.
    copies = {terminal: _copy(terminal) for terminal in sorted(mutable, key=lambda each: each.count())}
    return ufl.replace(expression, copies) if copies else expression


def _copy(terminal: fem.Constant | fem.Function) -> fem.Constant | fem.Function:
    if isinstance(terminal, fem.Function):
        return terminal.copy()
    return fem.Constant(terminal.ufl_domain(), terminal.value.copy())

"""Formulas, parsed against a list of allowed operations. Nothing in them is run as Python.

Python's parser makes the tree, and only the nodes that mathematics needs are accepted. So a case file from a
stranger cannot run code. One tree is evaluated with NumPy's operations on arrays, or with UFL's on symbols.
"""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from .errors import InputError, suggestion

# Limits on a formula's characters and its nesting, which keep Python's parser and UFL from overflowing.
_MAX_LENGTH = 10_000
_MAX_DEPTH = 100
_TOO_DEEP = f"nests more than {_MAX_DEPTH} operations. Simplify it, or group a long sum's terms in brackets."

STATE_DEPENDENCE = (
    "Only the reaction may depend on the state: other coefficients that do are not supported. Give it as a "
    "function of place and time, and allow for the difference with a model error."
)
ONE_EQUATION = "The state is one scalar field: systems of equations are not supported."

_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "²": "^2", "³": "^3"})

type Operations = Mapping[str, Callable[..., Any]]


def _erf(value: Any) -> Any:
    from scipy.special import erf

    return erf(value)


def _truth(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda left, right: 1.0 * compare(left, right)


_UNARY = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt abs sign"
_ARITY = dict.fromkeys([*_UNARY.split(), "erf"], 1) | {"atan2": 2, "pow": 2, "min": 2, "max": 2, "where": 3}
_ALIASES = {"ln": "log", "arctan": "atan", "arcsin": "asin", "arccos": "acos", "arctan2": "atan2"}
_CONSTANTS = {"pi": math.pi, "e": math.e}
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"}
_COMPARISONS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}

#: Every operation that a formula can hold, on arrays. A condition is 1 where it holds and 0 elsewhere.
NUMPY: Operations = {
    **{name: getattr(np, name) for name in [*_UNARY.split(), "atan2", "pow"]},
    **{name: _truth(getattr(operator, name)) for name in _COMPARISONS.values()},
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
    "erf": _erf,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
}


@dataclass(frozen=True)
class _Call:
    operation: str
    arguments: tuple["_Node", ...]


type _Node = float | str | _Call


class Formula:
    """Arithmetic on named variables.

    Attributes:
        variables: the names that it uses.
    """

    def __init__(self, text: str, names: Iterable[str]) -> None:
        self.text = text
        self._names = tuple(names)
        self.variables: set[str] = set()
        if len(text) > _MAX_LENGTH:
            raise self._error(f"is longer than {_MAX_LENGTH:,} characters. Shorten it.")
        source = " ".join(
            text.translate(_TYPOGRAPHY).replace("^", "**").replace("&", " and ").replace("|", " or ").split()
        )
        if stray := set(source) & set("#\"'\\"):
            raise self._error(f"holds the character {min(stray)}. Remove it.")
        try:
            with warnings.catch_warnings(action="ignore"):  # Python's own, as about 1if
                tree = ast.parse(source, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            if isinstance(error, RecursionError | MemoryError) or "too many nested" in str(error):
                raise self._error(_TOO_DEEP) from None
            raise self._error(
                "cannot be read. Check its brackets; write products with *, equality with ==, and |x| as "
                "abs(x)."
            ) from None
        self._root = self._translate(tree.body, 0)

    def evaluate(self, values: Mapping[str, Any], operations: Operations = NUMPY) -> Any:
        """Return the formula's value at these values of its variables.

        Other ``operations``, such as UFL's, make it a symbolic expression.
        """

        def visit(node: _Node) -> Any:
            if isinstance(node, _Call):
                return operations[node.operation](*map(visit, node.arguments))
            return values[node] if isinstance(node, str) else node

        with np.errstate(all="ignore"):
            return visit(self._root)

    def _error(self, problem: str) -> InputError:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return InputError(f"the formula {shown!r} {problem}")

    def _call(self, operation: str, *arguments: _Node) -> _Node:
        """A call, or its value where the arguments are numbers."""
        if not all(isinstance(argument, float) for argument in arguments):
            return _Call(operation, arguments)
        with np.errstate(all="ignore"):
            return self._finite(NUMPY[operation](*arguments))

    def _finite(self, number: Any) -> float:
        if not abs(number) < 1e308:
            raise self._error("holds a number that is not finite. Look for 1/0 or a root of a negative.")
        return float(number)

    def _translate(self, node: ast.expr, depth: int) -> _Node:
        if depth > _MAX_DEPTH:
            raise self._error(_TOO_DEEP)

        def inner(*children: ast.expr) -> list[_Node]:
            return [self._translate(child, depth + len(children)) for child in children]

        def fold(operation: str, terms: Iterable[_Node]) -> _Node:
            return reduce(lambda left, right: self._call(operation, left, right), terms)

        match node:
            case ast.Constant(value=int() | float() as number):
                return self._finite(number)
            case ast.Name(id=name) if name in self._names:
                self.variables.add(name)
                return name
            case ast.Name(id=name) if name in _CONSTANTS:
                return _CONSTANTS[name]
            case ast.Name(id="state"):
                raise self._error(f"uses the state. {STATE_DEPENDENCE}")
            case ast.Subscript(ast.Name(id="state")):
                raise self._error(f"takes a component of the state. {ONE_EQUATION}")
            case ast.Name(id=name):
                choices = [*self._names, *_CONSTANTS]
                raise self._error(f"uses the unknown name '{name}'. {suggestion(name, choices)}")
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return self._call(_ARITHMETIC[type(op)], *inner(left), *inner(right))
            case ast.UnaryOp(ast.USub() | ast.UAdd() as op, operand):
                return self._call("mul", -1.0 if isinstance(op, ast.USub) else 1.0, *inner(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return self._call("eq", *inner(operand), 0.0)
            case ast.BoolOp(op, terms):
                holds = [self._call("ne", term, 0.0) for term in inner(*terms)]
                return fold("min" if isinstance(op, ast.And) else "max", holds)
            case ast.Compare(first, ops, rest) if all(type(op) in _COMPARISONS for op in ops):
                sides = inner(first, *rest)
                links = [self._call(_COMPARISONS[type(op)], *sides[i : i + 2]) for i, op in enumerate(ops)]
                return fold("min", links)
            case ast.IfExp(condition, then, otherwise):
                return self._call("where", *inner(condition, then, otherwise))
            case ast.Call(ast.Name(id=name), arguments, []):
                name = _ALIASES.get(name, name)
                if name not in _ARITY:
                    raise self._error(f"calls the unknown function '{name}'. {suggestion(name, _ARITY)}")
                if name in ("min", "max") and len(arguments) > 2:
                    return fold(name, inner(*arguments))
                if len(arguments) != _ARITY[name]:
                    raise self._error(f"gives {name} {len(arguments)} arguments. It takes {_ARITY[name]}.")
                return self._call(name, *inner(*arguments))
        raise self._error("holds something other than numbers, names, + - * / ^, comparisons and functions.")

"""A user's matrix or function, checked and made a ``Map``."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from ...inputs.errors import InputError
from ...optim.space import Array, Operator
from .layout import Layout, as_numbers
from .maps import Linearised, Map

_STEP = 6e-6  # the cube root of rounding, which suits central differences


@dataclass(frozen=True)
class Given:
    """What was given for the steps or for the readings.

    Attributes:
        names: of the two arguments.
        count: of the entries in a result.
        total: adds the ranks' shares, where the result is whole.
        vectorised: whether the function takes all rows of a block at once.
    """

    function: Any
    jacobian: Any
    names: tuple[str, str]
    count: int
    layout: Layout
    total: Operator
    vectorised: bool = False

    def maps(self) -> Callable[[int], Map]:
        """The map for each level."""
        name, jacobian_name = self.names
        if not callable(self.function) or hasattr(self.function, "shape"):
            if self.jacobian is not None:
                raise InputError(f"{name} is a matrix, and so its own Jacobian. Leave out {jacobian_name}.")
            constant = self._linear(name, self.function)
            return lambda _: constant
        if isinstance(self.jacobian, str) and self.jacobian == "differences":
            if self.layout.parted:
                raise InputError(f"differences need the whole state on one rank. Give {jacobian_name}.")
        elif not (self.jacobian is None or callable(self.jacobian)):
            raise InputError(f"{jacobian_name} must be a function of (state, level), or 'differences'.")
        return self._at

    def _at(self, level: int) -> Map:
        def apply(block: Array) -> Array:
            if self.vectorised:
                results = list(np.array(self.function(block.copy(), level), dtype=float, ndmin=2))
                self.layout.require(
                    len(results) == len(block), f"{self.names[0]} must return a row for each of its states."
                )
            else:
                results = [np.array(self.function(row.copy(), level), dtype=float, ndmin=1) for row in block]
            wrong = [result.shape for result in results if result.shape != (self.count,)]
            self.layout.require(
                not wrong,
                f"{self.names[0]} must return a vector of {self.count} numbers, and gave the shape "
                f"{wrong[0] if wrong else None}.",
            )
            return self.total(np.array(results))

        def linearise(state: Array) -> Linearised:
            @cache
            def slope() -> Linearised:
                return self._linear(self.names[1], self._jacobian(apply, state, level)).linearise(state)

            return Linearised(
                apply(state[None])[0],
                lambda block: slope().tangent(block),
                lambda block: slope().adjoint(block),
            )

        return Map(apply, linearise)

    def _jacobian(self, apply: Operator, state: Array, level: int) -> Any:
        if self.jacobian is None:
            raise InputError(
                f"this method needs the derivative of {self.names[0]}. Give {self.names[1]} as a function "
                "or as 'differences', or use ensemble_filter."
            )
        if callable(self.jacobian):
            return self.jacobian(state.copy(), level)
        lengths = _STEP * np.maximum(np.abs(state), 1)
        return (apply(state + np.diag(lengths)) - apply(state - np.diag(lengths))).T / (2 * lengths)

    def _linear(self, name: str, matrix: Any) -> Map:
        if not (sparse.issparse(matrix) or hasattr(matrix, "rmatvec")):
            matrix = as_numbers(name, matrix)
        shape = self.count, self.layout.size
        self.layout.require(
            matrix.shape == shape, f"{name} must be a matrix of the shape {shape}, not {matrix.shape}."
        )
        return Map.of_matrix(matrix, self.total)

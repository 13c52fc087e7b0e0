"""A map from states, with its derivative: one step of a model, or what the sensors read.

The filters apply it to a batch of states, with one in each row. The variational methods and the extended
Kalman filter linearise it at one state, and use its tangent and its adjoint.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...optim.space import Array, Operator, identity


@dataclass(frozen=True)
class Linearised:
    """A map at one state: its value there, and its tangent and its adjoint, which act on batches."""

    value: Array
    tangent: Operator
    adjoint: Operator


@dataclass(frozen=True)
class Map:
    """A function of the state that can be linearised.

    Attributes:
        apply: evaluates it on each row of a batch.
        linearise: returns its value and its derivative at one state.
        linear: its derivative is the same everywhere. It may have a constant part.
    """

    apply: Operator
    linearise: Callable[[Array], Linearised]
    linear: bool = False

    @classmethod
    def of_matrix(cls, matrix: Any, total: Operator = identity) -> "Map":
        """Return the product with a matrix.

        ``total`` sums the ranks' shares, if the result is to be whole.
        """

        def apply(block: Array) -> Array:
            return total((matrix @ block.T).T)

        def adjoint(block: Array) -> Array:
            return (matrix.T @ block.T).T

        return cls(apply, lambda state: Linearised(apply(state[None])[0], apply, adjoint), linear=True)

    def only(self, kept: Array) -> "Map":
        """Return the map that gives only the entries of the result that a mask selects."""
        if kept.all():
            return self

        def padded(block: Array) -> Array:
            full = np.zeros((len(block), len(kept)))
            full[:, kept] = block
            return full

        def linearise(state: Array) -> Linearised:
            full = self.linearise(state)
            return Linearised(
                full.value[kept],
                lambda block: full.tangent(block)[:, kept],
                lambda block: full.adjoint(padded(block)),
            )

        return Map(lambda block: self.apply(block)[:, kept], linearise, self.linear)

"""A map from states, with its derivative: one step of a model, or what the sensors read."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...optim.space import Array, Operator, identity


@dataclass(frozen=True)
class Linearised:
    """A map at one state: its value there, and its tangent and adjoint on blocks."""

    value: Array
    tangent: Operator
    adjoint: Operator


@dataclass(frozen=True)
class Map:
    """``apply`` takes a block and ``linearise`` a vector. A ``linear`` map may have a constant part."""

    apply: Operator
    linearise: Callable[[Array], Linearised]
    linear: bool = False

    @classmethod
    def of_matrix(cls, matrix: Any, total: Operator = identity) -> "Map":
        """``total`` adds the ranks' shares, where the result is whole."""

        def apply(block: Array) -> Array:
            return total((matrix @ block.T).T)

        def adjoint(block: Array) -> Array:
            return (matrix.T @ block.T).T

        return cls(apply, lambda state: Linearised(apply(state[None])[0], apply, adjoint), linear=True)

    def only(self, kept: Array) -> "Map":
        """With the entries of the result that a mask selects."""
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

"""Hilbert spaces whose vectors are this rank's NumPy arrays.

A *vector* is an array of shape ``(n,)``; a *block* stacks vectors as the rows of a ``(k, n)`` array.
A *derivative* lives in the dual space, and the Riesz map turns it into a *gradient*.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

type Array = NDArray[Any]
type Operator = Callable[[Array], Array]


def identity(vector: Array) -> Array:
    return vector


@dataclass(frozen=True)
class Space:
    """An inner product ``(a, b) = ⟨gram(a), b⟩``; Euclidean and serial by default.

    Attributes:
        gram: vector → derivative, such as a product with the mass matrix.
        riesz: derivative → vector, the inverse of ``gram``.
        comm: an mpi4py communicator, if each rank holds a part of every vector.
    """

    gram: Operator = identity
    riesz: Operator = identity
    comm: Any = None

    @classmethod
    def weighted(cls, weights: ArrayLike, comm: Any = None) -> Self:
        """The inner product ``Σ weights · a · b``."""
        diagonal = np.asarray(weights, dtype=float)
        return cls(lambda vector: vector * diagonal, lambda derivative: derivative / diagonal, comm)

    @property
    def _distributed(self) -> bool:
        return self.comm is not None and self.comm.size > 1

    def sum(self, local: Any) -> Any:
        """Add a number or an array over the ranks."""
        return self.comm.allreduce(local) if self._distributed else local

    def max(self, local: Any) -> Any:
        """The entrywise maximum of a number or an array over the ranks."""
        return self.comm.allreduce(local, op=np.maximum) if self._distributed else local

    def once[T](self, compute: Callable[[], T]) -> T:
        """Compute on one rank and share, so that all agree to the last bit and on eigenvectors' signs."""
        if not self._distributed:
            return compute()
        outcome: Any = None
        if self.comm.rank == 0:
            try:
                outcome = compute()
            except (ValueError, ArithmeticError) as error:
                outcome = error
        outcome = self.comm.bcast(outcome)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def pair(self, derivative: Array, vector: Array) -> Any:
        """``⟨derivative, vector⟩``; for blocks, the array of all such pairings."""
        return self.sum(derivative @ vector.T)

    def norm(self, vector: Array) -> float:
        """Of a vector."""
        return float(np.sqrt(abs(self.pair(self.gram(vector), vector))))

    def dual_norm(self, derivative: Array) -> float:
        """Of a derivative: the norm of its gradient."""
        return float(np.sqrt(abs(self.pair(derivative, self.riesz(derivative)))))


def is_first_rank(space: Space) -> bool:
    """Return whether this is the rank that stores the values which all ranks share."""
    return space.comm is None or space.comm.rank == 0

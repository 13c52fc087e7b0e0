"""Hilbert spaces whose vectors are this rank's NumPy arrays.

A *vector* is an array of shape ``(n,)``, and a *batch* stacks vectors as the rows of a ``(k, n)`` array. A
*derivative* holds an objective's partial derivatives, and lies in the dual space. The Riesz map turns it into
a *gradient*. Keeping the two apart makes a solver's iterations independent of the mesh.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

type Array = NDArray[Any]
type Operator = Callable[[Array], Array]


def identity(vector: Array) -> Array:
    """Return the vector unchanged."""
    return vector


@dataclass(frozen=True)
class Space:
    """The inner product in which an optimiser works, and the ranks over which its vectors are spread.

    The inner product of a and b is ``gram(a) · b``, summed over the ranks. By default it is Euclidean and
    serial. A *derivative* is an array of partial derivatives, and ``riesz`` turns it into the gradient.

    Attributes:
        gram: the product with the inner product's matrix, such as a mass matrix.
        riesz: the product with that matrix's inverse, which is the Riesz map.
        comm: an mpi4py communicator, if each rank holds a part of every vector.
    """

    gram: Operator = identity
    riesz: Operator = identity
    comm: Any = None

    @classmethod
    def weighted(cls, weights: ArrayLike, comm: Any = None) -> Self:
        """Return the space with the inner product ``Σ weights · a · b``.

        Args:
            weights: a positive number for each of this rank's entries.
            comm: an mpi4py communicator, if each rank holds a part of every vector.
        """
        diagonal = np.asarray(weights, dtype=float)
        return cls(lambda vector: vector * diagonal, lambda derivative: derivative / diagonal, comm)

    @property
    def _distributed(self) -> bool:
        return self.comm is not None and self.comm.size > 1

    def sum(self, local: Any) -> Any:
        """Return the sum over all ranks of ``local``, a number or an array. Every rank must call it."""
        return self.comm.allreduce(local) if self._distributed else local

    def max(self, local: Any) -> Any:
        """Return the entrywise maximum over all ranks of ``local``. Every rank must call it."""
        if not self._distributed:
            return local
        # A buffer is several times faster than a pickled number, and MPI's own maximum may lose a NaN.
        own = np.asarray(local)
        gathered = np.empty((self.comm.size, *own.shape))
        self.comm.Allgather(own.astype(float, order="C"), gathered)
        return np.maximum.reduce(gathered).astype(own.dtype)

    def once[T](self, compute: Callable[[], T]) -> T:
        """Call a function on the first rank alone, and return its result on every rank.

        All ranks then agree to the last bit, and on the signs of eigenvectors. A ``ValueError`` or an
        ``ArithmeticError`` is raised on all of them.

        Args:
            compute: takes no arguments, and does not communicate.
        """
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
        """Return the dot product of a derivative and a vector, summed over the ranks.

        Either may be a batch with one in each row. The result then has an axis for each batch, with the
        derivatives' first.
        """
        return self.sum(derivative @ vector.T)

    def norm(self, vector: Array) -> float:
        """Return the norm of a vector in this inner product, ``√(gram(vector) · vector)``."""
        return float(np.sqrt(abs(self.pair(self.gram(vector), vector))))

    def dual_norm(self, derivative: Array) -> float:
        """Return the norm of a derivative's gradient, ``√(derivative · riesz(derivative))``."""
        return float(np.sqrt(abs(self.pair(derivative, self.riesz(derivative)))))


def is_first_rank(space: Space) -> bool:
    """Return whether this is the rank that stores the values which all ranks share."""
    return space.comm is None or space.comm.rank == 0

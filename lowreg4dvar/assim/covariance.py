"""Background error covariances."""

from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ..optim.space import Array, Operator


class Covariance(Protocol):
    """B, on vectors and on blocks."""

    def apply(self, derivative: Array) -> Array:
        """B: derivative → vector."""

    def solve(self, vector: Array) -> Array:
        """B⁻¹: vector → derivative."""

    def shifted(self, curvature: Array) -> Operator:
        """Roughly ``(B⁻¹ + Qᵀ diag(curvature) Q)⁻¹``, to precondition with while a ball is active."""

    def colour(self, noise: Array) -> Array:
        """From standard normal entries to a vector whose covariance is B."""


@runtime_checkable
class Restrictable(Protocol):
    """A covariance whose inverse is sparse. Pointwise bounds are fast with one."""

    def restricted(self, curvature: Array | None, held: Array, diagonal: Array | None) -> Operator:
        """Roughly the inverse of ``B⁻¹ + Qᵀ diag(curvature) Q + diagonal`` without the ``held`` entries."""


class DiagonalCovariance:
    """Independent errors with standard deviations ``sigma``."""

    def __init__(self, sigma: ArrayLike) -> None:
        self._sigma = np.asarray(sigma, dtype=float)

    def apply(self, derivative: Array) -> Array:
        """B: derivative → vector."""
        return derivative * self._sigma**2

    def solve(self, vector: Array) -> Array:
        """B⁻¹: vector → derivative."""
        return vector / self._sigma**2

    def shifted(self, curvature: Array) -> Operator:
        """The inverse of ``B⁻¹ + diag(curvature)``."""
        return lambda derivative: derivative / (self._sigma**-2 + curvature)

    def restricted(self, curvature: Array | None, held: Array, diagonal: Array | None) -> Operator:
        """The same with ``diagonal`` added too, on the entries that are not ``held``; zero on the others."""
        variances = ~held / sum((term for term in (curvature, diagonal) if term is not None), self._sigma**-2)
        return lambda derivative: derivative * variances

    def colour(self, noise: Array) -> Array:
        """From standard normal entries to a draw whose covariance is B."""
        return noise * self._sigma

"""The covariances of priors, as operators, and their hyperparameters.

On a mesh a covariance matrix is too large to form. So the algorithms ask only for products with it, with its
inverse and with a square root of it, and any object that offers those is a ``Covariance``.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ..optim.space import Array, Operator


class Covariance(Protocol):
    """The covariance matrix B of a Gaussian prior, known by its products.

    Any object with the methods ``apply``, ``solve`` and ``colour`` serves as a prior of ``assimilate``. Each
    takes this rank's part of a vector, or a batch with a vector in each row, and returns the same shape. A
    fourth method, ``shifted``, is optional there and only saves time. ``FourDVar`` needs it under a
    ``NormBall``.

    A covariance may also name its hyperparameters, so that they can be chosen from the readings. It then has
    a dict ``hyperparameters`` of positive numbers, and a method ``having(**values)`` that returns a copy with
    others.
    """

    def apply(self, derivative: Array) -> Array:
        """Return the product of the covariance B with a vector, or with each row of a batch.

        Args:
            derivative: the vector. In the algorithms it is a derivative of the cost, and the result is a
                step.
        """

    def solve(self, vector: Array) -> Array:
        """Return the product of the precision B⁻¹ with a vector, or with each row of a batch.

        Args:
            vector: such as a departure from the prior's mean. The result is then the derivative of the
                prior's term in the cost.
        """

    def shifted(self, curvature: Array) -> Operator:
        """Return a preconditioner for the prior's precision B⁻¹ plus the Hessian of an L^β constraint.

        Newton's method asks for it while the constraint ``∫ |u|^β ≤ b`` is active. A rough one only costs
        iterations, so returning ``self.apply`` is valid.

        Args:
            curvature: the constraint's second derivative at each of its quadrature points, times the point's
                weight and the Lagrange multiplier.

        Returns:
            A function that multiplies a vector by about ``(B⁻¹ + Qᵀ diag(curvature) Q)⁻¹``. The matrix Q
            evaluates a vector at the quadrature points, and is the identity where those are its entries.
        """

    def colour(self, noise: Array) -> Array:
        """Return the product with a square root C of the covariance, for which ``C Cᵀ = B``.

        Args:
            noise: a vector, or a batch with one in each row. If its entries are independent and standard
                normal, the result is a draw from N(0, B).
        """


@runtime_checkable
class Restrictable(Protocol):
    """A covariance whose inverse is sparse. Pointwise bounds are fast with one."""

    def restricted(self, curvature: Array | None, held: Array, diagonal: Array | None) -> Operator:
        """Return about the inverse of ``B⁻¹ + Qᵀ diag(curvature) Q + diagonal`` on the free entries.

        Args:
            curvature: as for ``Covariance.shifted``, or None.
            held: a mask of the active set, on which the output is zero.
            diagonal: the interior-point method's barrier, or None.
        """


@runtime_checkable
class Tunable(Protocol):
    """A covariance with hyperparameters, which are positive numbers."""

    @property
    def hyperparameters(self) -> Mapping[str, float]:
        """Their present values, by name."""

    def having(self, **values: float) -> Self:
        """Return a copy with other values for some of them."""


def lumped_precision(covariance: Covariance) -> Array | None:
    """Return a diagonal within a small factor of B⁻¹, if the covariance names one as ``lumped``.

    It is infinite where B is zero. A covariance may name one only if the L^β integral is taken at the
    entries themselves, because the constraint's curvature is added to this diagonal.
    """
    if isinstance(covariance, Scaled):
        lumped = lumped_precision(covariance.shape)
        return None if lumped is None else lumped / covariance.sigma**2
    return getattr(covariance, "lumped", None)


def hyperparameters_of(covariance: Covariance) -> dict[str, float]:
    """Return a covariance's hyperparameters by name, or an empty dict if it names none."""
    return dict(covariance.hyperparameters) if isinstance(covariance, Tunable) else {}


def with_hyperparameters(covariance: Covariance, values: Mapping[str, float]) -> Covariance:
    """Return the covariance with those of the values that it names, or itself if they change nothing."""
    present = hyperparameters_of(covariance)
    changes = {name: value for name, value in values.items() if value != present.get(name, value)}
    return covariance.having(**changes) if changes and isinstance(covariance, Tunable) else covariance


def roughly_restricted(covariance: Covariance, free: Array, added: Array | None) -> Operator:
    """Approximate the inverse of ``B⁻¹ + diag(added)`` on the free entries, for a B⁻¹ that is not sparse.

    B is scaled so that the result is right for an entry that is typical, given all the others.
    """
    probe = np.random.default_rng(0).choice([-1.0, 1.0], len(free))
    precision = abs(float(probe @ covariance.solve(probe))) / max(len(free), 1) or 1.0
    added = np.zeros(len(free)) if added is None else added
    kept = free / (1 + added / precision)
    rest = free * (1 - kept) / (added + precision)
    return lambda derivative: kept * covariance.apply(kept * derivative) + rest * derivative


@dataclass(frozen=True, eq=False)
class Scaled:
    """``sigma²`` times a covariance, its *shape*. Copies with other sigmas share the shape's factors."""

    shape: Covariance
    sigma: float

    @property
    def hyperparameters(self) -> dict[str, float]:
        """``sigma`` and those of the shape. A shape that names a sigma of its own keeps that name."""
        return {"sigma": self.sigma} | hyperparameters_of(self.shape)

    def having(self, **values: float) -> Self:
        """Return a copy with other hyperparameters."""
        sigma = self.sigma if "sigma" in hyperparameters_of(self.shape) else values.get("sigma", self.sigma)
        return replace(self, shape=with_hyperparameters(self.shape, values), sigma=sigma)

    def apply(self, derivative: Array) -> Array:
        return self.sigma**2 * self.shape.apply(derivative)

    def solve(self, vector: Array) -> Array:
        return self.shape.solve(vector) / self.sigma**2

    def colour(self, noise: Array) -> Array:
        return self.sigma * self.shape.colour(noise)

    def shifted(self, curvature: Array) -> Operator:
        return self._times_variance(self.shape.shifted(self.sigma**2 * curvature))

    def restricted(self, curvature: Array | None, held: Array, diagonal: Array | None) -> Operator:
        assert isinstance(self.shape, Restrictable)
        curvature, diagonal = (
            None if term is None else self.sigma**2 * term for term in (curvature, diagonal)
        )
        return self._times_variance(self.shape.restricted(curvature, held, diagonal))

    def _times_variance(self, operator: Operator) -> Operator:
        return lambda derivative: self.sigma**2 * operator(derivative)


class Known:
    """The covariance of an unknown that is held at its mean."""

    def apply(self, derivative: Array) -> Array:
        return np.zeros(derivative.shape)

    solve = colour = apply

    def shifted(self, curvature: Array) -> Operator:
        return self.apply


class DiagonalCovariance:
    """A ``Covariance`` of independent errors, ``B = diag(sigma²)``.

    Args:
        sigma: the standard deviation of each entry of this rank's vector, or one for all.
    """

    def __init__(self, sigma: ArrayLike) -> None:
        self._sigma = np.asarray(sigma, dtype=float)

    def apply(self, derivative: Array) -> Array:
        """Return a vector, or each row of a batch, times the variances ``sigma²``."""
        return derivative * self._sigma**2

    def solve(self, vector: Array) -> Array:
        """Return a vector, or each row of a batch, divided by the variances ``sigma²``."""
        return vector / self._sigma**2

    def shifted(self, curvature: Array) -> Operator:
        """Return a function that multiplies by the inverse of ``diag(1 / sigma² + curvature)``.

        Args:
            curvature: what an active L^β constraint adds to the Hessian's diagonal at each entry.
        """
        return lambda derivative: derivative / (self._sigma**-2 + curvature)

    def restricted(self, curvature: Array | None, held: Array, diagonal: Array | None) -> Operator:
        """Return a preconditioner for the entries that no bound holds. Its output is zero on the others.

        Args:
            curvature: what an active L^β constraint adds to the Hessian's diagonal, or None.
            held: a mask of the active set, which is the entries that stay on their bounds.
            diagonal: a further addition to the diagonal, such as an interior-point method's barrier, or None.

        Returns:
            A function that divides the free entries by ``1 / sigma² + curvature + diagonal``.
        """
        variances = ~held / sum((term for term in (curvature, diagonal) if term is not None), self._sigma**-2)
        return lambda derivative: derivative * variances

    def colour(self, noise: Array) -> Array:
        """Return ``noise`` times ``sigma``, which turns standard normal entries into a draw from N(0, B)."""
        return noise * self._sigma

"""The covariances of priors, as operators, and their hyperparameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ..optim.space import Array, Operator


class Covariance(Protocol):
    """A prior's covariance B, as products with this rank's part of a vector or of each row of a batch.

    A covariance may also name its hyperparameters, so that they can be chosen from the readings. It then has
    a dict ``hyperparameters`` of positive numbers, and a method ``having(**values)`` that returns a copy with
    others.
    """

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


@runtime_checkable
class Tunable(Protocol):
    """A covariance with hyperparameters, which are positive numbers."""

    @property
    def hyperparameters(self) -> Mapping[str, float]:
        """Their present values, by name."""

    def having(self, **values: float) -> Self:
        """Return a copy with other values for some of them."""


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

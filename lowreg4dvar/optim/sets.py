"""Feasible sets: a box, and the ball ``∫ |u|^β ≤ b``."""

from dataclasses import dataclass, field

import numpy as np

from .space import Array, Operator, Space, identity

_MARGIN = 1e-3


@dataclass(frozen=True)
class Box:
    """The bounds ``lower ≤ x ≤ upper`` on each entry of a vector, as a feasible set for ``minimise``.

    Attributes:
        lower: one number for all entries, or one for each of this rank's. It may be −∞.
        upper: the upper bounds in the same form. They may be ∞.
    """

    lower: Array | float = -np.inf
    upper: Array | float = np.inf

    def __post_init__(self) -> None:
        for side in ("lower", "upper"):
            object.__setattr__(self, side, np.asarray(getattr(self, side), dtype=float))
        crossed = np.flatnonzero(~np.less_equal(self.lower, self.upper))
        if crossed.size:
            raise ValueError(f"The box is empty at entry {crossed[0]}: it needs lower ≤ upper.")

    def project(self, x: Array) -> Array:
        """Return the point of the box that is nearest to ``x``, by clipping each entry."""
        return np.clip(x, self.lower, self.upper)

    def active(self, x: Array, derivative: Array, epsilon: float = 0.0) -> Array:
        """Return a mask of the binding set: the entries at a bound that descent would push further out.

        An entry whose two bounds are equal is always in it.

        Args:
            x: a point of the box.
            derivative: the objective's derivative there.
            epsilon: an entry within this distance of a bound counts as on it, as in the thesis's §5.2.4. The
                distance is at most a thousandth of the entry's range.
        """
        width = np.subtract(self.upper, self.lower)
        reach = np.minimum(epsilon, _MARGIN * np.where(np.isfinite(width), width, 1.0))
        at_lower = (x <= self.lower + reach) & (derivative > 0)
        at_upper = (x >= self.upper - reach) & (derivative < 0)
        return at_lower | at_upper | (width == 0)


@dataclass(frozen=True)
class Quadrature:
    """The quadrature rule ``∫ f(u) dx ≈ Σ weights · f(Q u)`` with which a ``NormBall`` integrates.

    By default it is the plain sum over a vector's entries. Each rank holds its own points.

    Attributes:
        weights: one for each quadrature point, or one for all.
        values: the product with Q, which takes a vector to its function's values at the points.
        spread: the product with the transpose Qᵀ, which takes values at the points to a derivative.
    """

    weights: Array | float = 1.0
    values: Operator = identity
    spread: Operator = identity


@dataclass(frozen=True)
class NormBall:
    """The constraint ``∫ |x|^β ≤ bound``, as a feasible set for ``minimise``.

    It is a ball in the norm of L^β, and the thesis's admissible set (3.5).

    Attributes:
        exponent: β, which is above 1.
        bound: the largest integral that is allowed.
        quadrature: how to integrate; by default, as the sum over the entries.
        penalty: with an infinite bound, the weight with which the integral is added to the objective instead.
    """

    exponent: float
    bound: float
    quadrature: Quadrature = field(default_factory=Quadrature)
    penalty: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        bounded = 0 < self.bound < np.inf and self.penalty == 0
        penalised = self.bound == np.inf and 0 < self.penalty < np.inf
        if not (1 < self.exponent < np.inf and (bounded or penalised)):
            raise ValueError(
                "A ball needs a finite exponent above 1 and a finite bound above 0, or an infinite bound "
                "with a penalty above 0."
            )

    def integral(self, x: Array, space: Space) -> float:
        """Return ``∫ |x|^β``, which the ball bounds. β is its ``exponent``.

        Args:
            x: this rank's part of a vector.
            space: sums the integral over the ranks.
        """
        return self.integrate(self.quadrature.values(x), space)

    def derivative(self, x: Array) -> Array:
        """Return the partial derivatives of ``∫ |x|^β`` in this rank's entries of ``x``."""
        return self.quadrature.spread(self.quadrature.weights * self.slope(self.quadrature.values(x)))

    def integrate(self, values: Array, space: Space) -> float:
        """Return ``∫ |values|^β`` for a function that is given at the quadrature points.

        Args:
            values: the function's values at this rank's points.
            space: sums the integral over the ranks.
        """
        with np.errstate(over="ignore"):
            return float(space.sum(np.sum(self.quadrature.weights * np.abs(values) ** self.exponent)))

    def slope(self, values: Array) -> Array:
        """Return the derivative of the integrand ``|v|^β`` at each of the ``values`` v."""
        return self.exponent * np.sign(values) * np.abs(values) ** (self.exponent - 1)

    def retract(self, x: Array, space: Space) -> Array:
        """Return ``x`` scaled down onto the ball's surface, or ``x`` itself if it is inside the ball.

        Args:
            x: this rank's part of a vector.
            space: sums the integral over the ranks.
        """
        integral = self.integral(x, space)
        if integral <= self.bound:
            return x
        return x * ((self.bound / integral) ** (1 / self.exponent) * (1 - 1e-14))

"""Feasible sets: a box of pointwise bounds, the ball ``∫ |u|^β ≤ b``, and their intersection.

Projecting on a box is clipping, so every iterate stays in it. The ball has no such projection in a finite
element space, so it enters through a Lagrange multiplier, which ``multiplier.py`` finds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .space import Array, Operator, Space, identity

_MARGIN = 1e-3  # the largest ε, as a share of an entry's range, so that it is near one bound at most
_INWARD = 1 - 1e-14  # a point that is scaled onto the ball stays inside despite rounding

type Feasible = Box | NormBall | Sequence[Box | NormBall | None] | None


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
        margin = np.minimum(epsilon, _MARGIN * np.where(np.isfinite(width), width, 1.0))
        at_lower = (x <= self.lower + margin) & (derivative > 0)
        at_upper = (x >= self.upper - margin) & (derivative < 0)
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
        return x * ((self.bound / integral) ** (1 / self.exponent) * _INWARD)


class EmptySetError(ValueError):
    """Raised by ``minimise`` if its ``Box`` and its ``NormBall`` have no point in common.

    Under MPI every rank raises it together.

    Attributes:
        least: the least value of ``∫ |x|^β`` within the box, which the ball's bound must reach.
    """

    def __init__(self, least: float, ball: NormBall) -> None:
        super().__init__(
            f"No point meets both constraints: within the bounds ∫|u|^{ball.exponent:g} is at least "
            f"{least:.6g}, and the ball allows {ball.bound:.6g}. Raise the ball's bound, or widen the bounds."
        )
        self.least = least


def split(feasible: Feasible) -> tuple[Box | None, NormBall | None]:
    """Return the box and the ball in the argument ``feasible`` of ``minimise``. Either may be None."""
    given = [
        part for part in (feasible if isinstance(feasible, Sequence) else [feasible]) if part is not None
    ]
    boxes = [part for part in given if isinstance(part, Box)]
    balls = [part for part in given if isinstance(part, NormBall)]
    if len(boxes) > 1 or len(balls) > 1 or len(boxes) + len(balls) < len(given):
        names = ", ".join(type(part).__name__ for part in given)
        raise ValueError(f"feasible takes at most one Box and one NormBall, not {names}.")
    return next(iter(boxes), None), next(iter(balls), None)


def retract_within(x: Array, centre: Array, box: Box, ball: NormBall, space: Space) -> Array:
    """Draw a point of the box toward ``centre``, which is in both sets, until it is in the ball."""
    inside = centre
    low = 0.0
    high = 1.0
    for _ in range(np.finfo(float).nmant):
        middle = (low + high) / 2
        point = box.project(centre + middle * (x - centre))
        if ball.integral(point, space) <= ball.bound:
            inside = point
            low = middle
        else:
            high = middle
    return inside

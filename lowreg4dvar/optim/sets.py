"""Feasible sets: a box, and the ball ``∫ |u|^β ≤ b``."""

from dataclasses import dataclass, field

import numpy as np

from .space import Array, Operator, Space, identity

_MARGIN = 1e-3


@dataclass(frozen=True)
class Box:
    """``lower ≤ x ≤ upper``, entry by entry. Either side may be infinite."""

    lower: Array | float = -np.inf
    upper: Array | float = np.inf

    def __post_init__(self) -> None:
        for side in ("lower", "upper"):
            object.__setattr__(self, side, np.asarray(getattr(self, side), dtype=float))
        crossed = np.flatnonzero(~np.less_equal(self.lower, self.upper))
        if crossed.size:
            raise ValueError(f"The box is empty at entry {crossed[0]}: it needs lower ≤ upper.")

    def project(self, x: Array) -> Array:
        """The nearest point in the box."""
        return np.clip(x, self.lower, self.upper)

    def active(self, x: Array, derivative: Array, epsilon: float = 0.0) -> Array:
        """The ε-active set (thesis §5.2.4), less the entries that descent would move off their bound.

        ε is held under a thousandth of each entry's range.
        """
        width = np.subtract(self.upper, self.lower)
        reach = np.minimum(epsilon, _MARGIN * np.where(np.isfinite(width), width, 1.0))
        at_lower = (x <= self.lower + reach) & (derivative > 0)
        at_upper = (x >= self.upper - reach) & (derivative < 0)
        return at_lower | at_upper | (width == 0)


@dataclass(frozen=True)
class Quadrature:
    """``∫ f(u) dx ≈ Σ weights · f(Q u)``, over this rank's points.

    Attributes:
        values: ``Q``, from a vector to its values at the points.
        spread: ``Qᵀ``, from the points to the dual space.
    """

    weights: Array | float = 1.0
    values: Operator = identity
    spread: Operator = identity


@dataclass(frozen=True)
class NormBall:
    """``∫ |u|^exponent ≤ bound``, the admissible set (3.5) of the thesis.

    Attributes:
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
        """``∫ |x|^exponent``, over all ranks."""
        return self.integrate(self.quadrature.values(x), space)

    def derivative(self, x: Array) -> Array:
        """``β |u|^(β−2) u``, in the dual space."""
        return self.quadrature.spread(self.quadrature.weights * self.slope(self.quadrature.values(x)))

    def integrate(self, values: Array, space: Space) -> float:
        """``∫ |values|^β``, from values at the quadrature points."""
        with np.errstate(over="ignore"):
            return float(space.sum(np.sum(self.quadrature.weights * np.abs(values) ** self.exponent)))

    def slope(self, values: Array) -> Array:
        """The derivative of ``|values|^β``."""
        return self.exponent * np.sign(values) * np.abs(values) ** (self.exponent - 1)

    def retract(self, x: Array, space: Space) -> Array:
        """Shrink ``x`` toward zero until it is feasible."""
        integral = self.integral(x, space)
        if integral <= self.bound:
            return x
        return x * ((self.bound / integral) ** (1 / self.exponent) * (1 - 1e-14))

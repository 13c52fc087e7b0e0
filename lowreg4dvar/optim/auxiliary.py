"""The Hessian of the L^β ball, as a secant toward an auxiliary variable.

``|u|^β`` has no curvature at zero and a great deal further out, so a plain Newton step overshoots wildly at
some points. The line search then holds back all the others, the more so the finer the mesh.

Instead each quadrature point keeps an *auxiliary variable*, which plays the part of the dual variable in a
primal-dual Newton method. It is the value at which the point's own nonlinear equation would balance the force
that the last linear solve found on it. The curvature is the secant of the derivative from the point's value
to its auxiliary variable. That is positive, so directions still descend, and it tends to the second
derivative as the two meet.
"""

import numpy as np

from .result import Dual
from .sets import NormBall
from .space import Array, Space

_FLOOR = 1e-40  # times the largest value, stands for zero, where the curvature is infinite if β < 2
_APART = 1e-5  # the relative gap under which a secant would lose its digits, and the tangent is taken
_OWN_SHARE = 1e-3  # of a curvature must be the objective's own, or the subtraction of the ball's is rounding
_TINY = 1e-250  # a root under this is left at its first guess, as its powers would underflow
_BALANCE_STEPS = 50  # far more than Newton's method needs from a first guess within a factor of two
_BALANCE_TOLERANCE = 1e-8  # the last relative change; convergence is quadratic, so the error is rounding


def secant_curvature(ball: NormBall, values: Array, auxiliary: Array, space: Space) -> Array:
    """Return the curvature of ``|u|^β`` at the quadrature points, without their weights."""
    exponent = ball.exponent
    gap = auxiliary - values
    floor = _FLOOR * (space.max(np.abs(values).max(initial=0.0)) or 1.0)
    tangent = exponent * (exponent - 1) * np.maximum(np.abs(values + auxiliary) / 2, floor) ** (exponent - 2)
    apart = np.abs(gap) > _APART * np.abs(values) + floor
    return np.divide(ball.slope(auxiliary) - ball.slope(values), gap, out=tangent, where=apart)


class AuxiliaryUpdate:
    """Predicts the auxiliary variables after a step from ``x``.

    Attributes:
        stiffness: a scalar that stands for the objective's Hessian in each point's own equation.
    """

    def __init__(self, ball: NormBall, space: Space, x: Array, dual: Dual, curvature: Array | None) -> None:
        self._ball = ball
        self._space = space
        self._values = ball.quadrature.values(x)
        self._multiplier = dual.multiplier
        self.stiffness = dual.stiffness
        self._curvature = 0.0 if curvature is None else curvature / ball.quadrature.weights

    def learn(self, vector: Array, energy: float) -> None:
        """Lower the stiffness to the objective's Rayleigh quotient along a vector.

        Args:
            energy: ``⟨H vector, vector⟩`` for the Lagrangian's Hessian H, which includes the ball's part.
        """
        squares = self._ball.quadrature.weights * self._ball.quadrature.values(vector) ** 2
        size, of_ball = self._space.sum(np.array([squares.sum(), np.sum(self._curvature * squares)]))
        if energy - of_ball > _OWN_SHARE * energy > 0 and size > 0:
            self.stiffness = min(self.stiffness, float((energy - of_ball) / size))

    def auxiliary(
        self, direction: Array, active: Array | None, change: float = 0.0, slope: Array | float = 0.0
    ) -> Array:
        """Return the auxiliary variables after a step.

        A point that depends only on active entries goes where the step puts it, unless that is past zero.

        Args:
            direction: the step.
            active: a mask of the entries that stay on their bounds, or None.
            change: of the multiplier in the same step.
            slope: the integrand's derivative at each point, through which that change acts.
        """
        ball = self._ball
        step = self._ball.quadrature.values(direction)
        if not np.isfinite(self.stiffness):
            return self._values + step
        linearised = self._multiplier * ball.slope(self._values) + self._curvature * step + change * slope
        force = self.stiffness * (self._values + step) + linearised
        auxiliary = _balance(ball, force, self.stiffness, self._multiplier + change)
        if active is None:
            return auxiliary
        end = self._values + step
        return np.where(self._pinned(active) & (self._values * end >= 0), end, auxiliary)

    def dual(self, multiplier: float, radius: float, auxiliary: Array, active: Array | None) -> Dual:
        """Return the next dual state.

        A point that a bound holds near zero gets an auxiliary variable of the others' mean size. Else it
        would leap when it is released.
        """
        if active is not None:
            pinned = self._pinned(active)
            sizes = np.abs(auxiliary)
            weights = self._ball.quadrature.weights * ~pinned
            total, volume = self._space.sum(np.array([weights @ sizes, weights.sum()]))
            least = total / volume if volume else 0.0
            auxiliary = np.where(pinned & (sizes < least), np.copysign(least, auxiliary), auxiliary)
        return Dual(multiplier, radius, self.stiffness, auxiliary)

    def _pinned(self, active: Array) -> Array:
        """Return a mask of the quadrature points that depend only on active entries."""
        return self._ball.quadrature.values(1.0 * ~active) == 0


def _balance(ball: NormBall, force: Array, stiffness: float, multiplier: float) -> Array:
    """Solve ``stiffness · v + multiplier · slope(v) = force`` at each point, by Newton's method in log v."""
    if multiplier == 0:
        return force / stiffness
    size = np.abs(force)
    power = ball.exponent - 1
    with np.errstate(over="ignore"):
        value = np.minimum(size / stiffness, (size / (multiplier * ball.exponent)) ** (1 / power))
    moving = value > _TINY
    v = value[moving]
    size = size[moving]
    for _ in range(_BALANCE_STEPS):
        linear = stiffness * v
        steep = multiplier * ball.exponent * v**power
        factor = (size / (linear + steep)) ** ((linear + steep) / (linear + power * steep))
        v *= factor
        if np.abs(factor - 1).max(initial=0.0) < _BALANCE_TOLERANCE:
            break
    value[moving] = v
    return np.copysign(value, force)

"""The ball's curvature, taken toward where each point is going.

``|u|^β`` has no curvature at zero and a great deal further out, so a plain Newton step overshoots wildly
at some points, and the line search then holds back all the others, the more so the finer the mesh.
Instead each quadrature point keeps an *anchor*: the value at which its own nonlinear equation would
balance the force that the last linear solve found on it. The curvature is the secant of the slope from the
point's value to its anchor. That is positive, so directions still descend, and it tends to the second
derivative as the two meet. It plays the part of the dual variable in a primal-dual Newton method.
"""

import numpy as np

from .result import Dual
from .sets import NormBall
from .space import Array, Space


def secant_curvature(ball: NormBall, values: Array, anchor: Array, space: Space) -> Array:
    """At the quadrature points, without their weights."""
    exponent, gap = ball.exponent, anchor - values
    floor = 1e-40 * (space.max(np.abs(values).max(initial=0.0)) or 1.0)  # below β = 2, zero is singular
    tangent = exponent * (exponent - 1) * np.maximum(np.abs(values + anchor) / 2, floor) ** (exponent - 2)
    apart = np.abs(gap) > 1e-5 * np.abs(values) + floor
    return np.divide(ball.slope(anchor) - ball.slope(values), gap, out=tangent, where=apart)


class Forecast:
    """Where steps from ``x`` would leave the anchors.

    Attributes:
        stiffness: stands for the objective's curvature in each point's own equation.
    """

    def __init__(self, ball: NormBall, space: Space, x: Array, dual: Dual, curvature: Array | None) -> None:
        self._ball, self._space, self._values = ball, space, ball.quadrature.values(x)
        self._multiplier, self.stiffness = dual.multiplier, dual.stiffness
        self._curvature = 0.0 if curvature is None else curvature / ball.quadrature.weights

    def learn(self, vector: Array, energy: float) -> None:
        """Lower the stiffness to the objective's Rayleigh quotient, given the Lagrangian's ``energy``."""
        squares = self._ball.quadrature.weights * self._ball.quadrature.values(vector) ** 2
        size, balls = self._space.sum(np.array([squares.sum(), np.sum(self._curvature * squares)]))
        if energy - balls > 1e-3 * energy > 0 and size > 0:
            self.stiffness = min(self.stiffness, float((energy - balls) / size))

    def anchor(
        self, direction: Array, held: Array | None, change: float = 0.0, slope: Array | float = 0.0
    ) -> Array:
        """After this step, in which the multiplier moves by ``change`` and acts through ``slope``.

        A point that depends on ``held`` entries alone goes where the step puts it, unless that is past zero.
        """
        ball, step = self._ball, self._ball.quadrature.values(direction)
        if not np.isfinite(self.stiffness):
            return self._values + step
        linearised = self._multiplier * ball.slope(self._values) + self._curvature * step + change * slope
        force = self.stiffness * (self._values + step) + linearised
        anchor = _balance(ball, force, self.stiffness, self._multiplier + change)
        if held is None:
            return anchor
        end = self._values + step
        return np.where(self._still(held) & (self._values * end >= 0), end, anchor)

    def dual(self, multiplier: float, reach: float, anchor: Array, held: Array | None) -> Dual:
        """A point that is held near zero gets an anchor of the others' size, or it would leap when let go."""
        if held is not None:
            still, sizes = self._still(held), np.abs(anchor)
            weights = self._ball.quadrature.weights * ~still
            total, volume = self._space.sum(np.array([weights @ sizes, weights.sum()]))
            least = total / volume if volume else 0.0
            anchor = np.where(still & (sizes < least), np.copysign(least, anchor), anchor)
        return Dual(multiplier, reach, self.stiffness, anchor)

    def _still(self, held: Array) -> Array:
        return self._ball.quadrature.values(1.0 * ~held) == 0


def _balance(ball: NormBall, force: Array, stiffness: float, multiplier: float) -> Array:
    """Solve ``stiffness · v + multiplier · slope(v) = force`` at each point, by Newton's method in log v."""
    if multiplier == 0:
        return force / stiffness
    size, power = np.abs(force), ball.exponent - 1
    with np.errstate(over="ignore"):
        value = np.minimum(size / stiffness, (size / (multiplier * ball.exponent)) ** (1 / power))
    moving = value > 1e-250
    v, size = value[moving], size[moving]
    for _ in range(50):
        linear, steep = stiffness * v, multiplier * ball.exponent * v**power
        factor = (size / (linear + steep)) ** ((linear + steep) / (linear + power * steep))
        v *= factor
        if np.abs(factor - 1).max(initial=0.0) < 1e-8:
            break
    value[moving] = v
    return np.copysign(value, force)

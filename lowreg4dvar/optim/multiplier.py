"""The ball's multiplier, by a safeguarded Newton method on the dual problem.

For each λ the Lagrangian has a minimiser x(λ), and ``c(λ) = ∫ |x(λ)|^β`` falls as λ grows. The root of
``c(λ) = b`` is found together with x: λ moves only when the step toward x(λ) is short enough to predict
c(λ), and near the solution the two updates are Newton's method on the whole optimality system.
"""

from dataclasses import dataclass

import numpy as np

from .problem import Lagrangian
from .solver import LocalModel
from .space import Array

_BAND = 1e-9  # an active ball ends with b (1 − _BAND) ≤ ∫ |x|^β ≤ b, so the result is feasible
_LONGEST_REACH = 4.0


@dataclass(frozen=True)
class Move:
    """Where to search next: along ``direction`` from ``length``, under a new multiplier."""

    direction: Array
    length: float
    multiplier: float
    reach: float


def complementary(point: Lagrangian) -> bool:
    """Whether (4.51d) holds."""
    ball = point.problem.ball
    if ball is None:
        return True
    return point.feasible and (point.multiplier == 0 or point.integral >= ball.bound * (1 - _BAND))


def adjust(point: Lagrangian, model: LocalModel, direction: Array, reach: float) -> Move:
    """Correct the multiplier and, to go with it, the direction that was found for the old one."""
    ball, space, old = point.problem.ball, point.problem.space, point.multiplier
    unchanged = Move(direction, 1.0, old, reach)
    if ball is None:
        return unchanged
    target = ball.bound * (1 - _BAND / 2)
    predicted = ball.integral(point.x + direction, space)
    if old == 0 and predicted <= ball.bound:
        return unchanged
    normal = ball.derivative(point.x)
    doubt = abs(predicted - point.integral - space.pair(normal, direction))
    if not (0 < predicted < np.inf and doubt <= min(abs(predicted - target), predicted) / 2):
        return unchanged
    response = -model.solve(normal)  # dx/dλ
    fall = -space.pair(normal, response)  # −dc/dλ
    if not fall > 0:
        return unchanged

    # c^(−(β−1)/β) is linear in λ for large λ; for β = 2 this is the secular equation of trust regions.
    power, ratio = 1 - 1 / ball.exponent, predicted / target
    change = predicted * (ratio**power - 1) / (power * fall)
    if change < -2 * old and old * fall < 0.1 * predicted:
        new = 0.0
    elif old == 0:
        new = max(change, 0.0)
    else:
        limit = abs(reach) / 2 if change * reach < 0 else min(abs(reach) * 1.5, _LONGEST_REACH)
        new = float(np.clip(old + change, old * np.exp(-limit), old * np.exp(limit)))
        reach = float(np.copysign(limit, change))

    # Try first the length at which the linearised norm of x reaches the sphere.
    to_sphere = ball.exponent * predicted * (1 - ratio ** (-1 / ball.exponent)) / fall
    length = to_sphere / (new - old) if new - old > 2 * to_sphere > 0 else 1.0
    return Move(direction + (new - old) * response, float(length), float(new), reach)

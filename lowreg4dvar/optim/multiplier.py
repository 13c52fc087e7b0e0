"""The ball's multiplier, by a safeguarded Newton method on the dual problem.

For each λ the Lagrangian has a minimiser x(λ), and ``c(λ) = ∫ |x(λ)|^β`` falls as λ grows. The root of
``c(λ) = b`` is found together with x: each step toward x(λ) predicts c(λ), and a second solve gives its
slope. Near the solution the two updates are Newton's method on the whole optimality system.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .auxiliary import AuxiliaryUpdate
from .problem import Lagrangian
from .result import Dual, Iteration
from .sets import NormBall
from .solver import LocalModel
from .space import Array

_BAND = 1e-9  # an active ball ends with b (1 − _BAND) ≤ ∫ |x|^β ≤ b, so the result is feasible
_SURFACE = 1e-2  # a start whose integral is this near to b is taken for a warm one
_BALANCED = 5  # the factor within which the ball's pull must match J's push, for λ to be changed
_LEVEL = 0.1  # an elasticity of c in λ under which c hardly depends on λ, so that λ may drop to zero
_VANISHED = 1e-12  # a multiplier under this share of its largest value counts as zero
_WIDENING = 1.5  # of the multiplier's trust radius, while λ keeps its direction


def complementary(point: Lagrangian, slack: float = 0.0) -> bool:
    """Return whether (4.51d) of the thesis holds, with this relative slack on either side of the bound."""
    ball = point.problem.ball
    if ball is None or ball.penalty:
        return True
    inside = point.integral <= ball.bound * (1 + slack)
    return inside and (point.multiplier == 0 or point.integral >= ball.bound * (1 - _BAND - slack))


def grazes(point: Lagrangian) -> bool:
    """Return whether the multiplier is zero, and ``∫ |x|^β`` exceeds the bound by at most its tolerance."""
    ball = point.problem.ball
    return ball is not None and point.multiplier == 0 and point.integral <= ball.bound * (1 + _BAND)


def first_dual(point: Lagrangian) -> Dual:
    """Return the first dual state. On the ball's surface, its multiplier balances J along the free x."""
    box = point.problem.box
    ball = point.problem.ball
    pair = point.problem.space.pair
    if box is None or ball is None or abs(point.integral / ball.bound - 1) > _SURFACE:
        return point.dual
    inside = point.x * ((box.lower < point.x) & (point.x < box.upper))
    push = -pair(point.evaluation.derivative, inside)
    pull = pair(ball.derivative(point.x), inside)
    return Dual(float(push / pull)) if push > 0 and pull > 0 else point.dual


def first_auxiliary(point: Lagrangian) -> Dual:
    """Return a penalty's first dual state, with the auxiliary variables where J alone would lead.

    Under β = 2 the term's own curvature is infinite at zero, so a start there would pass for a minimiser.
    """
    ball = point.problem.ball
    assert ball is not None
    preconditioner = point.evaluation.preconditioner(None) or point.problem.space.riesz
    return replace(
        point.dual, anchor=ball.quadrature.values(point.x - preconditioner(point.evaluation.derivative))
    )


def adjust(
    point: Lagrangian, model: LocalModel, direction: Array, history: tuple[Iteration, ...]
) -> tuple[Array, Dual]:
    """Correct the multiplier and, to go with it, the direction that was found for the old one."""
    ball = point.problem.ball
    space = point.problem.space
    old = point.dual
    if ball is None:
        return direction, old
    update = AuxiliaryUpdate(ball, space, point.x, old, point.curvature)
    box = point.problem.box
    move = _move(point, direction)
    update.learn(move, -space.pair(point.derivative, move))
    auxiliary = update.auxiliary(move, model.active)
    unchanged = direction, update.dual(old.multiplier, old.reach, auxiliary, model.active)
    target = ball.bound * (1 - _BAND / 2)
    predicted = ball.integrate(auxiliary, space)
    sized = 0 < predicted < np.inf or (box is not None and predicted == 0)
    if ball.penalty or not (sized and _may_move(point, ball, move, predicted, model.active)):
        return unchanged

    slope = ball.slope(auxiliary)
    normal = ball.quadrature.spread(ball.quadrature.weights * slope)
    response = -model.solve(normal)  # dx/dλ
    fall = -space.pair(normal, response)  # −dc/dλ
    if fall > 0:
        update.learn(response, fall)
        multiplier, radius = _next_multiplier(point, ball.exponent, predicted / target, fall / predicted)
    elif box:
        multiplier, radius = _without_slope(point, normal, predicted > target)
    else:
        return unchanged
    if box and multiplier == 0 < old.multiplier and _would_cycle(history):
        multiplier, radius = _within_radius(old, -np.inf)
    change = multiplier - old.multiplier
    direction = model.step(point.derivative + change * normal) if box else direction + change * response
    move = _move(point, direction)
    new = update.dual(multiplier, radius, update.auxiliary(move, model.active, change, slope), model.active)
    derivative = point.with_dual(new).derivative
    return (direction if space.pair(derivative, move) < 0 else model.step(derivative)), new


def _move(point: Lagrangian, direction: Array) -> Array:
    """Return the part of a direction that stays in the box."""
    box = point.problem.box
    return np.clip(direction, box.lower - point.x, box.upper - point.x) if box else direction


def _may_move(
    point: Lagrangian, ball: NormBall, direction: Array, predicted: float, active: Array | None
) -> bool:
    """Return whether x is near enough to x(λ) for the prediction to say which way λ should go.

    Otherwise the steps go on at a fixed λ, which is plain descent, until it is.
    """
    pair = point.problem.space.pair
    excess = predicted - ball.bound
    if point.multiplier == 0:
        return abs(predicted - point.integral - pair(ball.derivative(point.x), direction)) < excess / 2
    # Along x, the ball pulls inward and J pushes outward. At x(λ) the two balance.
    pull = point.multiplier * ball.exponent * predicted
    outward = point.evaluation.derivative
    if active is not None:  # there the box makes up the difference
        outward = np.where(active, -point.multiplier * ball.derivative(point.x), outward)
    push = abs(pair(outward, point.x))
    return bool(_BALANCED * push >= pull if excess > 0 else push <= _BALANCED * pull)


def _next_multiplier(point: Lagrangian, exponent: float, ratio: float, rate: float) -> tuple[float, float]:
    """Return the next multiplier and its trust radius, from ``ratio = c / b`` and ``rate = −c′ / c``.

    Newton's method is applied to ``c^(−(β−1)/β)``, which is linear in λ for large λ. For β = 2 that is the
    secular equation of trust regions.
    """
    dual = point.dual
    old = point.multiplier
    power = 1 - 1 / exponent
    change = float((ratio**power - 1) / (power * rate))
    if old == 0:
        return max(change, 0.0), dual.reach
    if point.feasible and change < -2 * old and old * rate < _LEVEL:
        return 0.0, dual.reach
    return _within_radius(dual, change)


def _without_slope(point: Lagrangian, normal: Array, rising: bool) -> tuple[float, float]:
    """Return the next multiplier and its trust radius where c has no slope, as bounds hold every entry."""
    dual = point.dual
    space = point.problem.space
    if dual.multiplier == 0 and rising:  # to where the ball pulls as hard as J does
        push = space.pair(point.derivative, point.derivative) or 1.0
        return float(np.sqrt(push / space.pair(normal, normal))), dual.reach
    return _within_radius(dual, np.inf) if rising else (0.0, dual.reach)


def _would_cycle(history: tuple[Iteration, ...]) -> bool:
    """Return whether λ = 0 has been tried before, and λ has not vanished since.

    A box makes c nearly level in places, which wrongly suggests λ = 0.
    """
    multipliers = [iteration.multiplier for iteration in history]
    tried = any(later == 0 < earlier for earlier, later in pairwise(multipliers))
    return tried and multipliers[-1] > _VANISHED * max(multipliers)


def _within_radius(dual: Dual, change: float) -> tuple[float, float]:
    """Return the multiplier after a change that is cut to its trust radius, and the next radius.

    The radius halves whenever λ turns round, which damps a cycle.
    """
    old = dual.multiplier
    turns = change * dual.reach < 0
    radius = abs(dual.reach) / 2 if turns else min(abs(dual.reach) * _WIDENING, Dual.reach)
    multiplier = np.clip(old + change, old * np.exp(-radius), old * np.exp(radius))
    return float(multiplier), float(np.copysign(radius, change))

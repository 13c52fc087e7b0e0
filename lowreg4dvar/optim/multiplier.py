"""The ball's multiplier, by a safeguarded Newton method on the dual problem.

For each λ the Lagrangian has a minimiser x(λ), and ``c(λ) = ∫ |x(λ)|^β`` falls as λ grows. The root of
``c(λ) = b`` is found together with x: each step toward x(λ) predicts c(λ), and a second solve gives its
slope. Near the solution the two updates are Newton's method on the whole optimality system.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .anchor import Forecast
from .problem import Lagrangian
from .result import Dual, Iteration
from .sets import NormBall
from .solver import LocalModel
from .space import Array

_BAND = 1e-9  # an active ball ends with b (1 − _BAND) ≤ ∫ |x|^β ≤ b, so the result is feasible
_SURFACE = 1e-2  # a start whose integral is this near to b is taken for a warm one


def complementary(point: Lagrangian, slack: float = 0.0) -> bool:
    """Return whether (4.51d) of the thesis holds, with this relative slack on either side of the bound."""
    ball = point.problem.ball
    if ball is None or ball.penalty:
        return True
    inside = point.integral <= ball.bound * (1 + slack)
    return inside and (point.multiplier == 0 or point.integral >= ball.bound * (1 - _BAND - slack))


def first_dual(point: Lagrangian) -> Dual:
    """For a start on the ball's surface, the multiplier that balances J along x, off the box's bounds."""
    box, ball, pair = point.problem.box, point.problem.ball, point.problem.space.pair
    if box is None or ball is None or abs(point.integral / ball.bound - 1) > _SURFACE:
        return point.dual
    inside = point.x * ((box.lower < point.x) & (point.x < box.upper))
    push, pull = -pair(point.evaluation.derivative, inside), pair(ball.derivative(point.x), inside)
    return Dual(float(push / pull)) if push > 0 and pull > 0 else point.dual


def first_anchor(point: Lagrangian) -> Dual:
    """Return a penalty's first dual, with anchors where J alone would lead.

    Under β = 2 the term's own curvature is infinite at zero, so a start there would pass for a minimiser.
    """
    ball = point.problem.ball
    assert ball is not None
    metric = point.evaluation.preconditioner(None) or point.problem.space.riesz
    return replace(point.dual, anchor=ball.quadrature.values(point.x - metric(point.evaluation.derivative)))


def adjust(
    point: Lagrangian, model: LocalModel, direction: Array, history: tuple[Iteration, ...]
) -> tuple[Array, Dual]:
    """Correct the multiplier and, to go with it, the direction that was found for the old one."""
    ball, space, old = point.problem.ball, point.problem.space, point.dual
    if ball is None:
        return direction, old
    forecast = Forecast(ball, space, point.x, old, point.curvature)
    box, move = point.problem.box, _move(point, direction)
    forecast.learn(move, -space.pair(point.derivative, move))
    anchor = forecast.anchor(move, model.active)
    unchanged = direction, forecast.dual(old.multiplier, old.reach, anchor, model.active)
    target, predicted = ball.bound * (1 - _BAND / 2), ball.integrate(anchor, space)
    sized = 0 < predicted < np.inf or (box is not None and predicted == 0)
    if ball.penalty or not (sized and _may_move(point, ball, move, predicted, model.active)):
        return unchanged

    slope = ball.slope(anchor)
    normal = ball.quadrature.spread(ball.quadrature.weights * slope)
    response = -model.solve(normal)  # dx/dλ
    fall = -space.pair(normal, response)  # −dc/dλ
    if fall > 0:
        forecast.learn(response, fall)
        multiplier, reach = _next_multiplier(point, ball.exponent, predicted / target, fall / predicted)
    elif box:
        multiplier, reach = _across_level(point, normal, predicted > target)
    else:
        return unchanged
    if box and multiplier == 0 < old.multiplier and _would_cycle(history):
        multiplier, reach = _within_reach(old, -np.inf)
    change = multiplier - old.multiplier
    direction = model.step(point.derivative + change * normal) if box else direction + change * response
    move = _move(point, direction)
    new = forecast.dual(multiplier, reach, forecast.anchor(move, model.active, change, slope), model.active)
    derivative = point.with_dual(new).derivative
    return (direction if space.pair(derivative, move) < 0 else model.step(derivative)), new


def _move(point: Lagrangian, direction: Array) -> Array:
    box = point.problem.box
    return np.clip(direction, box.lower - point.x, box.upper - point.x) if box else direction


def _may_move(
    point: Lagrangian, ball: NormBall, direction: Array, predicted: float, held: Array | None
) -> bool:
    """Whether x is near enough to x(λ) for the prediction to say which way λ should go.

    Otherwise the steps go on at a fixed λ, which is plain descent, until it is.
    """
    pair, excess = point.problem.space.pair, predicted - ball.bound
    if point.multiplier == 0:
        return abs(predicted - point.integral - pair(ball.derivative(point.x), direction)) < excess / 2
    # Along x, the ball pulls inward and J pushes outward. At x(λ) the two balance.
    pull = point.multiplier * ball.exponent * predicted
    outward = point.evaluation.derivative
    if held is not None:  # there the box makes up the difference
        outward = np.where(held, -point.multiplier * ball.derivative(point.x), outward)
    push = abs(pair(outward, point.x))
    return bool(5 * push >= pull if excess > 0 else push <= 5 * pull)


def _next_multiplier(point: Lagrangian, exponent: float, ratio: float, rate: float) -> tuple[float, float]:
    """The multiplier and its reach, from ``ratio = c / b`` and ``rate = −c′ / c``.

    Newton's method is applied to ``c^(−(β−1)/β)``, which is linear in λ for large λ; for β = 2 that is the
    secular equation of trust regions. The reach halves whenever λ turns round, which damps a cycle.
    """
    dual, old, power = point.dual, point.multiplier, 1 - 1 / exponent
    change = float((ratio**power - 1) / (power * rate))
    if old == 0:
        return max(change, 0.0), dual.reach
    if point.feasible and change < -2 * old and old * rate < 0.1:
        return 0.0, dual.reach
    return _within_reach(dual, change)


def _across_level(point: Lagrangian, normal: Array, rising: bool) -> tuple[float, float]:
    """The same where the box holds all that λ acts on, so that c has no slope to go by."""
    dual, space = point.dual, point.problem.space
    if dual.multiplier == 0 and rising:  # to where the ball pulls as hard as J does
        push = space.pair(point.derivative, point.derivative) or 1.0
        return float(np.sqrt(push / space.pair(normal, normal))), dual.reach
    return _within_reach(dual, np.inf) if rising else (0.0, dual.reach)


def _would_cycle(history: tuple[Iteration, ...]) -> bool:
    """A box makes c nearly level in places, which suggests λ = 0. That is tried once, and when λ is tiny."""
    multipliers = [iteration.multiplier for iteration in history]
    tried = any(later == 0 < earlier for earlier, later in pairwise(multipliers))
    return tried and multipliers[-1] > 1e-12 * max(multipliers)


def _within_reach(dual: Dual, change: float) -> tuple[float, float]:
    old = dual.multiplier
    reach = abs(dual.reach) / 2 if change * dual.reach < 0 else min(abs(dual.reach) * 1.5, Dual.reach)
    return float(np.clip(old + change, old * np.exp(-reach), old * np.exp(reach))), float(
        np.copysign(reach, change)
    )

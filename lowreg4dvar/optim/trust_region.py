"""A trust region for Newton's method, in the form of Levenberg and Marquardt (Moré 1978).

Each step minimises the quadratic model plus ``½ weight · ‖step‖²``, in a norm that the objective names, and
the weight is raised until the step lies within a radius. After a step that the model foretold well the radius
grows and the weight falls, so that it vanishes near a minimiser. After a poor one they do the opposite.

In the norm of a prior, a weight w acts like readings whose variances are ``1 + w`` times as large. So the
solve is a continuation in the noise level, at the pace that the model allows.
"""

from abc import ABC, abstractmethod

import numpy as np

from .objective import Evaluation
from .result import Trust
from .solver import AcceptedStep
from .space import Array, Operator

_POOR = 0.25  # a step that gains less than this share of what the model predicts shrinks the region
_GOOD = 0.7  # and one that gains more than this lets it grow
_GROWTH = 2.0  # of the radius after a good step
_SHRINKAGE = 0.25, 0.5  # the range of a new radius, as a share of a step that failed
_FALL = 1 / 3  # of the weight after a good step, and less in proportion to the model's error
_FASTEST_FALL = 0.01  # beyond what the fall of the cost explains


class TrustRegion(ABC):
    """An objective's quadratic models at one point, with any weight on the step's norm."""

    @abstractmethod
    def first_weight(self, stationarity: float) -> float:
        """Return the weight with which to start, at this distance from a minimiser."""

    @abstractmethod
    def gram(self, step: Array) -> Array:
        """Apply the norm's Gram operator. The objective's Gauss-Newton Hessian is at least as large."""

    @abstractmethod
    def model(self, weight: float) -> Evaluation:
        """Return an evaluation whose Hessians and preconditioners hold ``weight`` times that operator.

        Its Hessians may be approximate. The solver takes no value and no derivative from it.
        """


def adapted(region: TrustRegion, trust: Trust, hessian: Operator, step: AcceptedStep) -> Trust:
    """Return the weight and the radius for the next step, given those with which this one was found."""
    origin = step.origin
    pair = origin.problem.space.pair
    box = origin.problem.box
    move = box.project(origin.x + step.direction) - origin.x if box else step.direction
    square = pair(region.gram(move), move)
    curvature = -pair(origin.derivative, move)  # at the model's minimiser the two are equal
    if not (square > 0 and curvature > 0 and step.length > 0):
        return trust
    size = float(np.sqrt(square))
    predicted = (curvature + trust.weight * square) / 2
    if predicted <= origin.noise:
        return Trust(trust.weight * _FASTEST_FALL, max(trust.radius, _GROWTH * size))
    ratio = _gain_ratio(step, move, predicted, hessian, trust.weight * square)
    if not ratio >= _POOR:
        share = float(np.clip(step.length, *_SHRINKAGE))
        return Trust(shortening(trust.weight, curvature / square, 1 / share), share * size)
    fall = np.clip(min(8 * abs(1 - ratio), max(2 * (1 - ratio), _FALL)), _FASTEST_FALL, 1)
    if 0 <= step.end.evaluation.value < origin.evaluation.value:
        fall *= step.end.evaluation.value / origin.evaluation.value
    longer = _GROWTH * max(step.length, 1) * size
    known = np.isfinite(trust.radius)
    radius = max(trust.radius, longer) if known and ratio > _GOOD else min(trust.radius, longer)
    return Trust(float(trust.weight * fall), radius)


def _gain_ratio(
    step: AcceptedStep, move: Array, predicted: float, hessian: Operator, damping: float
) -> float:
    """Return the gain of a step over the gain that the model has ``predicted``.

    Args:
        move: the whole step, within the box.
        damping: the weight times its squared norm, which ``hessian`` includes.
    """
    origin = step.origin
    gain = origin.evaluation.value - step.whole
    if not (origin.problem.box or origin.multiplier):
        return gain / predicted
    # The constraints make that prediction rough, and the line search sees to the ball's own error.
    ratio = (origin.value - step.end.value + origin.ball_error(move)) / predicted
    if step.length < 1 or ratio < _GOOD:
        pair = origin.problem.space.pair
        modelled = pair(origin.evaluation.derivative + hessian(move) / 2, move) - damping / 2
        return 1 + (gain + modelled) / predicted
    return ratio


def shortening(weight: float, curvature: float, factor: float) -> float:
    """Return the weight that shortens a step by about this factor, given the model's curvature along it.

    The norm of a step comes from its least curved part, which the Gauss-Newton Hessian bounds.
    """
    return float(weight + (factor - 1) * min(curvature, 1 + weight))

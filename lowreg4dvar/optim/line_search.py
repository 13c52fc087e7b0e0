"""The line search, along the projected path ``P(x + α d + α² c)``.

Here d is the solver's direction and P the projection on the box. The second-order correction c lets a step
follow a curved valley. Where it is zero, the path is the thesis's (5.20).
"""

import numpy as np

from .problem import Lagrangian
from .space import Array, Operator

_ARMIJO = 1e-4  # the share of the first-order gain that a step must reach
_STRICT = 0.25  # that share within a trust region, where a step that barely gains has strayed too far
_STEEP = 0.9  # a step that ends on this share of its first slope is too short (Wolfe's condition)
_TRIALS = 40  # halvings leave a step of 1e-12, which is lost in rounding
_LONGER = 4  # the factor by which a step is lengthened
_SHORTER = 0.1, 0.5  # the range of the factor by which a parabola shortens one
_CORRECTIONS = 4  # of second order, in one step
_SHORTFALL = 0.5  # a step is corrected if it misses this share of the gain that the model predicts
_STAGNANT = 0.7  # and no further once a correction leaves this share of what it missed


def line_search(
    point: Lagrangian, direction: Array, solve: Operator, lengthen: bool, strict: bool
) -> tuple[Lagrangian, float, float] | None:
    """Find a step that lowers the Lagrangian enough, by Armijo's rule.

    Near a minimiser rounding swamps the differences of values, so the slope at the far end decides there
    (Hager and Zhang 2005).

    Args:
        solve: the inverse Hessian that gave the direction.
        lengthen: lengthen a step that is still going steeply down, which gives BFGS its curvature condition.
        strict: ask for the larger gain that suits a trust region.

    Returns:
        The new point, the step's length, and the objective's value after the whole step; or None.
    """
    problem = point.problem
    found = None
    length = 1.0
    shortened = False
    noise = point.noise
    trial, curve = _full_step(point, direction, solve)
    share = _STRICT if strict else _ARMIJO
    whole = trial.evaluation.value
    for _ in range(_TRIALS):
        move = trial.x - point.x - length**2 * curve
        slope = problem.space.pair(point.derivative, move)
        rise = trial.value - point.value
        accepted = False
        if slope < 0 and rise <= noise:
            end_slope = problem.space.pair(trial.derivative, move)
            if -slope <= noise:
                accepted = end_slope <= -_STEEP * slope
            else:
                accepted = rise <= share * slope and (found is None or trial.value < found[0].value)
        if accepted:
            found = trial, length, whole
            if shortened or not lengthen or end_slope >= _STEEP * slope:
                break
            length *= _LONGER
        elif found or slope == 0:
            break
        else:
            parabola = -slope / (2 * (rise - slope)) if np.isfinite(rise) and rise > slope else 0.0
            length *= float(np.clip(parabola, *_SHORTER))
            shortened = True
        trial = problem.at(point.x + length * direction + length**2 * curve, point.dual)
    return found


def _full_step(point: Lagrangian, direction: Array, solve: Operator) -> tuple[Lagrangian, Array]:
    """Return the point at α = 1 and the curve c. A step that climbs a valley's wall is corrected."""
    trial = point.problem.at(point.x + direction, point.dual)
    curve = np.zeros_like(direction)
    step = trial.x - point.x
    hoped = -point.problem.space.pair(point.derivative, step) / 2
    least = point.value - hoped + max(point.ball_error(step), 0.0)  # no correction helps with the ball
    for _ in range(_CORRECTIONS):
        shortfall = trial.value - least
        if not max(_SHORTFALL * hoped, point.noise) < shortfall < np.inf:
            break
        error = point.evaluation.second_order_correction(trial.x - point.x, trial.evaluation)
        if error is None:
            break
        correction = -solve(error)
        corrected = point.problem.at(point.x + direction + correction, point.dual)
        if not corrected.value < trial.value:
            break
        trial = corrected
        curve = correction
        if trial.value - least > _STAGNANT * shortfall:
            break
    return trial, curve

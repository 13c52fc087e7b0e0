"""Step acceptance along the projected path ``P(x + α d + α² c)``, which is (5.20) where c is zero."""

import numpy as np

from .problem import Lagrangian
from .space import Array, Operator

_ARMIJO = 1e-4
_STEEP = 0.9
_NOISE = 1e-7
_TRIALS = 40
_CORRECTIONS = 3


def line_search(
    point: Lagrangian, direction: Array, solve: Operator, lengthen: bool
) -> tuple[Lagrangian, float] | None:
    """Find a step that lowers the Lagrangian enough; return the new point and the length, or None.

    With ``lengthen``, a step that is still going steeply down is lengthened, which gives BFGS its curvature
    condition. Near a minimiser rounding swamps the differences of values, so the slope at the far end
    decides there (Hager and Zhang 2005). ``solve`` is the inverse Hessian that gave the direction.
    """
    problem, found, length, shortened = point.problem, None, 1.0, False
    noise = _NOISE * abs(point.evaluation.value)
    trial, curve = _full_step(point, direction, solve, noise)
    for _ in range(_TRIALS):
        move = trial.x - point.x - length**2 * curve
        slope, rise = problem.space.pair(point.derivative, move), trial.value - point.value
        accepted = False
        if slope < 0 and rise <= noise:
            end_slope = problem.space.pair(trial.derivative, move)
            if -slope <= noise:
                accepted = end_slope <= -_STEEP * slope
            else:
                accepted = rise <= _ARMIJO * slope and (found is None or trial.value < found[0].value)
        if accepted:
            found = trial, length
            if shortened or not lengthen or end_slope >= _STEEP * slope:
                break
            length *= 4
        elif found or slope == 0:
            break
        else:
            parabola = -slope / (2 * (rise - slope)) if np.isfinite(rise) and rise > slope else 0.0
            length *= float(np.clip(parabola, 0.1, 0.5))
            shortened = True
        trial = problem.at(point.x + length * direction + length**2 * curve, point.dual)
    return found


def _full_step(
    point: Lagrangian, direction: Array, solve: Operator, noise: float
) -> tuple[Lagrangian, Array]:
    """The point at α = 1 and the curve c. A step that climbs a valley's wall is bent back to its floor."""
    trial, curve = point.problem.at(point.x + direction, point.dual), np.zeros_like(direction)
    for _ in range(_CORRECTIONS):
        if not point.value + noise < trial.value < np.inf:
            break
        bend = point.evaluation.bend(trial.x - point.x, trial.evaluation)
        if bend is None:
            break
        correction = -solve(bend)
        corrected = point.problem.at(point.x + direction + correction, point.dual)
        if not corrected.value < trial.value:
            break
        trial, curve = corrected, correction
    return trial, curve

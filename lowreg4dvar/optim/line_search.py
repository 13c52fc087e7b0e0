"""Step acceptance along the projected path ``P(x + α d)`` (5.20)."""

import numpy as np

from .problem import Lagrangian
from .space import Array

_ARMIJO = 1e-4
_STEEP = 0.9
_NOISE = 1e-7
_TRIALS = 40


def line_search(point: Lagrangian, direction: Array) -> tuple[Lagrangian, float] | None:
    """Find a step that lowers the Lagrangian enough; return the new point and the length, or None.

    A step that is still going steeply down is lengthened, which gives BFGS its curvature condition.
    Near a minimiser rounding swamps the differences of values, so the slope at the far end decides
    there (Hager and Zhang 2005).
    """
    problem, found, length, shortened = point.problem, None, 1.0, False
    for _ in range(_TRIALS):
        trial = problem.at(point.x + length * direction, point.dual)
        move = trial.x - point.x
        slope = problem.space.pair(point.derivative, move)
        rise = trial.value - point.value
        if slope < 0 and rise <= _NOISE * abs(point.evaluation.value):
            end_slope = problem.space.pair(trial.derivative, move)
            in_noise = -slope <= _NOISE * abs(point.evaluation.value)
            accepted = end_slope <= -_STEEP * slope if in_noise else rise <= _ARMIJO * slope
            if accepted and (found is None or in_noise or trial.value < found[0].value):
                found = trial, length
                if shortened or end_slope >= _STEEP * slope:
                    return found
                length *= 4
                continue
        if found or slope == 0:
            return found
        parabola = -slope / (2 * (rise - slope)) if np.isfinite(rise) and rise > slope else 0.0
        length *= min(max(parabola, 0.1), 0.5)
        shortened = True
    return found

"""The minimiser of a quadratic model in a box, by the primal-dual active-set method.

Each round minimises on one face of the box. Entries that overshoot are then held, and those that pull away
from their bound are let go, thousands at once (Hintermüller, Ito and Kunisch 2002). From a good guess that
ends in a round or two. Where few entries stay free it can creep or cycle, and an interior path takes over.
"""

from operator import attrgetter

import numpy as np

from .box_quadratic import BoxQuadratic, Trial
from .interior import follow_path
from .space import Array

_ROUGH = 1e-2  # the relative residual on a face that may not be the last
_PROGRESS, _SETBACKS = 0.75, 2  # a round should leave this part of the fewest changes; so many may fail to


def minimise_in_box(model: BoxQuadratic, sides: Array, tolerance: float, depth: float) -> Trial:
    """A feasible step, from a guess at its ``sides``.

    Args:
        tolerance: of its error, relative to its size in the Hessian's norm.
        depth: the same for an interior path, which cannot be taken up again where it was left.
    """
    best = model.trial(np.zeros_like(model.derivative), model.derivative, sides)
    start, previous, fewest, setbacks = model.placed(best, sides), np.inf, np.inf, 0
    while True:
        face = _on_face(model, start, max(tolerance, _ROUGH))
        sides = _next_sides(model, face)
        if tolerance < _ROUGH and not model.count(sides != face.sides):
            face = _on_face(model, face, tolerance / _ROUGH)
            sides = _next_sides(model, face)
        changes, start = model.count(sides != face.sides), model.placed(face, sides)
        best = min(start, best, key=attrgetter("value"))
        doubt = abs(start.value - face.value) + abs(face.value - previous)
        if best is start and (not changes or doubt <= tolerance**2 * -best.value):
            return best
        setbacks += changes > _PROGRESS * fewest
        if not changes or setbacks >= _SETBACKS:
            return min(follow_path(model, face, depth), best, key=attrgetter("value")) if changes else best
        previous, fewest = face.value, min(fewest, changes)


def _on_face(model: BoxQuadratic, start: Trial, tolerance: float) -> Trial:
    move, image = model.solve(-start.slope, start.sides != 0, None, tolerance)
    return model.trial(start.step + move, start.slope + image, start.sides)


def _next_sides(model: BoxQuadratic, face: Trial) -> Array:
    pressed = model.fixed | (face.sides * face.slope < 0)
    beyond = (face.step > model.upper).astype(np.int8) - (face.step < model.lower)
    return np.where(pressed, face.sides, beyond)

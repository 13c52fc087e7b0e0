"""The minimiser of a quadratic model in a box, by the primal-dual active-set method.

Each round minimises on one face of the box. Entries that overshoot then join the active set, and those that
pull away from their bound leave it, thousands at once (Hintermüller, Ito and Kunisch 2002). From a good guess
that ends in a round or two. Where few entries stay free it can creep or cycle, and the interior-point method
takes over.
"""

from operator import attrgetter

import numpy as np

from .box_quadratic import BoxQuadratic, Trial
from .interior import follow_path
from .space import Array

_ROUGH = 1e-2  # the relative residual on a face that may not be the last
_PROGRESS = 0.75  # a round should change at most this share of the fewest entries that any round has changed
_SETBACKS = 2  # rounds may fail to do so, before the interior-point method takes over


def minimise_in_box(model: BoxQuadratic, sides: Array, tolerance: float, interior_tolerance: float) -> Trial:
    """Return a step in the box that nearly minimises the model.

    Args:
        sides: a guess at the active set, as ``Trial.sides``.
        tolerance: of the step's error, relative to its size in the Hessian's norm.
        interior_tolerance: that for the interior-point method, which cannot be resumed where it was left.
    """
    best = model.trial(np.zeros_like(model.derivative), model.derivative, sides)
    start = model.placed(best, sides)
    previous = np.inf
    fewest = np.inf
    setbacks = 0
    while True:
        face = _on_face(model, start, max(tolerance, _ROUGH))
        sides = _next_sides(model, face)
        if tolerance < _ROUGH and not model.count(sides != face.sides):
            face = _on_face(model, face, tolerance / _ROUGH)
            sides = _next_sides(model, face)
        changes = model.count(sides != face.sides)
        start = model.placed(face, sides)
        best = min(start, best, key=attrgetter("value"))
        uncertainty = abs(start.value - face.value) + abs(face.value - previous)
        if best is start and (not changes or uncertainty <= tolerance**2 * -best.value):
            return best
        setbacks += changes > _PROGRESS * fewest
        if not changes or setbacks >= _SETBACKS:
            return (
                min(follow_path(model, face, interior_tolerance), best, key=attrgetter("value"))
                if changes
                else best
            )
        previous = face.value
        fewest = min(fewest, changes)


def _on_face(model: BoxQuadratic, start: Trial, tolerance: float) -> Trial:
    """Return the minimiser among the steps that have the same active set as ``start``."""
    move, image = model.solve(-start.slope, start.sides != 0, None, tolerance)
    return model.trial(start.step + move, start.slope + image, start.sides)


def _next_sides(model: BoxQuadratic, face: Trial) -> Array:
    """Return the next active set: the entries that bind, and those that have overshot a bound."""
    binding = model.fixed | (face.sides * face.slope < 0)
    beyond = (face.step > model.upper).astype(np.int8) - (face.step < model.lower)
    return np.where(binding, face.sides, beyond)

"""A box and a ball together."""

from collections.abc import Sequence

import numpy as np

from .sets import Box, NormBall
from .space import Array, Space

type Feasible = Box | NormBall | Sequence[Box | NormBall | None] | None


class EmptySetError(ValueError):
    """Raised by ``minimise`` if its ``Box`` and its ``NormBall`` have no point in common.

    Under MPI every rank raises it together.

    Attributes:
        least: the least value of ``∫ |x|^β`` within the box, which the ball's bound must reach.
    """

    def __init__(self, least: float, ball: NormBall) -> None:
        super().__init__(
            f"No point meets both constraints: within the bounds ∫|u|^{ball.exponent:g} is at least "
            f"{least:.6g}, and the ball allows {ball.bound:.6g}. Raise the ball's bound, or widen the bounds."
        )
        self.least = least


def split(feasible: Feasible) -> tuple[Box | None, NormBall | None]:
    given = [
        part for part in (feasible if isinstance(feasible, Sequence) else [feasible]) if part is not None
    ]
    boxes = [part for part in given if isinstance(part, Box)]
    balls = [part for part in given if isinstance(part, NormBall)]
    if len(boxes) > 1 or len(balls) > 1 or len(boxes) + len(balls) < len(given):
        names = ", ".join(type(part).__name__ for part in given)
        raise ValueError(f"feasible takes at most one Box and one NormBall, not {names}.")
    return next(iter(boxes), None), next(iter(balls), None)


def retract(x: Array, centre: Array, box: Box, ball: NormBall, space: Space) -> Array:
    """Draw a point of the box toward ``centre``, which is in both sets, until it is in the ball."""
    inside, low, high = centre, 0.0, 1.0
    for _ in range(np.finfo(float).nmant):
        middle = (low + high) / 2
        point = box.project(centre + middle * (x - centre))
        if ball.integral(point, space) <= ball.bound:
            inside, low = point, middle
        else:
            high = middle
    return inside

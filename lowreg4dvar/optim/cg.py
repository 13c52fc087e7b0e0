"""Truncated, preconditioned conjugate gradients."""

from dataclasses import dataclass

import numpy as np

from .space import Array, Operator, Space


@dataclass(frozen=True)
class Solution:
    """What conjugate gradients found.

    Attributes:
        image: the operator's product with ``x``.
        negative: a direction along which the operator is not positive, with its curvature, if one was met.
    """

    x: Array
    image: Array
    iterations: int
    negative: tuple[Array, float] | None = None


def conjugate_gradients(
    operator: Operator,
    rhs: Array,
    preconditioner: Operator,
    space: Space,
    tolerance: float,
    limit: int,
    gradient: Array | None = None,
) -> Solution:
    """Reduce the preconditioned residual by ``tolerance``; stop early at non-positive curvature.

    Residuals are reorthogonalised. An action of the operator costs sweeps through time, which is far
    more than that, and without it the large eigenvalues would be found again and again.
    ``gradient`` is the preconditioned ``rhs``, if that is known.
    """
    x, total, residual = np.zeros_like(rhs), np.zeros_like(rhs), rhs
    direction = gradient = preconditioner(residual) if gradient is None else gradient
    size = space.pair(residual, gradient)
    goal = tolerance**2 * size
    residuals, gradients = np.empty((2, limit, rhs.size))
    for iteration in range(limit):
        if size <= max(goal, 0.0):
            return Solution(x, total, iteration)
        image = operator(direction)
        curvature = space.pair(image, direction)
        if not curvature > 0:
            x, total = (x, total) if iteration else (direction, image)
            return Solution(x, total, iteration + 1, (direction, float(curvature)))
        residuals[iteration], gradients[iteration] = residual, gradient / size
        x, total = x + size / curvature * direction, total + size / curvature * image
        residual = residual - size / curvature * image
        residual -= space.pair(residual, gradients[: iteration + 1]) @ residuals[: iteration + 1]
        gradient = preconditioner(residual)
        previous, size = size, space.pair(residual, gradient)
        direction = gradient + size / previous * direction
    return Solution(x, total, limit)

"""Conjugate gradients for several right-hand sides, which share each action of the operator."""

import numpy as np

from .space import Array, Operator, Space

_ROUNDING = 1e-24  # of a squared residual, relative to the first


def solve_block(
    operator: Operator,
    rhs: Array,
    preconditioner: Operator,
    space: Space,
    error: Array | float,
    limit: int,
    norms: Operator | None = None,
) -> tuple[Array, bool]:
    """Solve with a positive operator until each row is about ``error`` away in the operator's norm.

    Args:
        error: one for all rows, or one for each.
        norms: gives the size of each residual in a batch, if that is what ``error`` is to bound.

    Returns:
        The solutions, and whether all of them got there within ``limit`` iterations.
    """

    def pairs(derivatives: Array, vectors: Array) -> Array:
        return space.sum(np.einsum("kn,kn->k", derivatives, vectors))[:, None]

    def squares(residuals: Array, sizes: Array) -> Array:
        return sizes[:, 0] if norms is None else norms(residuals) ** 2

    solution = np.zeros_like(rhs)
    residual = rhs
    rows = np.arange(len(rhs))
    direction = preconditioner(residual)
    size = pairs(residual, direction)
    goal = np.maximum(np.square(error), _ROUNDING * squares(residual, size))
    for _ in range(limit):
        going = squares(residual, size) > goal[rows]
        if not going.any():
            return solution, True
        rows, residual, direction, size = rows[going], residual[going], direction[going], size[going]
        image = operator(direction)
        length = size / pairs(image, direction)
        solution[rows] += length * direction
        residual = residual - length * image
        gradient = preconditioner(residual)
        previous, size = size, pairs(residual, gradient)
        direction = gradient + size / previous * direction
    return solution, bool(np.all(squares(residual, size) <= goal[rows]))

"""Preconditioned conjugate gradients (CG), for one right-hand side and for a batch.

The first is Newton's inner solver, which stops early at negative curvature. The second serves the posterior,
whose many right-hand sides share each sweep through time.
"""

from dataclasses import dataclass

import numpy as np

from .space import Array, Operator, Space

# A squared residual that has fallen by this factor is rounding.
_ROUNDING = 1e-24


@dataclass(frozen=True)
class LinearSolution:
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
) -> LinearSolution:
    """Solve ``operator(x) = rhs`` roughly, and stop early at a direction of non-positive curvature.

    Residuals are reorthogonalised. A product with the operator costs sweeps through time, which is far more
    than that, and without it the large eigenvalues would be found again and again.

    Args:
        tolerance: the factor by which to reduce the preconditioned residual.
        limit: the most iterations.
        gradient: the preconditioned ``rhs``, if that is known.
    """
    x = np.zeros_like(rhs)
    total = np.zeros_like(rhs)
    residual = rhs
    direction = gradient = preconditioner(residual) if gradient is None else gradient
    size = space.pair(residual, gradient)
    goal = tolerance**2 * size
    residuals, gradients = np.empty((2, limit, rhs.size))
    for iteration in range(limit):
        if size <= max(goal, 0.0):
            return LinearSolution(x, total, iteration)
        image = operator(direction)
        curvature = space.pair(image, direction)
        if not curvature > 0:
            x, total = (x, total) if iteration else (direction, image)
            return LinearSolution(x, total, iteration + 1, (direction, float(curvature)))
        residuals[iteration] = residual
        gradients[iteration] = gradient / size
        x = x + size / curvature * direction
        total = total + size / curvature * image
        residual = residual - size / curvature * image
        residual -= space.pair(residual, gradients[: iteration + 1]) @ residuals[: iteration + 1]
        gradient = preconditioner(residual)
        previous = size
        size = space.pair(residual, gradient)
        direction = gradient + size / previous * direction
    return LinearSolution(x, total, limit)


def solve_block(
    operator: Operator,
    rhs: Array,
    preconditioner: Operator,
    space: Space,
    error: Array | float,
    limit: int,
    norms: Operator | None = None,
) -> tuple[Array, bool]:
    """Solve with a positive operator for a batch of right-hand sides, which share each of its products.

    Args:
        error: the distance from the solution in the operator's norm at which a row stops; one for all, or one
            for each.
        limit: the most iterations.
        norms: gives the size of each residual in a batch, if that is what ``error`` is to bound.

    Returns:
        The solutions, and whether all of them converged.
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
        rows = rows[going]
        residual = residual[going]
        direction = direction[going]
        size = size[going]
        image = operator(direction)
        length = size / pairs(image, direction)
        solution[rows] += length * direction
        residual = residual - length * image
        gradient = preconditioner(residual)
        previous = size
        size = pairs(residual, gradient)
        direction = gradient + size / previous * direction
    return solution, bool(np.all(squares(residual, size) <= goal[rows]))

"""The second-order condition: the Hessian's least eigenvalue on the critical directions."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import eigh

from .space import Array, Operator, Space

_TOLERANCE, _PATIENCE, _LIMIT = 1e-2, 6, 80


@dataclass(frozen=True)
class Curvature:
    """A positive value that has converged certifies a strict local minimiser.

    Attributes:
        least: of ``⟨H h, h⟩ / ⟨metric h, h⟩``. The search approaches it from above.
        direction: the h that attains it, with ``⟨metric h, h⟩ = 1``; zero if there is none.
        converged: whether the search settled.
        iterations: that the search took.
    """

    least: float
    converged: bool
    iterations: int
    direction: Array = field(repr=False, compare=False)


def least_curvature(
    hessian: Operator,
    metric: Operator,
    preconditioner: Operator,
    start: Array,
    space: Space,
    normal: Array | None,
) -> Curvature:
    """By Davidson's method, among the directions h with ``⟨normal, h⟩ = 0``.

    Args:
        start: a random derivative.
    """
    if normal is not None:
        free, away = preconditioner, preconditioner(normal)

        def preconditioner(derivative: Array) -> Array:
            return free(derivative) - away * (space.pair(derivative, away) / space.pair(normal, away))

    basis, images, duals = np.empty((3, _LIMIT, start.size))
    direction, values, flattest = preconditioner(start), list[float](), np.zeros(start.size)
    for size in range(1, _LIMIT + 1):
        before = space.pair(metric(direction), direction)
        for _ in range(2):
            direction = direction - space.pair(direction, duals[: size - 1]) @ basis[: size - 1]
        dual = metric(direction)
        square = space.pair(dual, direction)
        if not square > 1e-20 * before:  # no direction is left
            return Curvature(values[-1] if values else np.inf, True, size - 1, flattest)
        basis[size - 1], duals[size - 1] = direction / np.sqrt(square), dual / np.sqrt(square)
        images[size - 1] = hessian(basis[size - 1])
        projected = space.pair(images[:size], basis[:size])
        [value], vector = space.once(lambda: eigh(projected, subset_by_index=[0, 0]))  # noqa: B023
        values.append(float(value))
        flattest = vector[:, 0] @ basis[:size]
        residual = vector[:, 0] @ images[:size] - value * (vector[:, 0] @ duals[:size])
        direction, tolerance = preconditioner(residual), _TOLERANCE * max(abs(value), 0.1)
        # A random start has little of any one mode, so a small residual alone would prove nothing.
        still = size > 2 * _PATIENCE and values[-_PATIENCE] - value <= tolerance / 10
        if still and space.pair(residual, direction) <= tolerance**2:
            return Curvature(values[-1], True, size, flattest)
    return Curvature(values[-1], False, _LIMIT, flattest)

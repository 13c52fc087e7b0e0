"""A numerical check of the second-order condition: the Hessian's least eigenvalue along the constraints.

Davidson's method finds it from products with the Hessian. It minimises the Rayleigh quotient on a subspace,
which each preconditioned residual extends. The estimate falls toward the least eigenvalue from above, so a
negative one proves a direction of descent, but a positive one is only evidence that there is none.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import eigh

from .space import Array, Operator, Space

_TOLERANCE = 1e-2  # relative; the sign and the first digit are what a reader wants
_SMALL = 0.1  # for an eigenvalue under this the tolerance is absolute, since zero has no relative accuracy
_PATIENCE = 6  # iterations over which the estimate must have stood still
_LIMIT = 80  # iterations, each of which costs a product with the Hessian and keeps three vectors
_EXHAUSTED = 1e-20  # a new direction that keeps only this share of its squared norm is rounding


@dataclass(frozen=True)
class Curvature:
    """An estimate of the least eigenvalue of the Hessian H, along the active constraints.

    A positive value that has converged is evidence of a strict local minimiser. It is no proof, because the
    search approaches the eigenvalue from above and may miss a direction.

    Attributes:
        least: the least ``⟨H h, h⟩ / ⟨metric h, h⟩`` that was found.
        converged: whether the search settled.
        iterations: the number of products with the Hessian.
        direction: the h that attains it, with ``⟨metric h, h⟩ = 1``; zero if there is none.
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
    """Estimate the least eigenvalue of ``hessian`` relative to ``metric``, by Davidson's method.

    Args:
        start: a random derivative, from which the search begins.
        normal: search only the directions h with ``⟨normal, h⟩ = 0``; None for all.
    """
    if normal is not None:
        preconditioner = _tangential(preconditioner, normal, space)

    basis, images, duals = np.empty((3, _LIMIT, start.size))
    direction = preconditioner(start)
    values = list[float]()
    flattest = np.zeros(start.size)
    for size in range(1, _LIMIT + 1):
        before = space.pair(metric(direction), direction)
        for _ in range(2):
            direction = direction - space.pair(direction, duals[: size - 1]) @ basis[: size - 1]
        dual = metric(direction)
        square = space.pair(dual, direction)
        if not square > _EXHAUSTED * before:
            return Curvature(values[-1] if values else np.inf, True, size - 1, flattest)
        basis[size - 1] = direction / np.sqrt(square)
        duals[size - 1] = dual / np.sqrt(square)
        images[size - 1] = hessian(basis[size - 1])
        projected = space.pair(images[:size], basis[:size])
        [value], vector = space.once(lambda: eigh(projected, subset_by_index=[0, 0]))  # noqa: B023
        values.append(float(value))
        flattest = vector[:, 0] @ basis[:size]
        residual = vector[:, 0] @ images[:size] - value * (vector[:, 0] @ duals[:size])
        direction = preconditioner(residual)
        tolerance = _TOLERANCE * max(abs(value), _SMALL)
        # A random start has little of any one mode, so a small residual alone would prove nothing.
        still = size > 2 * _PATIENCE and values[-_PATIENCE] - value <= tolerance / 10
        if still and space.pair(residual, direction) <= tolerance**2:
            return Curvature(values[-1], True, size, flattest)
    return Curvature(values[-1], False, _LIMIT, flattest)


def _tangential(preconditioner: Operator, normal: Array, space: Space) -> Operator:
    """Return the preconditioner followed by the projection on the directions that ``normal`` annuls."""
    away = preconditioner(normal)

    def apply(derivative: Array) -> Array:
        return preconditioner(derivative) - away * (space.pair(derivative, away) / space.pair(normal, away))

    return apply

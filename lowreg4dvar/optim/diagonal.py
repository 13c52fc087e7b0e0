"""The diagonal of a covariance that is known by its action and by draws from it."""

from collections.abc import Callable

import numpy as np

from .lowrank import leading_modes
from .space import Array, Operator, Space

_WIDTH, _MOST_DRAWS = 64, 8192


def estimate_diagonal(
    covariance: Operator, draw: Callable[[int], Array], space: Space, tolerance: float, most_rows: int
) -> tuple[Array, float]:
    """The diagonal, and the largest relative standard error of an entry's root.

    Draws alone would need ten thousand for 1%. So each block of them also spans a subspace, on which the
    covariance is taken exactly, and only the rest is sampled (Baston and Nakatsukasa 2022).

    Args:
        tolerance: the standard error at which to stop.
        most_rows: of that subspace. After those, the draws go on alone.
    """
    draws, count = draw(_WIDTH), 0
    basis, size = np.empty((most_rows, draws.shape[1])), 0
    exact, squares = np.zeros((2, draws.shape[1]))

    def beyond(block: Array) -> Array:
        return block - space.pair(block, basis[:size]) @ basis[:size]

    def orthonormal(block: Array, least: float) -> Array:
        gram = space.pair(block, block)
        values, rotation = leading_modes(gram, space, least * gram.trace())
        return rotation @ block / np.sqrt(values)[:, None]

    while True:
        rest = beyond(draws)
        squares, count = squares + np.sum(rest**2, axis=0), count + len(rest)
        variance = np.maximum(exact + squares / count, 0.0)
        felt = variance + 1e-8 * space.max(variance.max(initial=0.0)) + 1e-300
        error = float(space.max((squares / count / felt).max(initial=0.0))) / np.sqrt(2 * count)
        if error <= tolerance or count >= _MOST_DRAWS:
            return variance, error
        if size + _WIDTH <= most_rows:
            new = orthonormal(beyond(orthonormal(rest, 1e-12)), 1e-3 / _WIDTH)
            image = beyond(covariance(new))
            exact = exact + np.sum(new * (2 * image - space.pair(image, new) @ new), axis=0)
            basis[size : size + len(new)], size = new, size + len(new)
            squares, count = 0 * squares, 0
        draws = draw(_WIDTH)

"""The diagonal of a covariance that is known only by its products and by draws from it.

Draws alone would need ten thousand for 1%. So each batch of them also spans a subspace, on which the
covariance is taken exactly, and only the rest is sampled (Baston and Nakatsukasa 2022).
"""

from collections.abc import Callable

import numpy as np

from .lowrank import leading_modes
from .space import Array, Operator, Space

_WIDTH = 64  # draws in a batch
_MOST_DRAWS = 8192  # sampling alone gives a standard deviation to 0.8% with so many
_NEGLIGIBLE = 1e-8  # an entry under this share of the largest need not be accurate in itself
_INDEPENDENT = 1e-12  # the share of a batch's squared norm under which a direction in it is rounding
_NEW = 1e-3  # the squared norm that a unit vector must keep when it is orthogonalised again


def estimate_diagonal(
    covariance: Operator, draw: Callable[[int], Array], space: Space, tolerance: float, most_rows: int
) -> tuple[Array, float]:
    """Return the diagonal, and the largest relative standard error of an entry's square root.

    Args:
        covariance: the product with the covariance, for a batch.
        draw: returns a batch of so many draws with that covariance.
        tolerance: the standard error at which to stop.
        most_rows: the largest dimension of the subspace. After that, the draws go on alone.
    """
    draws = draw(_WIDTH)
    count = 0
    basis = np.empty((most_rows, draws.shape[1]))
    size = 0
    exact, squares = np.zeros((2, draws.shape[1]))

    def deflated(batch: Array) -> Array:
        return batch - space.pair(batch, basis[:size]) @ basis[:size]

    def orthonormal(batch: Array, least: float) -> Array:
        gram = space.pair(batch, batch)
        values, rotation = leading_modes(gram, space, least * gram.trace())
        return rotation @ batch / np.sqrt(values)[:, None]

    while True:
        rest = deflated(draws)
        squares = squares + np.sum(rest**2, axis=0)
        count = count + len(rest)
        variance = np.maximum(exact + squares / count, 0.0)
        scale = variance + _NEGLIGIBLE * space.max(variance.max(initial=0.0)) + 1e-300
        error = float(space.max((squares / count / scale).max(initial=0.0))) / np.sqrt(2 * count)
        if error <= tolerance or count >= _MOST_DRAWS:
            return variance, error
        if size + _WIDTH <= most_rows:
            new = orthonormal(deflated(orthonormal(rest, _INDEPENDENT)), _NEW / _WIDTH)
            image = deflated(covariance(new))
            exact = exact + np.sum(new * (2 * image - space.pair(image, new) @ new), axis=0)
            basis[size : size + len(new)] = new
            size = size + len(new)
            squares = 0 * squares
            count = 0
        draws = draw(_WIDTH)

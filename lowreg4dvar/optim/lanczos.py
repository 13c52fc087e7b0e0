"""Block Lanczos: the leading modes of a covariance that is known only by its action."""

from collections.abc import Callable

import numpy as np

from .lowrank import leading_modes, row_space
from .space import Array, Operator, Space


def lanczos(
    operator: Operator, draw: Callable[[int], Array], space: Space, threshold: float, limit: int, width: int
) -> tuple[Array, Array, Array]:
    """The eigenvalues above ``threshold``, a basis, and the rotation from that to their eigenvectors.

    Each block is orthogonalised twice against all before it. Fresh samples fill one that falls short, so
    an eigenvalue may be repeated more often than a block is wide.

    Args:
        operator: the covariance, on blocks that are whole and the same on every rank. It is given each
            row of the basis once, in order.
        draw: gives a block of so many samples with that covariance.
        limit: the most rows in the basis.
    """
    block = draw(width)
    basis, projected, size = np.empty((limit, block.shape[1])), np.zeros((limit, limit)), 0

    def beyond(rows: Array, known: Array, least: float) -> Array:
        def compute() -> Array:
            fresh = row_space(rows - rows @ known.T @ known, least)[: limit - len(known)]
            return row_space(fresh - fresh @ known.T @ known, 0.5)

        return space.once(compute)

    block = beyond(block, basis[:0], threshold * width)
    while len(block):
        new, size = slice(size, size + len(block)), size + len(block)
        basis[new], image = block, operator(block)
        projected[new, :size] = space.once(lambda: image @ basis[:size].T)  # noqa: B023
        if np.linalg.eigvalsh(projected[new, new])[-1] < threshold:
            break
        block = beyond(image, basis[:size], (threshold / 3) ** 2)
        end = size + len(block)
        if missing := min(width - len(block), limit - end):
            basis[size:end] = block
            block = np.vstack([block, beyond(draw(width), basis[:end], threshold * width)[:missing]])
    values, rotation = leading_modes(projected[:size, :size], space, threshold)
    return values, basis[:size], rotation

"""Block Lanczos: the leading modes of a covariance that is known only by its products.

Each batch of the Krylov basis is orthogonalised twice against all before it. Fresh samples fill a batch that
falls short, so an eigenvalue may be repeated more often than a batch is wide.
"""

from collections.abc import Callable

import numpy as np

from .lowrank import leading_modes, row_space
from .space import Array, Operator, Space


def lanczos(
    operator: Operator, draw: Callable[[int], Array], space: Space, threshold: float, limit: int, width: int
) -> tuple[Array, Array, Array]:
    """Return the eigenvalues above ``threshold``, a basis, and the rotation from it to their eigenvectors.

    Args:
        operator: the covariance, on batches that are whole and the same on every rank. It is given each row
            of the basis once, in order.
        draw: returns a batch of so many samples with that covariance.
        limit: the most rows in the basis.
        width: the rows in a batch.
    """
    batch = draw(width)
    basis = np.empty((limit, batch.shape[1]))
    projected = np.zeros((limit, limit))
    size = 0

    def orthogonalised(rows: Array, known: Array, least: float) -> Array:
        def compute() -> Array:
            fresh = row_space(rows - rows @ known.T @ known, least)[: limit - len(known)]
            return row_space(fresh - fresh @ known.T @ known, 0.5)

        return space.once(compute)

    batch = orthogonalised(batch, basis[:0], threshold * width)
    while len(batch):
        new = slice(size, size + len(batch))
        size = size + len(batch)
        basis[new] = batch
        image = operator(batch)
        projected[new, :size] = space.once(lambda: image @ basis[:size].T)  # noqa: B023
        if np.linalg.eigvalsh(projected[new, new])[-1] < threshold:
            break
        batch = orthogonalised(image, basis[:size], (threshold / 3) ** 2)
        end = size + len(batch)
        if missing := min(width - len(batch), limit - end):
            basis[size:end] = batch
            batch = np.vstack([batch, orthogonalised(draw(width), basis[:end], threshold * width)[:missing]])
    values, rotation = leading_modes(projected[:size, :size], space, threshold)
    return values, basis[:size], rotation

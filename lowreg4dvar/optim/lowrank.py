"""Low-rank factors of a Hessian, and the inverses that they give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, cholesky, eigh, svd

from .space import Array, Operator, Space

BLOCK = 32  # vectors that are handled at once
_OVERSAMPLING = 5
_CHUNK = 4096


@dataclass(frozen=True)
class LowRank:
    """A low-rank approximation ``H = rowsᵀ rows`` of the misfit's Hessian, in the modes of a prior.

    The rows are orthogonal under the prior's covariance B, so ``rows B rowsᵀ = diag(eigenvalues)``. These are
    the eigenvalues of the prior-preconditioned Hessian ``B H``.

    Attributes:
        rows: a row for each mode, with this rank's entries.
        eigenvalues: one for each row, in falling order. Above 1, the readings know that mode better than the
            prior does.
        space: the space of the vectors, which sums products over the ranks.
    """

    rows: Array
    eigenvalues: Array
    space: Space

    @property
    def rank(self) -> int:
        """The rank of the approximation, which is its number of rows."""
        return len(self.eigenvalues)

    @property
    def informed(self) -> float:
        """The degrees of freedom for signal, ``Σ λ / (1 + λ)`` over the eigenvalues λ."""
        return float(np.sum(self.eigenvalues / (1 + self.eigenvalues)))

    def apply(self, vector: Array) -> Array:
        """Return the product of the low-rank Hessian with a vector, or with each row of a batch."""
        return self.space.pair(vector, self.rows) @ self.rows

    def inverse(
        self,
        base: Operator,
        *,
        multiple: float | None = None,
        truncation: float = 0.0,
        support: Array | None = None,
        unfelt: float = 0.0,
    ) -> Operator:
        """Return a function that multiplies by ``(base⁻¹ + rowsᵀ rows)⁻¹``, by the Woodbury identity.

        With the prior's covariance B as ``base``, that is the posterior's covariance.

        Args:
            base: the product with a covariance, for a vector or a batch.
            multiple: states that ``base`` is so many times B, which saves a product with it for each row.
            truncation: leave out the later rows, once a batch of them has a trace of ``rows base rowsᵀ``
                under this. The default keeps all.
            support: a mask of the entries outside which ``base`` gives zero. A small one saves time.
            unfelt: another name for ``truncation``.
        """
        if not self.rank:
            return base
        gram = (
            np.diag(multiple * self.eigenvalues)
            if multiple
            else gram_matrix(self.rows, base, self.space, truncation or unfelt, support)
        )
        rows = self.rows[: len(gram)]
        return woodbury(
            base,
            capacitance(gram),
            lambda vector: self.space.pair(vector, rows),
            lambda amounts: amounts @ rows,
        )


def leading_modes(gram: Array, space: Space, threshold: float) -> tuple[Array, Array]:
    """From a lower triangle: the eigenvalues above ``threshold``, falling, and eigenvectors as rows."""
    values, vectors = space.once(lambda: eigh(gram, driver="evd"))
    kept = np.flatnonzero(values > threshold)[::-1]
    return values[kept], vectors[:, kept].T


def rotate(rows: Array, rotation: Array) -> Array:
    """``rotation @ rows``, in the place of the first rows."""
    for first in range(0, rows.shape[1], _CHUNK):
        rows[: len(rotation), first : first + _CHUNK] = rotation @ rows[:, first : first + _CHUNK]
    return rows[: len(rotation)]


def capacitance(gram: Array, multiple: float = 1.0) -> Array:
    """The lower Cholesky factor of ``I + multiple · gram``, from a lower triangle."""
    matrix = np.multiply(gram, multiple, order="F")
    # The shift keeps Woodbury's inverse positive where its subtraction would lose every digit.
    matrix[np.diag_indices_from(matrix)] += 1 + 1e-14 * matrix.diagonal().max()
    return cholesky(matrix, lower=True, overwrite_a=True)


def woodbury(base: Operator, factor: Array, rows: Operator, transpose: Operator) -> Operator:
    """The inverse of ``base⁻¹ + Rᵀ R``, from the ``capacitance`` of ``R base Rᵀ``, R and its transpose."""

    def apply(derivative: Array) -> Array:
        amounts = cho_solve((factor, True), rows(base(derivative)).T, check_finite=False)
        return base(derivative - transpose(amounts.T))

    return apply


def gram_matrix(
    rows: Array, covariance: Operator, space: Space, truncation: float = 0.0, support: Array | None = None
) -> Array:
    """The lower triangle of ``rows B rowsᵀ``, up to a block with a trace under ``truncation``."""
    gram = np.zeros((len(rows), len(rows)))
    columns = (
        np.flatnonzero(support) if support is not None and support.sum() < support.size / 2 else slice(None)
    )
    narrow = rows[:, columns]
    for first in range(0, len(rows), 2 * BLOCK):
        last = first + 2 * BLOCK
        gram[first:last, :last] = space.pair(narrow[:last], covariance(rows[first:last])[:, columns]).T
        if abs(gram[first:last, first:last].trace()) < truncation:
            return gram[:last, :last]
    return gram


def dominant_ranges(
    draw: Callable[[int], Array], lengths: Sequence[int], space: Space, threshold: float, limit: int
) -> list[Array]:
    """Orthonormal rows that span, for each group of a random vector's entries, its large variance.

    This is a randomised range finder (Halko, Martinsson and Tropp 2011) whose draws all groups share.

    Args:
        draw: gives a block of so many independent samples, whole and the same on every rank.
        lengths: of the groups, which follow one another.
        threshold: the variance under which a direction is left out.
        limit: the most samples to draw.
    """

    groups = np.split(np.arange(sum(lengths)), np.cumsum(lengths)[:-1])

    def ranges() -> list[Array]:
        return [row_space(samples[:, group], threshold * len(samples)) for group in groups]

    samples = draw(min(BLOCK // 2, limit))
    while True:
        bases = space.once(ranges)
        spare = len(samples) - max(_OVERSAMPLING, len(samples) // 8)
        resolved = all(len(basis) <= spare or len(basis) == basis.shape[1] for basis in bases)
        if resolved or len(samples) >= limit:
            return bases
        more = min(len(samples) // 2, limit - len(samples))
        samples = np.vstack([samples, *(draw(min(BLOCK, more - done)) for done in range(0, more, BLOCK))])


def row_space(block: Array, least: float) -> Array:
    """The right singular vectors whose squared singular values are above ``least``."""
    if not len(block):
        return block
    if len(block) > 2 * BLOCK:  # through the Gram matrix, which is much faster, if its digits suffice
        squares, vectors = eigh(block @ block.T, driver="evd")
        if 1e-13 * squares[-1] < least:
            kept = squares > least
            return (vectors[:, kept] / np.sqrt(squares[kept])).T @ block
    values, rows = svd(block, full_matrices=False)[1:]
    return rows[values**2 > least]

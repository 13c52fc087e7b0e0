"""Low-rank approximations of a Hessian, and the inverses that they give.

Readings inform only a few directions of the control, so the misfit's Hessian is near ``Rᵀ R`` for a matrix R
of few rows. The Woodbury identity then inverts ``B⁻¹ + Rᵀ R`` through a dense matrix of that small size. The
functions here find such rows and do that linear algebra.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, cholesky, eigh, svd

from .space import Array, Operator, Space

BATCH = 32  # vectors that are handled at once
_OVERSAMPLING = 5  # samples beyond a range's dimension, which make it unlikely that a direction is missed
_CHUNK = 4096  # columns that are rotated at once, which bounds the temporary's memory
SHIFT = 1e-14  # relative; keeps Woodbury's inverse positive where its subtraction would lose every digit
_GRAM_ROUNDING = 1e-13  # relative to the largest, the eigenvalues of a Gram matrix under this are rounding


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
    """Return a symmetric matrix's eigenvalues above ``threshold``, falling, and its eigenvectors as rows.

    Only the lower triangle is read.
    """
    values, vectors = space.once(lambda: eigh(gram, driver="evd"))
    kept = np.flatnonzero(values > threshold)[::-1]
    return values[kept], vectors[:, kept].T


def rotate(rows: Array, rotation: Array) -> Array:
    """Return ``rotation @ rows``, which overwrites the first of the rows."""
    for first in range(0, rows.shape[1], _CHUNK):
        rows[: len(rotation), first : first + _CHUNK] = rotation @ rows[:, first : first + _CHUNK]
    return rows[: len(rotation)]


def capacitance(gram: Array, multiple: float = 1.0) -> Array:
    """Return the lower Cholesky factor of ``I + multiple · gram``, from the lower triangle of ``gram``."""
    matrix = np.multiply(gram, multiple, order="F")
    matrix[np.diag_indices_from(matrix)] += 1 + SHIFT * matrix.diagonal().max()
    return cholesky(matrix, lower=True, overwrite_a=True)


def woodbury(base: Operator, factor: Array, rows: Operator, transpose: Operator) -> Operator:
    """Return the inverse of ``base⁻¹ + Rᵀ R``.

    Args:
        factor: the ``capacitance`` of ``R base Rᵀ``.
        rows: the product with R.
        transpose: the product with Rᵀ.
    """

    def apply(derivative: Array) -> Array:
        amounts = cho_solve((factor, True), rows(base(derivative)).T, check_finite=False)
        return base(derivative - transpose(amounts.T))

    return apply


def gram_matrix(
    rows: Array, covariance: Operator, space: Space, truncation: float = 0.0, support: Array | None = None
) -> Array:
    """Return the lower triangle of ``rows B rowsᵀ``, for the covariance B.

    Args:
        truncation: stop after the first batch of rows whose trace is under this.
        support: a mask of the entries outside which B gives zero.
    """
    gram = np.zeros((len(rows), len(rows)))
    columns = (
        np.flatnonzero(support) if support is not None and support.sum() < support.size / 2 else slice(None)
    )
    narrow = rows[:, columns]
    for first in range(0, len(rows), 2 * BATCH):
        last = first + 2 * BATCH
        gram[first:last, :last] = space.pair(narrow[:last], covariance(rows[first:last])[:, columns]).T
        if abs(gram[first:last, first:last].trace()) < truncation:
            return gram[:last, :last]
    return gram


def dominant_ranges(
    draw: Callable[[int], Array], lengths: Sequence[int], space: Space, threshold: float, limit: int
) -> list[Array]:
    """Return orthonormal rows that span the large variance in each group of a random vector's entries.

    This is a randomised range finder (Halko, Martinsson and Tropp 2011) whose draws all groups share.

    Args:
        draw: returns a batch of so many independent samples, whole and the same on every rank.
        lengths: of the groups, which follow one another.
        threshold: the variance under which a direction is left out.
        limit: the most samples to draw.
    """

    groups = np.split(np.arange(sum(lengths)), np.cumsum(lengths)[:-1])

    def ranges() -> list[Array]:
        return [row_space(samples[:, group], threshold * len(samples)) for group in groups]

    samples = draw(min(BATCH // 2, limit))
    while True:
        bases = space.once(ranges)
        spare = len(samples) - max(_OVERSAMPLING, len(samples) // 8)
        resolved = all(len(basis) <= spare or len(basis) == basis.shape[1] for basis in bases)
        if resolved or len(samples) >= limit:
            return bases
        more = min(len(samples) // 2, limit - len(samples))
        samples = np.vstack([samples, *(draw(min(BATCH, more - done)) for done in range(0, more, BATCH))])


def row_space(batch: Array, least: float) -> Array:
    """Return the right singular vectors of a batch whose squared singular values are above ``least``."""
    if not len(batch):
        return batch
    if len(batch) > 2 * BATCH:  # through the Gram matrix, which is much faster, if its digits suffice
        squares, vectors = eigh(batch @ batch.T, driver="evd")
        if _GRAM_ROUNDING * squares[-1] < least:
            kept = squares > least
            return (vectors[:, kept] / np.sqrt(squares[kept])).T @ batch
    values, rows = svd(batch, full_matrices=False)[1:]
    return rows[values**2 > least]

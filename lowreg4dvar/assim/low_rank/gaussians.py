"""Posterior covariances of the form "the prior's, less a low-rank part", by Woodbury's identity.

With the rows R of a factor and its eigenvalues λ, the posterior covariance is
``Γ = B − B Rᵀ diag(1 / (1 + λ)) R B``. The two classes differ only in how they store R.
"""

from abc import abstractmethod

import numpy as np

from ...optim import LowRank, Space
from ...optim.lowrank import BATCH, SHIFT
from ...optim.space import Array
from ..covariance import Covariance
from ..gaussian import PosteriorCovariance
from .kept_rows import KeptRows

_SLIGHT = 0.02  # a share of the prior's variance. A quarter of it is 0.25% of the standard deviation.


class _LessLowRank(PosteriorCovariance):
    """Γ is B less a low-rank part. A mode that the factor leaves out can only make it too large."""

    def __init__(self, eigenvalues: Array, covariance: Covariance, space: Space, size: int) -> None:
        self._eigenvalues = eigenvalues
        self._covariance = covariance
        self.space = space
        self._size = size
        self._weights = 1 / (1 + eigenvalues + SHIFT * eigenvalues.max(initial=0.0))

    @abstractmethod
    def _pair(self, vectors: Array) -> Array:
        """Return the product with R, which has an entry for each mode."""

    @abstractmethod
    def _combine(self, amounts: Array) -> Array:
        """Return the product with Rᵀ."""

    def apply(self, derivative: Array) -> Array:
        """Multiply a derivative or a batch by Γ."""
        amounts = self._weights * self._pair(self._covariance.apply(derivative))
        return self._covariance.apply(derivative - self._combine(amounts))

    def variances(self, functionals: Array) -> Array:
        """Return the variance of each linear functional in a batch."""
        images = self._covariance.apply(functionals)
        prior = self.space.sum(np.einsum("kn,kn->k", functionals, images))
        return np.maximum(prior - self._pair(images) ** 2 @ self._weights, 0.0)

    def draw(self, random: np.random.Generator, count: int) -> Array:
        """Return a batch with the covariance Γ, which is draws from B that are shrunk along the modes."""
        roots = np.sqrt(1 + self._eigenvalues)
        draws = self._covariance.colour(random.standard_normal((self._size, count)).T)
        return draws - self._covariance.apply(self._combine(self._pair(draws) / (roots * (1 + roots))))


class FormedGaussian(_LessLowRank):
    """The posterior that a factor with its rows gives."""

    def __init__(self, factor: LowRank, covariance: Covariance) -> None:
        super().__init__(factor.eigenvalues, covariance, factor.space, factor.rows.shape[1])
        self._rows = factor.rows

    def _pair(self, vectors: Array) -> Array:
        return self.space.pair(vectors, self._rows)

    def _combine(self, amounts: Array) -> Array:
        return amounts @ self._rows

    def reduction(self, prior: Array) -> Array:
        total = np.zeros(self._size)
        for first in range(0, len(self._rows), BATCH):
            part = slice(first, first + BATCH)
            total += self._weights[part] @ self._covariance.apply(self._rows[part]) ** 2
        return total


class KeptGaussian(_LessLowRank):
    """The posterior of a factor whose modes' rows are ``rotation`` times the kept ones."""

    def __init__(self, eigenvalues: Array, covariance: Covariance, rows: KeptRows, rotation: Array) -> None:
        super().__init__(eigenvalues, covariance, rows.space, rows.images.shape[1])
        self._rows = rows
        self._rotation = rotation

    def _pair(self, vectors: Array) -> Array:
        return self._rows.pair(vectors) @ self._rotation.T

    def _combine(self, amounts: Array) -> Array:
        return self._rows.combine(amounts @ self._rotation)

    def reduction(self, prior: Array) -> Array:
        """Return the variance that the readings remove. It is estimated where it is slight, far from them."""
        return self._rows.squares(np.sqrt(self._weights)[:, None] * self._rotation, _SLIGHT * prior)

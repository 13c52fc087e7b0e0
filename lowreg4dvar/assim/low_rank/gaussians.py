"""Posterior covariances of the form "the prior's, less a low-rank part", by Woodbury's identity."""

from abc import abstractmethod

import numpy as np

from ...optim import LowRank, Space
from ...optim.lowrank import BATCH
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
        # The shift keeps Γ positive where its subtraction would lose every digit.
        self._weights = 1 / (1 + eigenvalues + 1e-14 * eigenvalues.max(initial=0.0))

    @abstractmethod
    def _pair(self, vectors: Array) -> Array:
        """With each mode's row."""

    @abstractmethod
    def _combine(self, amounts: Array) -> Array:
        """The transpose."""

    def apply(self, derivative: Array) -> Array:
        """Γ, from derivative to vector."""
        amounts = self._weights * self._pair(self._covariance.apply(derivative))
        return self._covariance.apply(derivative - self._combine(amounts))

    def variances(self, functionals: Array) -> Array:
        """Of each linear functional in a block of derivatives."""
        spread = self._covariance.apply(functionals)
        prior = self.space.sum(np.einsum("kn,kn->k", functionals, spread))
        return np.maximum(prior - self._pair(spread) ** 2 @ self._weights, 0.0)

    def draw(self, random: np.random.Generator, count: int) -> Array:
        """A block with the covariance Γ: draws from B, shrunk along the modes."""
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
    """Its modes' rows are ``rotation`` times the kept ones."""

    def __init__(self, eigenvalues: Array, covariance: Covariance, rows: KeptRows, rotation: Array) -> None:
        super().__init__(eigenvalues, covariance, rows.space, rows.images.shape[1])
        self._rows, self._rotation = rows, rotation

    def _pair(self, vectors: Array) -> Array:
        return self._rows.pair(vectors) @ self._rotation.T

    def _combine(self, amounts: Array) -> Array:
        return self._rows.combine(amounts @ self._rotation)

    def reduction(self, prior: Array) -> Array:
        """White noise on a fine mesh loses little of its variance, but near the sensors."""
        return self._rows.squares(np.sqrt(self._weights)[:, None] * self._rotation, _SLIGHT * prior)

"""The Laplace posterior: the Gaussian with the covariance ``Γ = (B⁻¹ + F′ᵀ precision F′)⁻¹``."""

import numpy as np

from ..optim import LowRank
from ..optim.lowrank import BLOCK
from ..optim.space import Array
from .covariance import Covariance


class Laplace:
    """Γ is B less a low-rank part. A mode that the factor leaves out can only make it too large.

    Attributes:
        apply: Γ, from derivative to vector.
    """

    def __init__(self, factor: LowRank, covariance: Covariance) -> None:
        self._factor, self._covariance, self._space = factor, covariance, factor.space
        self.apply = factor.inverse(covariance.apply, multiple=1.0)

    def variances(self, functionals: Array) -> Array:
        """Of each linear functional in a block of derivatives."""
        spread = self._covariance.apply(functionals)
        prior = self._space.sum(np.einsum("kn,kn->k", functionals, spread))
        seen = self._space.pair(spread, self._factor.rows) ** 2 @ (1 / (1 + self._factor.eigenvalues))
        return np.maximum(prior - seen, 0.0)

    def reduction(self) -> Array:
        """The diagonal of ``B − Γ``."""
        rows, weights = self._factor.rows, 1 / (1 + self._factor.eigenvalues)
        total = np.zeros(rows.shape[1])
        for first in range(0, len(rows), BLOCK):
            total += weights[first : first + BLOCK] @ self._covariance.apply(rows[first : first + BLOCK]) ** 2
        return total

    def draw(self, random: np.random.Generator, count: int) -> Array:
        """A block with the covariance Γ: draws from B, shrunk along the modes."""
        rows, roots = self._factor.rows, np.sqrt(1 + self._factor.eigenvalues)
        draws = self._covariance.colour(random.standard_normal((rows.shape[1], count)).T)
        return draws - self._covariance.apply(self._space.pair(draws, rows) / (roots * (1 + roots)) @ rows)

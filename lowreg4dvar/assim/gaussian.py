"""What a posterior covariance can do, however it is represented.

A posterior is too large to form as a matrix. Each route has its own representation, and error bars, bands and
samples need only the products and the draws that are named here.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..optim.space import Array, Space


class PosteriorCovariance(ABC):
    """A covariance Γ that is known by its products and its draws."""

    space: Space

    @abstractmethod
    def apply(self, derivative: Array) -> Array:
        """Multiply a derivative or a batch by Γ."""

    @abstractmethod
    def draw(self, random: np.random.Generator, count: int) -> Array:
        """Return a batch with the mean zero and the covariance Γ."""

    def variances(self, functionals: Array) -> Array:
        """Return the variance of each linear functional in a batch."""
        return np.maximum(self.space.sum(np.einsum("kn,kn->k", functionals, self.apply(functionals))), 0.0)

    def reduction(self, prior: Array) -> Array | None:
        """Return the diagonal of ``C − Γ``, given that of C; None if only sampling can find it."""
        return None

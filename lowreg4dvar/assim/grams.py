"""The covariances of a fixed batch of functionals, under priors that change.

A search for hyperparameters asks for ``rows C rowsᵀ`` under many covariances C. A change of sigma only scales
that matrix, so it is computed once for each shape of the covariance.
"""

from weakref import WeakKeyDictionary

import numpy as np

from ..optim.lowrank import gram_matrix
from ..optim.space import Array, Space
from .covariance import Covariance, Known, Scaled


class Grams:
    """Gives ``rows C rowsᵀ`` for a covariance C. Priors that differ only in sigma share the work."""

    def __init__(self, rows: Array, space: Space) -> None:
        self._rows = rows
        self._space = space
        self._known: WeakKeyDictionary[Covariance, Array] = WeakKeyDictionary()

    def __call__(self, covariance: Covariance) -> Array:
        if isinstance(covariance, Known):
            return np.zeros((len(self._rows), len(self._rows)))
        if isinstance(covariance, Scaled):
            return covariance.sigma**2 * self(covariance.shape)
        if covariance not in self._known:
            self._known[covariance] = symmetric(gram_matrix(self._rows, covariance.apply, self._space))
        return self._known[covariance]


def symmetric(lower: Array) -> Array:
    """Return the symmetric matrix that has this lower triangle."""
    return np.tril(lower) + np.tril(lower, -1).T

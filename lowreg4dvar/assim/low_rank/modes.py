"""The modes that the readings inform, as eigenvectors among the readings and as rows among the controls.

Under the prior, the whitened readings have the covariance ``F′ B F′ᵀ``. Its leading eigenvectors are the
modes, and the adjoint maps each to a row of the low-rank Hessian.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...optim import LowRank
from ...optim.lowrank import BATCH
from ...optim.space import Array
from ..model import CompressedObservations


@dataclass(frozen=True)
class Modes:
    """The leading eigenvectors of the covariance of a source's records, ``rotation @ weights``.

    Attributes:
        weights: a matrix, dense or sparse, with orthonormal rows.
    """

    eigenvalues: Array
    rotation: Array
    weights: Any
    source: CompressedObservations

    def amplitudes(self, records: Array) -> Array:
        """Return the coefficient of each mode in some records."""
        return self.rotation @ (self.weights @ records)

    def leverages(self) -> Array | float:
        """Return each whitened reading's posterior variance, which is the diagonal of the hat matrix."""
        scaled = np.sqrt(self.eigenvalues / (1 + self.eigenvalues))[:, None] * self.rotation
        batches = (scaled[first : first + BATCH] @ self.weights for first in range(0, len(scaled), BATCH))
        return sum((np.sum(self.source.expand(batch) ** 2, axis=0) for batch in batches), 0.0)

    def at(self, entries: Array) -> Array:
        """Return the eigenvectors' values at these entries of the records."""
        return self.rotation @ self.weights[:, entries]


@dataclass(frozen=True)
class FormedFactor(LowRank):
    """A low-rank Hessian with its rows stored. They are the adjoints of its ``modes``."""

    modes: Modes

    def amplitudes(self, readings: Array) -> Array:
        """Return the combinations of whitened readings that its rows stand for."""
        return self.modes.amplitudes(self.modes.source.compress(readings))

    def scaled(self, ratio: float, threshold: float) -> Self:
        """Return the factor for ``ratio`` times the covariance, without the modes under the threshold."""
        values = ratio * self.eigenvalues
        kept = slice(np.count_nonzero(values > threshold))
        modes = replace(self.modes, eigenvalues=values[kept], rotation=self.modes.rotation[kept])
        return replace(self, rows=self.rows[kept], eigenvalues=values[kept], modes=modes)

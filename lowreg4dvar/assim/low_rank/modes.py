"""What the readings see, as eigenvectors among the readings and as rows among the controls."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...optim import LowRank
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
        return self.rotation @ (self.weights @ records)

    def at(self, entries: Array) -> Array:
        """The eigenvectors on these entries of the records."""
        return self.rotation @ self.weights[:, entries]


@dataclass(frozen=True)
class FormedFactor(LowRank):
    """Its rows are the adjoints of these modes."""

    modes: Modes

    def amplitudes(self, readings: Array) -> Array:
        """Return the combinations of whitened readings that its rows stand for."""
        return self.modes.amplitudes(self.modes.source.compress(readings))

    def scaled(self, ratio: float, threshold: float) -> Self:
        """For a covariance that many times as large."""
        values = ratio * self.eigenvalues
        kept = slice(np.count_nonzero(values > threshold))
        modes = replace(self.modes, eigenvalues=values[kept], rotation=self.modes.rotation[kept])
        return replace(self, rows=self.rows[kept], eigenvalues=values[kept], modes=modes)

"""A factor's rows, in the form in which the sweep for its moments leaves them.

That sweep starts from B times the sensors' Dirac masses, so it yields the *images* of the rows under B.
Keeping those gives the posterior without any further sweep.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...optim import Space
from ...optim.space import Array
from ..covariance import Covariance

_SKETCHES = 32  # which estimate a sum of squares to 25%
_CHUNK = 4096  # columns that are handled at once, which bounds the temporary's memory


@dataclass(frozen=True)
class KeptRows:
    """The rows ``B⁻¹ images``. Forming or rotating them would cost more than all their products do.

    Attributes:
        covariance: that B, whose inverse is cheap.
        ratio: the present B over that one.
    """

    images: Array
    covariance: Covariance
    space: Space
    ratio: float = 1.0

    def scaled(self, ratio: float) -> Self:
        """Return the rows for a covariance that is ``ratio`` times as large."""
        return replace(self, ratio=ratio * self.ratio)

    def pair(self, vectors: Array) -> Array:
        """Return the product of the rows with a vector or a batch."""
        return self.space.pair(self.covariance.solve(vectors), self.images)

    def combine(self, amounts: Array) -> Array:
        """Return the combination of the rows that has these coefficients."""
        return self.covariance.solve(amounts @ self.images)

    def formed(self, chosen: Array) -> Array:
        """Return the rows that a mask selects."""
        rows = self.images[chosen]
        for row in rows:
            row[:] = self.covariance.solve(row)
        return rows

    def squares(self, weights: Array, slight: Array) -> Array:
        """Return the sum of squares in each column of ``weights @ rows @ B``; rough if under ``slight``."""
        weights = self.ratio * weights
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_SKETCHES, len(weights)))
        sums = np.mean((signs @ weights @ self.images) ** 2, axis=0)
        large = np.flatnonzero(sums > slight)
        for entries in np.split(large, range(_CHUNK, len(large), _CHUNK)):
            sums[entries] = np.sum((weights @ self.images.take(entries, axis=1)) ** 2, axis=0)
        return sums

"""A factor's rows, as a sweep from B's side leaves them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...optim import Space
from ...optim.space import Array
from ..covariance import Covariance

_SKETCHES = 32  # which estimate a sum of squares to 25%
_CHUNK = 4096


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
        return replace(self, ratio=ratio * self.ratio)

    def pair(self, vectors: Array) -> Array:
        return self.space.pair(self.covariance.solve(vectors), self.images)

    def combine(self, amounts: Array) -> Array:
        return self.covariance.solve(amounts @ self.images)

    def formed(self, chosen: Array) -> Array:
        rows = self.images[chosen]
        for row in rows:
            row[:] = self.covariance.solve(row)
        return rows

    def squares(self, weights: Array, slight: Array) -> Array:
        """The sums of squares in the columns of ``weights @ rows @ B``; rough where they are ``slight``."""
        weights = self.ratio * weights
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_SKETCHES, len(weights)))
        sums = np.mean((signs @ weights @ self.images) ** 2, axis=0)
        felt = np.flatnonzero(sums > slight)
        for entries in np.split(felt, range(_CHUNK, len(felt), _CHUNK)):
            sums[entries] = np.sum((weights @ self.images.take(entries, axis=1)) ** 2, axis=0)
        return sums

"""Covariance localisation: tapering an ensemble's covariances with distance.

A small ensemble shows spurious correlations between distant points. Multiplying its covariance entry by entry
with a correlation of compact support removes them, and keeps it positive semidefinite.
"""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from ...optim.space import Array

_ENTRIES = 2**20  # of a tapered covariance that are held at once


def taper(here: Any, there: Any, radius: float) -> Array:
    """Gaspari and Cohn's (1999) correlation between two lists of points: 1 at no distance, 0 from ``radius``.

    It is positive definite in up to three dimensions.
    """
    squares = sum(np.subtract.outer(a, b) ** 2 for a, b in zip(here.T, there.T, strict=True))
    z = 2 * np.sqrt(squares) / radius
    weights = np.zeros_like(z)
    near = z <= 1
    far = (z > 1) & (z < 2)
    weights[near] = polyval(z[near], [1, 0, -5 / 3, 5 / 8, 1 / 2, -1 / 4])
    weights[far] = polyval(z[far], [4, -5, 5 / 3, 5 / 8, -1 / 2, 1 / 12]) - 2 / (3 * z[far])
    return weights


def tapered_product(
    amounts: Array, seen: Array, anomalies: Array, sensors: Any, positions: Any, radius: float
) -> Array:
    """Return ``amounts @ (taper ∘ (seen @ anomalies))``, a few columns at a time to bound the memory."""
    product = np.empty_like(anomalies)
    width = max(_ENTRIES // len(sensors), 1)
    for first in range(0, len(positions), width):
        part = slice(first, first + width)
        product[:, part] = amounts @ (taper(sensors, positions[part], radius) * (seen @ anomalies[:, part]))
    return product

"""The Gram matrix of an expansion's representers, with nothing of the mesh's size kept.

Under the ``l2`` background S is self-adjoint in B's inner product. Then ``2 T_j T_k = T_{j+k} + T_{|j−k|}``
turns the products of all pairs of terms into those of each term with itself and with the one before.
"""

from itertools import islice

import numpy as np
from scipy.linalg import block_diag

from ..assim import Covariance
from ..optim import Space
from ..optim.space import Array
from .propagator import Propagator


def term_covariances(
    expansion: Propagator, masses: Array, count: int, covariance: Covariance, space: Space
) -> Array:
    """The covariance under B of term j at sensor a with term k at sensor b, as ``[j, k, a, b]``.

    ``masses`` holds the sensors' Dirac masses, and ``count`` is at least 3.
    """
    terms = expansion.terms(covariance.apply(masses))
    near = np.flatnonzero(masses.any(axis=0))
    at_sensors, previous = [space.pair(masses[:, near], next(terms)[:, near])], None
    moments: list[Array] = []
    for term in islice(terms, count - 1):
        at_sensors.append(space.pair(masses[:, near], term[:, near]))
        dual = covariance.solve(term)
        for partner in (term,) if previous is None else (previous, term):
            product = space.pair(dual, partner)
            moments.append(product if len(moments) < 2 else 2 * product - moments[len(moments) % 2])
        previous = term
    j, k = np.indices((count - 1, count - 1))
    table = np.empty((count, count, len(masses), len(masses)))
    table[0], table[:, 0] = at_sensors, at_sensors
    table[1:, 1:] = (np.array(moments)[j + k] + np.array(moments)[abs(j - k)]) / 2
    return table


def informative(weights: list[Array], table: Array, threshold: float) -> tuple[list[Array], Array] | None:
    """For each sensor, orthonormal combinations of its readings with a variance above the threshold; and
    their covariance. ``weights[sensor]`` takes its terms to its readings. None if rounding would show.
    """
    if 1e-14 * np.abs(table).max() * max(np.sum(own**2) for own in weights) > threshold:
        return None
    combinations, by_term = [], []
    for sensor, own in enumerate(weights):
        readings, triangle = np.linalg.qr(own)
        variances, modes = np.linalg.eigh(triangle @ table[:, :, sensor, sensor] @ triangle.T)
        kept = modes[:, variances > threshold].T
        combinations.append(kept @ readings.T)
        by_term.append(kept @ triangle)
    mixing = block_diag(*by_term)
    return combinations, mixing @ table.transpose(2, 0, 3, 1).reshape(mixing.shape[1], -1) @ mixing.T

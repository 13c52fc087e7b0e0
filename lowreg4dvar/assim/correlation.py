"""Errors that are correlated in time, by ``exp(−|Δt| / time)`` within each sensor's record."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..optim.space import Array


class Decorrelation:
    """Takes from each reading what the one before it predicts of its error.

    The results have independent errors with the same sigmas, so all else can treat them as readings.

    Args:
        sensors: a number for each reading. A sensor reads only once at a time.

    Attributes:
        matrix: from readings to those results.
    """

    def __init__(self, sensors: Array, times: Array, sigma: Array, correlation_time: float) -> None:
        order, count = np.lexsort((times, sensors)), len(times)
        follows = np.diff(sensors[order]) == 0
        later, earlier = order[1:][follows], order[:-1][follows]
        gaps, scale = (times[later] - times[earlier]) / correlation_time, np.ones(count)
        scale[later] = (-np.expm1(-2 * gaps)) ** -0.5
        memory = np.exp(-gaps) * sigma[later] / sigma[earlier]
        predicted = sparse.csr_array((memory, (later, earlier)), shape=(count, count))
        self.matrix = sparse.csr_array(sparse.diags_array(scale) @ (sparse.eye_array(count) - predicted))

    def undo(self, values: Array) -> Array:
        return spsolve(self.matrix, values)

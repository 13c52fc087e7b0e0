"""Errors that persist in time, with the correlation ``exp(−|Δt| / correlation_time)`` within each series.

Such errors are a Markov process: given the error before it, each one is independent of all earlier ones. So
one bidiagonal matrix whitens them, and their precision is tridiagonal.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ..optim.space import Array


def predecessors(series: Array, times: Array) -> tuple[Array, Array]:
    """Return the entries that follow another in their series, and the entries that they follow.

    Args:
        series: a number for each entry. An entry with a negative number belongs to no series.
        times: the time of each entry.
    """
    order = np.lexsort((times, series))
    follows = (np.diff(series[order]) == 0) & (series[order][1:] >= 0)
    return order[1:][follows], order[:-1][follows]


def whitening(series: Array, times: Array, correlation_time: float) -> sparse.csr_array:
    """Return the matrix that turns correlated errors of unit variance into independent ones.

    It takes from each error what the one before it predicts. A series must not repeat a time.
    """
    later, earlier = predecessors(series, times)
    count = len(times)
    gaps = (times[later] - times[earlier]) / correlation_time
    scale = np.ones(count)
    scale[later] = (-np.expm1(-2 * gaps)) ** -0.5
    predicted = sparse.csr_array((np.exp(-gaps), (later, earlier)), shape=(count, count))
    return sparse.csr_array(sparse.diags_array(scale) @ (sparse.eye_array(count) - predicted))


class Whitened:
    """The covariance ``L⁻¹ L⁻ᵀ`` of errors that a sparse, invertible matrix L whitens."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix

    @cached_property
    def _factor(self) -> SuperLU:
        return splu(sparse.csc_array(self._matrix))

    def _divide(self, values: Array, transpose: str) -> Array:
        return self._factor.solve(values.T, transpose).T if values.size else values

    def apply(self, derivative: Array) -> Array:
        """Multiply a vector or a batch by the covariance."""
        return self._divide(self._divide(derivative, "T"), "N")

    def solve(self, vector: Array) -> Array:
        """Multiply a vector or a batch by the precision."""
        return (self._matrix.T @ (self._matrix @ vector.T)).T

    def colour(self, noise: Array) -> Array:
        """Turn standard normal entries into a draw with this covariance."""
        return self._divide(noise, "N")

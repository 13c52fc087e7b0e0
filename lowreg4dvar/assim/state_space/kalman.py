"""A Kalman filter as the Cholesky factor of the readings' covariance, for a small linear Gaussian model.

The filter's innovations are independent, so running it whitens the readings: it applies ``L⁻¹``, where
``L Lᵀ`` is their covariance. Running its transpose backward applies ``L⁻ᵀ``, and the same backward pass on
matrices gives the smoothed variances (the modified Bryson-Frazier smoother; Bierman 1977).

Here the states of a batch are the *columns* of an array.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import groupby
from math import isqrt

import numpy as np

from ...optim.space import Array
from .gains import FilterStage, Settling, Update, information_before, updates_of
from .rounds import Rounds

#: Takes states and their readings through a stage, overwrites the readings, and returns the new states.
type Pass = Callable[[Array, Array], Array]

_FEW = 8  # vectors, for which the interpreter costs more than the arithmetic


class Smoother:
    """The Kalman filter and smoother, as the Cholesky factor of the covariance of readings in stages.

    Args:
        initial: the covariance of the state before the first stage.
        patterns: a number for each stage. Those with the same number are the same ``FilterStage``.
        stage: makes the stage with a given index.
        rounds: has each stage's readings, in the order of its rows.
        settling: decides when the gains are reused.
        smoothing: keep what ``variances`` needs.
    """

    def __init__(
        self,
        initial: Array,
        patterns: Array,
        stage: Callable[[int], FilterStage],
        rounds: Rounds,
        settling: Settling | None = None,
        smoothing: bool = False,
    ) -> None:
        self._size = len(initial)
        self._readings = rounds.readings
        self._order = rounds.fitted
        self._count = len(rounds.shares)
        self._updates = updates_of(initial, patterns, stage, settling or Settling(), smoothing)

    @cached_property
    def _runs(self) -> list[tuple[Update, int]]:
        """The updates, each with the number of stages in a row that share it."""
        return [(run[0], len(run)) for run in (list(same) for _, same in groupby(self._updates, id))]

    def _by_run(self, values: Array) -> Iterator[tuple[Update, Array]]:
        """Yield each run's update, and a view of its values as ``[stage, reading, vector]``."""
        first = 0
        for update, count in self._runs:
            end = first + count * len(update.rows)
            yield update, values[first:end].reshape(count, len(update.rows), values.shape[1])
            first = end

    def whiten(self, readings: Array) -> Array:
        """Return the innovations of a vector or a batch of readings, over their standard deviations."""
        values = self._in_order(readings)
        states = np.zeros((self._size, values.shape[1]))
        for update, own in self._by_run(values):
            states = _repeat(partial(_forward, update), states, own)
        return self._by_reading(values, readings.shape)

    def whiten_transpose(self, innovations: Array) -> tuple[Array, Array]:
        """Apply the transpose of ``whiten``. Return the result, and the adjoint of the first state."""
        values = self._in_order(innovations)
        duals = np.zeros((self._size, values.shape[1]))
        for update, own in reversed(list(self._by_run(values))):
            duals = _repeat(partial(_backward, update), duals, own[::-1])
        return self._by_reading(values, innovations.shape), duals.T.reshape(*innovations.shape[:-1], -1)

    def solve(self, readings: Array) -> Array:
        """Apply the inverse of the readings' covariance."""
        return self.whiten_transpose(self.whiten(readings))[0]

    def log_sd(self) -> Array:
        """Return the logarithm of each innovation's sd, and 0 for a reading that is not fitted."""
        pivots = np.concatenate([np.tile(update.whitening.diagonal(), count) for update, count in self._runs])
        return self._by_reading(-np.log(pivots)[:, None], (self._count,))

    def information(self) -> Array:
        """Return the Hessian, in the first state's mean, of the readings' negative log likelihood."""
        information = np.zeros((self._size, self._size))
        for update in reversed(self._updates):
            information = information_before(update, information)
        return information

    def variances(self, first: int = 0) -> Array:
        """Return, given all readings, the variance of each from ``first`` on, less its own error."""
        variances = np.zeros(self._count)
        information = np.zeros((self._size, self._size))
        earliest = next(index for index, own in enumerate(self._readings) if own.max(initial=-1) >= first)
        for own, update in zip(self._readings[earliest:][::-1], self._updates[earliest:][::-1], strict=True):
            assert update.cross is not None
            wanted = np.flatnonzero(own >= first)
            cross = update.cross[:, wanted]
            explained = update.stage.outputs[wanted].T - information @ cross
            variances[own[wanted]] = np.einsum("sr,sr->r", cross, explained)
            information = information_before(update, information)
        return np.maximum(variances[first:], 0.0)

    def watched_variances(self) -> Array:
        """Return, given all readings, the variance of the watched entry of the state at each stage."""
        variances = []
        information = np.zeros((self._size, self._size))
        for update in reversed(self._updates):
            assert update.cross is not None
            cross = update.cross[:, -1]
            variances.append(cross @ (update.stage.outputs[-1] - information @ cross))
            information = information_before(update, information)
        return np.maximum(variances[::-1], 0.0)

    def _in_order(self, readings: Array) -> Array:
        return np.ascontiguousarray(np.atleast_2d(readings).T[self._order])

    def _by_reading(self, values: Array, shape: tuple[int, ...]) -> Array:
        result = np.zeros((values.shape[1], self._count))
        result[:, self._order] = values.T
        return result.reshape(shape)


def _forward(update: Update, states: Array, values: Array) -> Array:
    states = update.stage.transition.apply(states)
    values[:] = update.whitening @ (values - update.rows @ states)
    return states + update.gain @ values


def _backward(update: Update, duals: Array, values: Array) -> Array:
    values[:] = update.whitening.T @ (values - update.gain.T @ duals)
    return update.stage.transition.apply_transpose(duals + update.rows.T @ values)


def _repeat(recursion: Pass, states: Array, values: Array) -> Array:
    """Apply one recursion for each entry of ``values[stage, reading, vector]``.

    A long run is cut into chunks that advance side by side, first from zero and then from their true starts.
    """
    size, vectors = states.shape
    count, readings, _ = values.shape
    length = isqrt(count)
    if count > 4 * size and vectors <= _FEW:
        chunks = count // length
        shape = (length, readings, chunks * vectors)
        folded = values[: chunks * length].reshape(chunks, length, readings, vectors)
        beside = np.moveaxis(folded, 0, 2).reshape(shape).copy()
        ends = np.zeros((size, chunks * vectors))
        for stage in beside:
            ends = recursion(ends, stage.copy())
        across = np.linalg.matrix_power(recursion(np.eye(size), np.zeros((readings, size))), length)
        starts = np.empty((size, chunks * vectors))
        for first in range(0, chunks * vectors, vectors):
            starts[:, first : first + vectors] = states
            states = across @ states + ends[:, first : first + vectors]
        for stage in beside:
            starts = recursion(starts, stage)
        beside = np.moveaxis(beside.reshape(length, readings, chunks, vectors), 2, 0)
        values[: chunks * length] = beside.reshape(chunks * length, readings, vectors)
        values = values[chunks * length :]
    for stage in values:
        states = recursion(states, stage)
    return states

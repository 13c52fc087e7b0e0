"""A Kalman filter as the Cholesky factor of the readings' covariance, for a small linear Gaussian model.

The filter's innovations are independent, so running it whitens the readings: it applies ``L⁻¹``, where
``L Lᵀ`` is their covariance. Running its transpose backward applies ``L⁻ᵀ``, and the same backward pass on
matrices gives the smoothed variances (the modified Bryson-Frazier smoother; Bierman 1977). The gains do not
depend on the readings' values, and once they repeat they are no longer computed.

Here the states of a batch are the *columns* of an array.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ...optim.space import Array
from ..model import BreakdownError

_STEADY = 1e-9  # gains that change less are reused; finite differences of the likelihood do not feel it


@dataclass(frozen=True)
class Transition:
    """A matrix that is diagonal but for a few blocks.

    Attributes:
        blocks: their rows, their columns and their entries. A diagonal block is the vector of its entries.
    """

    diagonal: Array
    blocks: Sequence[tuple[slice, slice, Array]] = ()

    def apply(self, states: Array) -> Array:
        result = self.diagonal[:, None] * states
        for rows, columns, block in self.blocks:
            result[rows] += block[:, None] * states[columns] if block.ndim == 1 else block @ states[columns]
        return result

    def apply_transpose(self, duals: Array) -> Array:
        result = self.diagonal[:, None] * duals
        for rows, columns, block in self.blocks:
            result[columns] += block[:, None] * duals[rows] if block.ndim == 1 else block.T @ duals[rows]
        return result

    def sandwich(self, product: Callable[[Array], Array], matrix: Array) -> Array:
        """Multiply a symmetric matrix on both sides, by ``apply`` or by ``apply_transpose``."""
        result = product(product(matrix).T).T
        return (result + result.T) / 2 if self.blocks else result


@dataclass(frozen=True)
class Stage:
    """The state x becomes ``transition x + noise``, and then some readings are taken.

    Attributes:
        noise: its covariance, less the diagonal ``own_noise``.
        rows: from the state to each reading, those that are fitted first.
        variances: of the independent errors of the readings that are fitted.
    """

    transition: Transition
    noise: Array | float
    own_noise: Array | float
    rows: Array
    variances: Array


class _Update(NamedTuple):
    """What the filter does with a stage's readings.

    Attributes:
        rows: those of the readings that are fitted.
        whitening: the inverse Cholesky factor of their innovations' covariance.
        gain: from the whitened innovations to the correction of the state.
        cross: the covariance, after that correction, of the state with each of the stage's readings.
    """

    stage: Stage
    rows: Array
    whitening: Array
    gain: Array
    cross: Array | None


class Smoother:
    """The factor of the covariance of ``count`` readings, which are taken in stages.

    Args:
        initial: the covariance of the state before the first stage.
        patterns: a number for each stage. Those with the same number are the same ``Stage``.
        stage: makes the stage with a given index.
        readings: for each stage, the indices of its readings, in the order of its rows.
        smoothing: keep what ``variances`` needs.
    """

    def __init__(
        self,
        initial: Array,
        patterns: Array,
        stage: Callable[[int], Stage],
        readings: Sequence[Array],
        count: int,
        smoothing: bool = False,
    ) -> None:
        self._size = len(initial)
        self._readings = readings
        self._count = count
        self._updates = _filter(initial, patterns, stage, smoothing)
        fitted = [own[: len(update.rows)] for own, update in zip(readings, self._updates, strict=True)]
        self._order = np.concatenate(fitted)
        ends = np.cumsum([len(own) for own in fitted]).tolist()
        self._parts = [slice(end - len(own), end) for own, end in zip(fitted, ends, strict=True)]

    def whiten(self, readings: Array) -> Array:
        """Return the innovations of a vector or a batch of readings, over their standard deviations."""
        values = self._in_order(readings)
        state = np.zeros((self._size, values.shape[1]))
        for part, (stage, rows, whitening, gain, _) in zip(self._parts, self._updates, strict=True):
            state = stage.transition.apply(state)
            values[part] = innovation = whitening @ (values[part] - rows @ state)
            state += gain @ innovation
        return self._by_reading(values, readings.shape)

    def whiten_transpose(self, innovations: Array) -> tuple[Array, Array]:
        """Apply the transpose of ``whiten``. Return that, and what those sources make of the first state."""
        values = self._in_order(innovations)
        dual = np.zeros((self._size, values.shape[1]))
        for part, (stage, rows, whitening, gain, _) in zip(
            self._parts[::-1], self._updates[::-1], strict=True
        ):
            values[part] = source = whitening.T @ (values[part] - gain.T @ dual)
            dual = stage.transition.apply_transpose(dual + rows.T @ source)
        return self._by_reading(values, innovations.shape), dual.T.reshape(*innovations.shape[:-1], -1)

    def solve(self, readings: Array) -> Array:
        """Apply the inverse of the readings' covariance."""
        return self.whiten_transpose(self.whiten(readings))[0]

    def log_sd(self) -> Array:
        """Return the logarithm of each innovation's sd, and 0 for a reading that is not fitted."""
        pivots = np.concatenate([update.whitening.diagonal() for update in self._updates])
        return self._by_reading(-np.log(pivots)[:, None], (self._count,))

    def information(self) -> Array:
        """Return the Hessian, in the first state's mean, of the readings' negative log likelihood."""
        information = np.zeros((self._size, self._size))
        for update in reversed(self._updates):
            information = _before(update, information)
        return information

    def variances(self, first: int = 0) -> Array:
        """Return, given all readings, the variance of each from ``first`` on, less its own error."""
        variances = np.zeros(self._count)
        information = np.zeros((self._size, self._size))
        earliest = next(index for index, own in enumerate(self._readings) if own.max(initial=-1) >= first)
        for own, update in zip(self._readings[earliest:][::-1], self._updates[earliest:][::-1], strict=True):
            assert update.cross is not None
            cross = update.cross[:, own >= first]
            explained = update.stage.rows[own >= first].T - information @ cross
            variances[own[own >= first]] = np.einsum("sr,sr->r", cross, explained)
            information = _before(update, information)
        return np.maximum(variances[first:], 0.0)

    def _in_order(self, readings: Array) -> Array:
        return np.ascontiguousarray(np.atleast_2d(readings).T[self._order])

    def _by_reading(self, values: Array, shape: tuple[int, ...]) -> Array:
        result = np.zeros((values.shape[1], self._count))
        result[:, self._order] = values.T
        return result.reshape(shape)


def _filter(
    covariance: Array, patterns: Array, make: Callable[[int], Stage], smoothing: bool
) -> list[_Update]:
    """Return each stage's update. Where the stages and the covariance repeat, so do the updates."""
    updates: list[_Update] = []
    stages: dict[int, Stage] = {}
    latest: dict[int, tuple[int, Array]] = {}  # by pattern: its last stage, and the variances after that
    while len(updates) < len(patterns):
        index = len(updates)
        pattern = int(patterns[index])
        if pattern not in stages:
            stages[pattern] = make(index)
        update, covariance = _advance(stages[pattern], covariance, smoothing)
        updates.append(update)
        variances = covariance.diagonal().copy()
        if pattern in latest and _unchanged(*latest[pattern], variances, updates):
            cycle = updates[latest[pattern][0] + 1 :]
            later = patterns[index + 1 :]
            differs = np.append(later != patterns[index + 1 - len(cycle) :][: len(later)], True)
            updates += cycle * (int(differs.argmax()) // len(cycle))
        latest[pattern] = len(updates) - 1, variances
    return updates


def _unchanged(earlier: int, before: Array, variances: Array, updates: list[_Update]) -> bool:
    if not (np.abs(variances - before) <= _STEADY * np.abs(variances)).all():
        return False
    whitening = updates[-1].whitening
    return bool((np.abs(whitening - updates[earlier].whitening) <= _STEADY * whitening.diagonal()).all())


def _advance(stage: Stage, covariance: Array, smoothing: bool) -> tuple[_Update, Array]:
    """Take the covariance through a stage, and return the stage's update with the new covariance."""
    covariance = stage.transition.sandwich(stage.transition.apply, covariance)
    covariance += stage.noise
    np.einsum("ii->i", covariance)[:] += stage.own_noise
    rows = stage.rows[: len(stage.variances)]
    gain = covariance @ rows.T
    whitening = np.zeros((0, 0))
    if len(rows):
        innovations = rows @ gain
        np.einsum("ii->i", innovations)[:] += stage.variances
        factor, failed = dpotrf(innovations, lower=True)
        if failed or not np.isfinite(factor[-1, -1]):
            raise BreakdownError("the readings' errors are lost in the rounding of the priors' variances")
        whitening = dtrtri(factor, lower=True)[0]
        gain = gain @ whitening.T
        covariance -= gain @ gain.T
    return _Update(stage, rows, whitening, gain, covariance @ stage.rows.T if smoothing else None), covariance


def _before(update: _Update, information: Array) -> Array:
    """From what later readings say of the state after a stage, return what all say of the state before it."""
    if len(update.rows):
        rows = update.whitening @ update.rows
        pulled = information @ update.gain
        half = (rows.T @ (np.eye(len(rows)) + update.gain.T @ pulled) / 2 - pulled) @ rows
        information = information + half + half.T
    transition = update.stage.transition
    return transition.sandwich(transition.apply_transpose, information)

"""The Kalman filter's covariances and gains, which do not depend on the readings' values.

Where the stages repeat the gains settle, and from then on they are reused and no longer computed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dpotrf, dtrtri

from ...optim.space import Array
from ..model import BreakdownError


@dataclass(frozen=True)
class Transition:
    """A matrix that is diagonal but for a few blocks. It acts on the columns of an array.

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
        """Multiply a symmetric matrix on both sides, by ``apply`` or its transpose, perhaps in place."""
        if not self.blocks:
            matrix *= self.diagonal[:, None]
            matrix *= self.diagonal
            return matrix
        result = product(np.ascontiguousarray(product(matrix).T))
        return (result + result.T) / 2


@dataclass(frozen=True)
class FilterStage:
    """One stage of the filter: the state x becomes ``transition x + noise``, and some readings are taken.

    Attributes:
        noise: its covariance, less the diagonal ``own_noise``.
        rows: from the state to each reading, those that are fitted first.
        variances: of the independent errors of the readings that are fitted.
        signal: the entries of the state before this index are what is read, and the later ones its noise.
        watched: an entry of the state whose variance is wanted.
    """

    transition: Transition
    noise: Array | float
    own_noise: Array | float
    rows: Array
    variances: Array
    signal: int
    watched: int | None = None

    @cached_property
    def outputs(self) -> Array:
        """The rows less the readings' own correlated noise, and then one for the watched entry."""
        entries = np.arange(self.rows.shape[1])
        watched = [] if self.watched is None else [entries == self.watched]
        return np.vstack([self.rows * (entries < self.signal), *watched])


class Update(NamedTuple):
    """What the filter does with a stage's readings.

    Attributes:
        rows: those of the readings that are fitted.
        whitening: the inverse Cholesky factor of their innovations' covariance.
        gain: from the whitened innovations to the correction of the state.
        cross: the covariance, after that correction, of the state with each of the stage's outputs.
    """

    stage: FilterStage
    rows: Array
    whitening: Array
    gain: Array
    cross: Array | None


@dataclass
class Settling:
    """Decides from which stages on the gains are reused.

    A second filter that is given the same object follows the first one's decisions. So the two can be
    differenced, though the tolerance be loose.

    Attributes:
        tolerance: the relative change of the gains, and of the variances, under which they have settled.
    """

    tolerance: float = 1e-9
    stages: set[int] = field(default_factory=set)
    decided: bool = False

    def has_settled(self, index: int, earlier: tuple[Update, Array], later: tuple[Update, Array]) -> bool:
        """Return whether two equal stages have left the same update and the same variances."""
        if not self.decided and self._agree(earlier, later):
            self.stages.add(index)
        return index in self.stages

    def _agree(self, earlier: tuple[Update, Array], later: tuple[Update, Array]) -> bool:
        if not (np.abs(later[1] - earlier[1]) <= self.tolerance * np.abs(later[1])).all():
            return False
        whitening = later[0].whitening
        return bool((np.abs(whitening - earlier[0].whitening) <= self.tolerance * whitening.diagonal()).all())


def updates_of(
    covariance: Array,
    patterns: Array,
    make: Callable[[int], FilterStage],
    settling: Settling,
    smoothing: bool,
) -> list[Update]:
    """Run the filter's covariance recursion, and return each stage's update.

    The arguments are those of ``Smoother``. ``covariance`` is overwritten.
    """
    updates: list[Update] = []
    stages: dict[int, FilterStage] = {}
    latest: dict[int, tuple[int, Array]] = {}  # by pattern: its last stage, and the variances after that
    while len(updates) < len(patterns):
        index = len(updates)
        pattern = int(patterns[index])
        if pattern not in stages:
            stages[pattern] = make(index)
        update, covariance = _advance(stages[pattern], covariance, smoothing)
        updates.append(update)
        variances = covariance.diagonal().copy()
        if pattern in latest:
            last, before = latest[pattern]
            if settling.has_settled(index, (updates[last], before), (update, variances)):
                cycle = updates[last + 1 :]
                later = patterns[index + 1 :]
                differs = np.append(later != patterns[last + 1 :][: len(later)], True)
                updates += cycle * (int(differs.argmax()) // len(cycle))
        latest[pattern] = len(updates) - 1, variances
    settling.decided = True
    return updates


def _advance(stage: FilterStage, covariance: Array, smoothing: bool) -> tuple[Update, Array]:
    """Take the covariance through a stage, and return the stage's update with the new covariance."""
    covariance = stage.transition.sandwich(stage.transition.apply, covariance)
    covariance += stage.noise
    covariance.reshape(-1)[:: len(covariance) + 1] += stage.own_noise
    rows = stage.rows[: len(stage.variances)]
    gain = covariance @ rows.T
    whitening = np.zeros((0, 0))
    if len(rows):
        innovations = rows @ gain
        innovations.reshape(-1)[:: len(rows) + 1] += stage.variances
        factor, failed = dpotrf(innovations, lower=True)
        if failed or not np.isfinite(factor[-1, -1]):
            raise BreakdownError("the readings' errors are lost in the rounding of the priors' variances")
        whitening = dtrtri(factor, lower=True)[0]
        gain = gain @ whitening.T
        covariance = dgemm(-1.0, gain.T, gain.T, 1.0, covariance.T, trans_a=True, overwrite_c=True).T
    return Update(
        stage, rows, whitening, gain, covariance @ stage.outputs.T if smoothing else None
    ), covariance


def information_before(update: Update, information: Array) -> Array:
    """Take the smoother's information matrix back through one stage, adding that stage's readings."""
    if len(update.rows):
        rows = update.whitening @ update.rows
        pulled = information @ update.gain
        half = rows.T @ (np.eye(len(rows)) + update.gain.T @ pulled) / 2 - pulled
        left = np.hstack([half, rows.T])
        right = np.hstack([rows.T, half])
        information = dgemm(1.0, left.T, right.T, 1.0, information.T, trans_a=True, overwrite_c=True).T
    transition = update.stage.transition
    return transition.sandwich(transition.apply_transpose, information)

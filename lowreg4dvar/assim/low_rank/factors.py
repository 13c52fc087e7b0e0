"""Three ways to a low-rank factor of what the readings see, from the cheapest to the most general."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...optim import LowRank, Space
from ...optim.lanczos import lanczos
from ...optim.lowrank import dominant_ranges, gram_matrix, leading_modes, rotate
from ...optim.space import Array
from ..budget import Budget
from ..covariance import Covariance
from ..misfit import Weights, weigh
from ..model import CompressedObservations, Linearisation, Surrogate, require_bounded
from .implicit_factor import ImplicitFactor
from .kept_rows import KeptRows
from .modes import FormedFactor, Modes

type Factor = FormedFactor | ImplicitFactor

_PURPOSE = "preconditioner"
_TINY, _CHEAP = 1e-6, 1500  # down to this, so many rows of a Gram matrix cost less than the sweeps they save
_FEW_SENSORS = 100
_MOST_ROWS, _MOST_MOMENTS = 4000, 20_000  # beyond these, dense algebra costs more than it saves


class Factors:
    """Builds a factor within the budget: with its rows if they fit, else without, else truncated.

    Args:
        size: of this rank's part of a control.
        block: how many vectors the model best takes at once.
        tolerance: the eigenvalue under which a mode may be left out.

    Attributes:
        complete: the last factor lacks no mode that matters.
        close: nor do the weak modes that it lacks add up, as those of many sensors can.
    """

    def __init__(
        self, covariance: Covariance, space: Space, size: int, budget: Budget, block: int, tolerance: float
    ) -> None:
        self.tolerance = tolerance
        self._covariance, self._space, self._size = covariance, space, size
        self._budget, self._block, self._row_bytes = budget, block, 8 * max(space.max(size), 1)
        self.complete = self.close = True
        self._random = np.random.default_rng(space.comm.rank if space.comm else 0)

    def of_surrogate(self, surrogate: Surrogate, close: bool = False, keep: bool = False) -> Factor:
        """With ``keep``, rows that it does not need are kept too, where they come with little work."""
        self.close = len(surrogate.lengths) <= _FEW_SENSORS
        if (self.close or not close) and (factor := self._from_moments(surrogate, keep and self.close)):
            return factor
        self.close = True
        surrogate = surrogate.shortened(self._draw(1)[0])
        return self._by_sensor(surrogate) or self._by_lanczos(surrogate, sum(surrogate.lengths))

    def of_linearisation(self, linearisation: Linearisation, whitening: Weights) -> Factor:
        """Return the factor of any linearisation, whose readings this matrix whitens."""
        self.close = True
        return self._by_lanczos(_Whitened(linearisation, whitening), whitening.shape[0])

    def formed(self, factor: Factor, purpose: str) -> FormedFactor:
        if isinstance(factor, LowRank):
            return factor
        most = self._most(self._row_bytes)
        self.complete &= factor.rank <= most
        return self._held(factor.formed(self.tolerance, most), f"formed for the {purpose}")

    def adopted(self, other: "Factors", factor: Factor, ratio: float) -> Factor:
        """The other's, whose covariance is this one's over ``ratio``."""
        self.complete, self.close = other.complete, other.close
        return factor.scaled(ratio, self.tolerance)

    def _from_moments(self, surrogate: Surrogate, keep: bool) -> ImplicitFactor | None:
        sensors, room = len(surrogate.lengths), keep * int(self._room(self._row_bytes))
        most = min(int(np.sqrt(max(0.8 * self._budget.free(_PURPOSE), 0) / 20)), _MOST_MOMENTS)

        def select(variances: Array) -> int:
            cheap = min(int(np.sum(variances > _TINY)), _CHEAP // sensors)
            return min(max(cheap, int(np.sum(variances > self.tolerance))), most // sensors)

        found = surrogate.moments(self._covariance, select, room) if sensors <= most else None
        if found is None or not len(found.gram):
            return None
        combinations, gram, images = found
        self.complete = max(map(len, combinations)) < most // sensors
        ends = np.cumsum(list(map(len, combinations)))

        def rows(chosen: Array) -> Array:
            parts = zip(combinations, np.split(chosen, ends[:-1]), strict=True)
            return surrogate.representers([own[part] for own, part in parts])

        factor = ImplicitFactor(surrogate, _by_blocks(combinations), gram, rows, self._space)
        if images is None:
            return self._held(factor, "from moments", 2.5 * gram.nbytes)
        kept = KeptRows(images, self._covariance, self._space)
        factor, size = replace(factor, rows=kept.formed, kept=kept), len(gram) * self._row_bytes
        return self._held(factor, "from moments, with its rows", 2.5 * gram.nbytes + size)

    def _by_sensor(self, surrogate: Surrogate) -> FormedFactor | None:
        """Sketch each record on its own, and take its leading modes' representers, if they are few enough."""
        lengths, most = surrogate.lengths, self._most(self._row_bytes)
        if len(lengths) > most:
            return None
        threshold = self.tolerance / np.sqrt(len(lengths))
        bases = dominant_ranges(
            lambda count: self._sample(surrogate, count), lengths, self._space, threshold, most
        )
        if sum(map(len, bases)) > most:
            return None
        rows, self.complete = surrogate.representers(bases), True
        gram = gram_matrix(rows, self._covariance.apply, self._space)
        values, rotation = leading_modes(gram, self._space, self.tolerance)
        modes = Modes(values, rotation, _by_blocks(bases), surrogate)
        factor = FormedFactor(rotate(rows, rotation), values, self._space, modes)
        return self._held(factor, "from representers", len(rows) * self._row_bytes)

    def _by_lanczos(self, source: CompressedObservations, length: int) -> Factor:
        """On the covariance of records of this length. Rows that outgrow the memory are dropped."""
        limit = min(self._most(2 * 8 * length), length)
        rows, count = np.empty((min(self._most(2 * self._row_bytes), limit), self._size)), 0

        def covariance(block: Array) -> Array:
            nonlocal count
            adjoints, count = source.adjoint(block), count + len(block)
            if count <= len(rows):
                rows[count - len(block) : count] = adjoints
            return source.tangent(self._covariance.apply(adjoints))

        values, basis, rotation = lanczos(
            covariance,
            lambda count: self._sample(source, count),
            self._space,
            self.tolerance,
            limit,
            self._block,
        )
        self.complete = count < limit or limit == length
        how = "by block Lanczos" + ", truncated" * (not self.complete)
        if count <= len(rows):
            found = Modes(values, rotation, basis, source)
            formed = FormedFactor(rotate(rows[:count], rotation), values, self._space, found)
            return self._held(formed, how, count * self._row_bytes + basis.nbytes)
        modes = rotate(basis, rotation)

        def adjoints(kept: Array) -> Array:
            chosen, formed = np.flatnonzero(kept), np.empty((kept.sum(), self._size))
            for first in range(0, len(chosen), self._block):
                formed[first : first + self._block] = source.adjoint(
                    modes[chosen[first : first + self._block]]
                )
            return formed

        factor = ImplicitFactor(source, modes, np.diag(values), adjoints, self._space)
        return self._held(factor, f"{how}, matrix-free", basis.nbytes)

    def _room(self, row_bytes: float) -> float:
        return 0.6 * self._budget.free(_PURPOSE) / row_bytes

    def _most(self, row_bytes: float) -> int:
        return int(np.clip(self._room(row_bytes), 1, _MOST_ROWS))

    def _held[F: Factor](self, factor: F, how: str, size: float | None = None) -> F:
        self._budget.held[_PURPOSE] = factor.rank * self._row_bytes if size is None else size
        self._budget.choices[_PURPOSE] = f"rank {factor.rank:,}, {how}"
        return factor

    def _draw(self, count: int) -> Array:
        return self._covariance.colour(self._random.standard_normal((self._size, count)).T)

    def _sample(self, source: CompressedObservations, count: int) -> Array:
        with np.errstate(all="ignore"):
            records = source.tangent(self._draw(count))
        require_bounded(np.abs(records).max())
        return records


def _by_blocks(combinations: list[Array]) -> sparse.csr_array:
    return sparse.block_diag(list(map(sparse.coo_array, combinations)), format="csr")


@dataclass(frozen=True)
class _Whitened:
    linearisation: Linearisation
    whitening: Weights

    def tangent(self, direction: Array) -> Array:
        return weigh(self.whitening, self.linearisation.tangent(direction))

    def adjoint(self, sources: Array) -> Array:
        return self.linearisation.adjoint(weigh(self.whitening.T, sources))

    def compress(self, readings: Array) -> Array:
        return readings

    @property
    def origins(self) -> Array:
        return np.arange(self.whitening.shape[0])

"""Three ways to a low-rank Hessian of the misfit, from the cheapest to the most general.
1. From Chebyshev moments, for the expansion under white noise. It takes one sweep for each sensor.
2. From each sensor's representers, for any time-invariant model. It takes a few sweeps more.
3. By block Lanczos, for any linearisation. It takes two sweeps for each mode.
"""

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
_TINY = 1e-6  # a variance down to which modes are taken, as long as they are among the cheap rows
_CHEAP = 1500  # rows of a Gram matrix, which cost less than the sweeps that they save
_FEW_SENSORS = 100  # with more, the weak modes that each sensor leaves out can add up to one that counts
_MOST_ROWS = 4000  # of a formed factor; beyond them, dense algebra costs more than it saves
_MOST_MOMENTS = 20_000  # the same for a factor from moments, which stores only its Gram matrix
_ROWS_SHARE = 0.6  # of the free memory, which the rows may take
_GRAM_SHARE = 0.8  # and that which a Gram matrix may take
_GRAM_COPIES = 2.5  # of a Gram matrix, with its Cholesky factor and what its assembly needs


class Factors:
    """Builds a factor within the budget: with its rows if they fit, else without, else truncated.

    Args:
        size: of this rank's part of a control.
        batch: how many vectors the model best takes at once.
        tolerance: the eigenvalue under which a mode may be left out.

    Attributes:
        complete: whether the last factor has every mode above the tolerance, and memory cut none off.
        tail_is_small: whether the modes under the tolerance are negligible together too. Those of very many
            sensors may not be.
    """

    def __init__(
        self, covariance: Covariance, space: Space, size: int, budget: Budget, batch: int, tolerance: float
    ) -> None:
        self.tolerance = tolerance
        self._covariance = covariance
        self._space = space
        self._size = size
        self._budget = budget
        self._batch = batch
        self._row_bytes = 8 * max(space.max(size), 1)
        self.complete = self.tail_is_small = True
        self._random = np.random.default_rng(space.comm.rank if space.comm else 0)

    def of_surrogate(self, surrogate: Surrogate, small_tail: bool = False, keep: bool = False) -> Factor:
        """Return the factor of a time-invariant model.

        Args:
            small_tail: the modes that are left out must be negligible together too.
            keep: keep the rows for a posterior, where they come with little work.
        """
        self.tail_is_small = len(surrogate.lengths) <= _FEW_SENSORS
        if (self.tail_is_small or not small_tail) and (
            factor := self._from_moments(surrogate, keep and self.tail_is_small)
        ):
            return factor
        self.tail_is_small = True
        surrogate = surrogate.shortened(self._draw(1)[0])
        return self._by_sensor(surrogate) or self._by_lanczos(surrogate, sum(surrogate.lengths))

    def of_linearisation(self, linearisation: Linearisation, whitening: Weights) -> Factor:
        """Return the factor of any linearisation, whose readings this matrix whitens."""
        self.tail_is_small = True
        return self._by_lanczos(_Whitened(linearisation, whitening), whitening.shape[0])

    def formed(self, factor: Factor, purpose: str) -> FormedFactor:
        """Return the factor with its rows stored, truncated if they do not fit."""
        if isinstance(factor, LowRank):
            return factor
        most = self._most(self._row_bytes)
        self.complete &= factor.rank <= most
        return self._entered(factor.formed(self.tolerance, most), f"formed for the {purpose}")

    def adopted(self, other: "Factors", factor: Factor, ratio: float) -> Factor:
        """Return another builder's factor, for this covariance, which is ``ratio`` times the other's."""
        self.complete = other.complete
        self.tail_is_small = other.tail_is_small
        return factor.scaled(ratio, self.tolerance)

    def _from_moments(self, surrogate: Surrogate, keep: bool) -> ImplicitFactor | None:
        sensors = len(surrogate.lengths)
        room = keep * int(self._room(self._row_bytes))
        most = min(
            int(np.sqrt(max(_GRAM_SHARE * self._budget.free(_PURPOSE), 0) / (8 * _GRAM_COPIES))),
            _MOST_MOMENTS,
        )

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
            return self._entered(factor, "from moments", _GRAM_COPIES * gram.nbytes)
        kept = KeptRows(images, self._covariance, self._space)
        factor = replace(factor, rows=kept.formed, kept=kept)
        size = len(gram) * self._row_bytes
        return self._entered(factor, "from moments, with its rows", _GRAM_COPIES * gram.nbytes + size)

    def _by_sensor(self, surrogate: Surrogate) -> FormedFactor | None:
        """Sketch each record on its own, and take its leading modes' representers, if they are few enough."""
        lengths = surrogate.lengths
        most = self._most(self._row_bytes)
        if len(lengths) > most:
            return None
        threshold = self.tolerance / np.sqrt(len(lengths))
        bases = dominant_ranges(
            lambda count: self._sample(surrogate, count), lengths, self._space, threshold, most
        )
        if sum(map(len, bases)) > most:
            return None
        rows = surrogate.representers(bases)
        self.complete = True
        gram = gram_matrix(rows, self._covariance.apply, self._space)
        values, rotation = leading_modes(gram, self._space, self.tolerance)
        modes = Modes(values, rotation, _by_blocks(bases), surrogate)
        factor = FormedFactor(rotate(rows, rotation), values, self._space, modes)
        return self._entered(factor, "from representers", len(rows) * self._row_bytes)

    def _by_lanczos(self, source: CompressedObservations, length: int) -> Factor:
        """Run block Lanczos on the records' covariance. The rows are kept unless they outgrow the memory."""
        limit = min(self._most(2 * 8 * length), length)
        rows = np.empty((min(self._most(2 * self._row_bytes), limit), self._size))
        count = 0

        def covariance(batch: Array) -> Array:
            nonlocal count
            adjoints = source.adjoint(batch)
            count = count + len(batch)
            if count <= len(rows):
                rows[count - len(batch) : count] = adjoints
            return source.tangent(self._covariance.apply(adjoints))

        values, basis, rotation = lanczos(
            covariance,
            lambda count: self._sample(source, count),
            self._space,
            self.tolerance,
            limit,
            self._batch,
        )
        self.complete = count < limit or limit == length
        how = "by block Lanczos" + ", truncated" * (not self.complete)
        if count <= len(rows):
            found = Modes(values, rotation, basis, source)
            formed = FormedFactor(rotate(rows[:count], rotation), values, self._space, found)
            return self._entered(formed, how, count * self._row_bytes + basis.nbytes)
        modes = rotate(basis, rotation)

        def adjoints(kept: Array) -> Array:
            chosen = np.flatnonzero(kept)
            formed = np.empty((kept.sum(), self._size))
            for first in range(0, len(chosen), self._batch):
                formed[first : first + self._batch] = source.adjoint(
                    modes[chosen[first : first + self._batch]]
                )
            return formed

        factor = ImplicitFactor(source, modes, np.diag(values), adjoints, self._space)
        return self._entered(factor, f"{how}, matrix-free", basis.nbytes)

    def _room(self, row_bytes: float) -> float:
        return _ROWS_SHARE * self._budget.free(_PURPOSE) / row_bytes

    def _most(self, row_bytes: float) -> int:
        return int(np.clip(self._room(row_bytes), 1, _MOST_ROWS))

    def _entered[F: Factor](self, factor: F, how: str, size: float | None = None) -> F:
        """Enter a factor in the memory budget, and return it."""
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

    def expand(self, records: Array) -> Array:
        return records

    @property
    def origins(self) -> Array:
        return np.arange(self.whitening.shape[0])

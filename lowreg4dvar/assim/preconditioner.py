"""The Hessian's approximate inverse, from one low-rank factor of what the readings see.

With B alone as the preconditioner, the condition number is that factor's largest eigenvalue: a million
for ordinary sensors. Only some hundreds of modes have an eigenvalue above 1, and Woodbury's identity
takes those out.
"""

import numpy as np

from ..optim import LowRank, Space
from ..optim.lowrank import BLOCK, dominant_ranges
from ..optim.space import Array, Operator
from .covariance import Covariance
from .implicit_factor import ImplicitFactor
from .model import Linearisation, ObservedModel, Surrogate, require_bounded

_NEGLIGIBLE = 0.03  # an eigenvalue that may stay in the preconditioned Hessian
_MAX_ROWS = 4000
_MAX_BYTES = 1.5e9  # of rows, on one rank
_SLOW = 25  # Hessian actions in one Newton step that show a poor factor


class Preconditioner:
    """Builds the factor when it is first needed, and again only when that has come to pay.

    Attributes:
        factor: the present factor, if one has been built.
        rebuilds: how often the model's own linearisation had to replace a poor factor.
    """

    def __init__(
        self, model: ObservedModel, covariance: Covariance, precision: Array, mean: Array, space: Space
    ) -> None:
        self._model, self._covariance, self._mean, self._space = model, covariance, mean, space
        self._scale = np.sqrt(precision)
        self._random = np.random.default_rng(space.comm.rank if space.comm else 0)
        affordable = int(_MAX_BYTES / (8 * max(space.max(mean.size), 1)))
        self._limit = max(min(_MAX_ROWS, affordable), BLOCK)
        self.factor: LowRank | ImplicitFactor | None = None
        self.rebuilds = 0
        self._final = False
        self._recent = self._spent = 0
        self._inverse: tuple[Array | None, Operator] | None = None

    def count_action(self) -> None:
        self._recent += 1

    def at(self, linearisation: Linearisation, curvature: Array | None) -> Operator:
        """Roughly ``(F′ᵀ precision F′ + B⁻¹ + Qᵀ diag(curvature) Q)⁻¹``."""
        recent, self._recent = self._recent, 0
        self._spent += recent
        if self.factor is None:
            surrogate = self._model.surrogate(self._mean, self._draw, self._scale)
            self.factor = (surrogate and self._implicit(surrogate)) or self._build(surrogate or linearisation)
        elif not self._final and recent > _SLOW and self._spent > self.factor.rank / 2:
            # CG has by now cost about as much as a factor of the true linearisation does.
            self.factor = self._build(linearisation)
            self.rebuilds += 1
        if curvature is not None and isinstance(self.factor, ImplicitFactor):
            self.factor = self.factor.formed(_NEGLIGIBLE)
        if self._inverse is None or self._differ(self._inverse[0], curvature):
            base = self._covariance.apply if curvature is None else self._covariance.shifted(curvature)
            self._inverse = curvature, self.factor.inverse(base, multiple=1.0 if curvature is None else None)
        return self._inverse[1]

    def damped(self, weight: float) -> Operator:
        """The same without a ball, and with ``(1 + weight) B⁻¹``."""
        assert self.factor is not None
        multiple = 1 / (1 + weight)
        return self.factor.inverse(
            lambda derivative: multiple * self._covariance.apply(derivative), multiple=multiple
        )

    def _draw(self, count: int) -> Array:
        return self._covariance.colour(self._random.standard_normal((count, self._mean.size)))

    def _implicit(self, surrogate: Surrogate) -> ImplicitFactor | None:
        threshold = _NEGLIGIBLE / 30  # further rows cost almost nothing here, and they save sweeps
        found = surrogate.moments(self._covariance, threshold)
        if found is None or not len(found[1]) or len(found[1]) > self._limit:
            return None
        self._final, (bases, gram) = surrogate.exact, found
        weighted = self._weighted(bases, surrogate.records)
        return ImplicitFactor(surrogate, weighted, gram, self._scale.size, self._space, threshold)

    def _build(self, source: Surrogate | Linearisation) -> LowRank:
        self._inverse, self._spent = None, 0
        if isinstance(source, Linearisation):
            self._final, rows = self._model.linear, None
        else:
            self._final, rows = source.exact, self._rows_by_sensor(source)
        rows = self._joint_rows(source) if rows is None else rows
        return LowRank.compress(rows, self._covariance.apply, self._space, _NEGLIGIBLE)

    def _bases(self, source: Surrogate | Linearisation, groups: list[Array]) -> list[Array]:
        """For each group of readings, the weighted sums whose spread under B shows above the noise."""

        def records(count: int) -> Array:
            with np.errstate(all="ignore"):
                whitened = self._scale * source.tangent(self._draw(count))
            require_bounded(np.abs(whitened).max())
            return whitened

        bases = dominant_ranges(records, groups, self._space, _NEGLIGIBLE / np.sqrt(len(groups)), self._limit)
        return self._weighted(bases, groups)

    def _weighted(self, bases: list[Array], groups: list[Array]) -> list[Array]:
        """From combinations of whitened readings to combinations of the readings themselves."""
        return [basis * self._scale[group] for basis, group in zip(bases, groups, strict=True)]

    def _rows_by_sensor(self, surrogate: Surrogate) -> Array | None:
        """Compress each sensor's record on its own; None if that leaves too many rows."""
        if len(surrogate.records) > self._limit:
            return None
        bases = self._bases(surrogate, surrogate.records)
        return surrogate.representers(bases) if sum(map(len, bases)) <= self._limit else None

    def _joint_rows(self, source: Surrogate | Linearisation) -> Array:
        [basis] = self._bases(source, [np.arange(self._scale.size)])
        rows = np.empty((len(basis), self._mean.size))
        for first in range(0, len(basis), BLOCK):
            rows[first : first + BLOCK] = source.adjoint(basis[first : first + BLOCK])
        return rows

    def _differ(self, old: Array | None, new: Array | None) -> bool:
        """Whether the ball's curvature has moved by a factor of 1.5 anywhere that it is not small."""
        if old is None or new is None:
            return old is not new
        logs, count = self._space.sum(np.array([np.log(old[old > 0]).sum(), np.sum(old > 0)]))
        floor = 0.3 * np.exp(logs / count) if count else 0.0
        excess = np.maximum(old, new) - 1.5 * np.minimum(old, new) - floor
        return bool(self._space.max(excess.max(initial=0.0)) > 0)

"""The Hessian's approximate inverse, from one low-rank factor of what the readings see.

With B alone as the preconditioner, the condition number is that factor's largest eigenvalue: a million
for ordinary sensors. Only some hundreds of modes have an eigenvalue above 1, and Woodbury's identity
takes those out.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..optim import LowRank, Space
from ..optim.problem import reduced
from ..optim.space import Array, Operator
from .budget import Budget
from .covariance import Covariance, Restrictable
from .factors import Factor, Factors
from .model import Linearisation, ObservedModel
from .modes import FormedFactor, Modes
from .posterior import Laplace

_UNFELT = 2.0  # under a strong ball, the weaker modes no longer count
_SLOW = 25  # Hessian actions in one Newton step that show a poor factor


class Preconditioner:
    """Builds the factor when it is first needed, and again only when that has come to pay.

    Attributes:
        factor: the present factor, if one has been built.
        for_posterior: a posterior will be asked for, so the factor keeps what that needs.
        rough: the factor only ever preconditions, and leaves the weak modes to CG.
        rebuilds: how often the model's own linearisation had to replace a poor factor.
    """

    def __init__(
        self, model: ObservedModel, covariance: Covariance, precision: Array, mean: Array, space: Space
    ) -> None:
        self._model, self._covariance, self._mean, self._space = model, covariance, mean, space
        self._scale = np.sqrt(precision)
        self.factor: Factor | None = None
        self.rebuilds, self.for_posterior, self.rough = 0, False, False
        self._final = False
        self._recent = self._spent = self._on_inverse = 0
        self._inverse: tuple[Array | None, Operator] | None = None
        self._face: tuple[Factor, tuple[Any, ...], Operator] | None = None

    @cached_property
    def _factors(self) -> Factors:
        budget = self._model.budget or Budget(3e9)
        return Factors(self._covariance, self._space, self._mean.size, budget, self._model.block)

    def count_action(self) -> None:
        self._recent += 1

    def at(self, linearisation: Linearisation, curvature: Array | None) -> Operator:
        """Roughly ``(F′ᵀ precision F′ + B⁻¹ + Qᵀ diag(curvature) Q)⁻¹``."""
        self._review(linearisation)
        if self._inverse is None or self._outdated(self._inverse[0], curvature):
            self._inverse = curvature, self._invert(curvature)
        return self._inverse[1]

    def restricted(
        self,
        linearisation: Linearisation,
        curvature: Array | None,
        held: Array,
        barrier: Array | None,
        weight: float,
    ) -> Operator:
        """The same without the ``held`` entries, with a diagonal ``barrier`` and ``(1 + weight) B⁻¹``."""
        assert isinstance(self._covariance, Restrictable)
        self._review(linearisation)
        assert self.factor is not None
        key = held, curvature, barrier, weight
        if self._face and self._face[0] is self.factor and self._same(self._face[1], key):
            return self._face[2]
        self._face = None
        if (
            curvature is None
            and barrier is None
            and not self._space.max(self._covariance.apply(1.0 * held).any())
        ):
            return reduced(self.damped(weight), held)  # B holds those at zero by itself
        self.factor = formed = self._factors.formed(self.factor, "bounds")
        shifts = [None if shift is None else shift / (1 + weight) for shift in (curvature, barrier)]
        base = self._covariance.restricted(shifts[0], held, shifts[1])
        inverse = formed.inverse(
            (lambda block: base(block) / (1 + weight)) if weight else base, unfelt=_UNFELT, support=~held
        )
        self._face = formed, key, inverse
        return inverse

    def _same(self, old: tuple[Any, ...], new: tuple[Any, ...]) -> bool:
        return not self._space.max(not all(map(np.array_equal, old, new)))

    def _review(self, linearisation: Linearisation) -> None:
        """Build the factor, if there is none or it has proved poor."""
        recent, self._recent = self._recent, 0
        self._spent += recent
        self._on_inverse += recent
        if self.factor is None and (surrogate := self._model.surrogate(self._mean, self._scale)):
            self.factor = self._factors.of_surrogate(surrogate, keep=self.for_posterior)
            self._final = surrogate.exact
        elif self.factor is None:
            self._build_on(linearisation)
        elif not self._final and recent > _SLOW and self._spent > self.factor.rank / 2:
            self.rebuilds += 1  # CG has by now cost about as much as this does
            self._build_on(linearisation)

    @property
    def complete(self) -> bool:
        """Whether memory and the limit on the rank left room for all modes that matter."""
        return self._factors.complete

    def modes(self, linearisation: Linearisation) -> Modes:
        """Those of this very linearisation."""
        return self._factors.modes(self._faithful(linearisation))

    def formed(self, linearisation: Linearisation) -> FormedFactor:
        """The same, with their rows."""
        self.factor = formed = self._factors.formed(self._faithful(linearisation), "weights")
        self._inverse = None
        return formed

    def posterior(self, linearisation: Linearisation) -> Laplace:
        self.factor, laplace = self._factors.posterior(self._faithful(linearisation))
        self._inverse = None
        return laplace

    def adopt(self, other: "Preconditioner", ratio: float) -> None:
        """Take over the factor of a cost that differs only in that its B is this one's over ``ratio``."""
        assert other.factor is not None
        self.factor, self._final = self._factors.adopted(other._factors, other.factor, ratio), other._final

    def misfit_hessian(self) -> Operator | None:
        """``F′ᵀ precision F′`` to a few percent of the Hessian, with no sweep, if the factor is that."""
        whole = self._final and self._factors.complete
        return self.factor.apply if whole and isinstance(self.factor, LowRank) else None

    def damped(self, weight: float) -> Operator:
        """The same without a ball, and with ``(1 + weight) B⁻¹``."""
        assert self.factor is not None
        multiple = 1 / (1 + weight)
        return self.factor.inverse(
            lambda derivative: multiple * self._covariance.apply(derivative), multiple=multiple
        )

    def _build_on(self, linearisation: Linearisation) -> Factor:
        self.factor, self._inverse, self._spent, self._final = None, None, 0, self._model.linear
        self._face = None
        self.factor = self._factors.of_linearisation(linearisation, self._scale, self.rough)
        return self.factor

    def _faithful(self, linearisation: Linearisation) -> Factor:
        """A factor that is good enough to stand for the Hessian, where a preconditioner need not be."""
        if self.factor is not None and self._final and self._factors.close:
            return self.factor
        surrogate = self._model.surrogate(self._mean, self._scale) if self._model.linear else None
        if surrogate is None or not surrogate.exact:
            return self._build_on(linearisation)
        self.factor, self._inverse, self._face, self._final = None, None, None, True
        self.factor = self._factors.of_surrogate(surrogate, close=True, keep=self.for_posterior)
        return self.factor

    def _invert(self, curvature: Array | None) -> Operator:
        assert self.factor is not None
        self._inverse, self._on_inverse = None, 0
        if curvature is None:
            return self.factor.inverse(self._covariance.apply, multiple=1.0)
        self.factor = formed = self._factors.formed(self.factor, "ball")
        return formed.inverse(self._covariance.shifted(curvature), unfelt=_UNFELT)

    def _outdated(self, old: Array | None, new: Array | None) -> bool:
        """Whether the ball's curvature has moved far where it is not small, or CG has paid for a change."""
        if old is None or new is None:
            return old is not new
        assert self.factor is not None
        price, tolerated = (self.factor.rank / 25, 30) if self.misfit_hessian() else (8, 1.5)
        if self._on_inverse > price:
            return True
        logs, count = self._space.sum(np.array([np.log(old[old > 0]).sum(), np.sum(old > 0)]))
        floor = 0.3 * np.exp(logs / count) if count else 0.0
        excess = np.maximum(old, new) - tolerated * (np.minimum(old, new) + floor / 1.5)
        return bool(self._space.max(excess.max(initial=0.0)) > 0)

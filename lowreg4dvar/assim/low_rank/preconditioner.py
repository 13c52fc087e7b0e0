"""The Hessian's approximate inverse, from one low-rank factor of what the readings see.

With B alone as the preconditioner, the condition number is that factor's largest eigenvalue: a million
for ordinary sensors. Only some hundreds of modes have an eigenvalue above 1, and Woodbury's identity
takes those out.
"""

from typing import Any

import numpy as np

from ...optim import LowRank, Space
from ...optim.problem import reduced
from ...optim.space import Array, Operator
from ..budget import Budget
from ..covariance import Covariance, Restrictable
from ..misfit import Weights
from ..model import Linearisation, ObservedModel
from .factors import Factor, Factors

_NEGLIGIBLE = 0.03  # an eigenvalue that may stay in the preconditioned Hessian
_WEAK = 2.0  # the same where there are thousands, which cost more to find than they cost CG
_UNFELT = 2.0  # under a strong ball, the weaker modes no longer count
_SLOW = 25  # Hessian actions in one Newton step that show a poor factor


class Preconditioner:
    """Builds the factor when it is first needed, and again only when that has come to pay.

    Attributes:
        factor: the present factor, if one has been built.
        exact: that is the factor of a linear model itself, and not of a simpler one.
        for_posterior: a posterior will be asked for, so the factor keeps what that needs.
        rough: the factor only ever preconditions, and leaves the weak modes to CG.
        rebuilds: how often the model's own linearisation had to replace a poor factor.
    """

    def __init__(
        self, model: ObservedModel, covariance: Covariance, whitening: Weights, mean: Array, space: Space
    ) -> None:
        self._model = model
        self._covariance = covariance
        self._whitening = whitening
        self._mean = mean
        self._space = space
        self.factor: Factor | None = None
        self.exact = False
        self.for_posterior = False
        self.rough = False
        self.rebuilds = 0
        self._builder: Factors | None = None
        self._recent = self._spent = self._on_inverse = 0
        self._inverse: tuple[Array | None, Operator] | None = None
        self._face: tuple[Factor, tuple[Any, ...], Operator] | None = None

    @property
    def builder(self) -> Factors:
        """What has built the present factor, and knows its tolerance and whether it is complete."""
        if self._builder is None:
            self._builder = self.new_builder(_WEAK if self.rough else _NEGLIGIBLE)
        return self._builder

    def new_builder(self, tolerance: float) -> Factors:
        """Return a builder of factors for this cost that leaves out the eigenvalues under the tolerance."""
        budget = self._model.budget or Budget(3e9)
        return Factors(self._covariance, self._space, self._mean.size, budget, self._model.block, tolerance)

    def take(self, factor: Any, builder: Factors | None = None, exact: bool = True) -> None:
        """Use a factor from elsewhere in place of its own. None releases the present one.

        Args:
            exact: it stands for the model's Hessian at every control, so it is never rebuilt.
        """
        self.factor = factor
        self._builder = builder or self._builder
        self.exact = exact and factor is not None
        self._inverse = self._face = None
        self._spent = 0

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
        self.factor = formed = self.builder.formed(self.factor, "bounds")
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
        if self.factor is None and (surrogate := self._model.surrogate(self._mean, self._whitening)):
            self.factor = self.builder.of_surrogate(surrogate, keep=self.for_posterior)
            self.exact = surrogate.exact
        elif self.factor is None:
            self._build_on(linearisation)
        elif not self.exact and recent > _SLOW and self._spent > self.factor.rank / 2:
            self.rebuilds += 1  # CG has by now cost about as much as this does
            self._build_on(linearisation)

    def misfit_hessian(self) -> Operator | None:
        """``F′ᵀ precision F′`` to a few percent of the Hessian, with no sweep, if the factor is that."""
        whole = self.exact and self.builder.complete and not self.rough
        return self.factor.apply if whole and isinstance(self.factor, LowRank) else None

    def damped(self, weight: float) -> Operator:
        """The same without a ball, and with ``(1 + weight) B⁻¹``."""
        assert self.factor is not None
        multiple = 1 / (1 + weight)
        return self.factor.inverse(
            lambda derivative: multiple * self._covariance.apply(derivative), multiple=multiple
        )

    def _build_on(self, linearisation: Linearisation) -> None:
        self.take(None)
        self.take(self.builder.of_linearisation(linearisation, self._whitening), exact=self._model.linear)

    def _invert(self, curvature: Array | None) -> Operator:
        assert self.factor is not None
        self._inverse, self._on_inverse = None, 0
        if curvature is None:
            return self.factor.inverse(self._covariance.apply, multiple=1.0)
        self.factor = formed = self.builder.formed(self.factor, "ball")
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

"""The Hessian's approximate inverse, from one low-rank factor of what the readings see.

With B alone as the preconditioner, the condition number is that factor's largest eigenvalue: a million
for ordinary sensors. Only some hundreds of modes have an eigenvalue above 1, and Woodbury's identity
takes those out.
"""

from collections.abc import Callable
from typing import Any
from weakref import ref

import numpy as np

from ...optim import LowRank, Space
from ...optim.problem import reduced
from ...optim.space import Array, Operator
from ..budget import GB, Budget
from ..covariance import Covariance, Restrictable, lumped_precision
from ..misfit import Misfit
from ..model import Linearisation, ObservedModel, Surrogate
from .factors import Factor, Factors
from .lumped import LumpedInverses
from .modes import FormedFactor

_NEGLIGIBLE = 0.03  # an eigenvalue that may stay in the preconditioned Hessian
_WEAK = 2.0  # the same where there are thousands, which cost more to find than they cost CG
_TRUNCATION = 2.0  # the trace under which a batch of modes no longer counts, beside a strong ball or bounds
_SLOW = 12  # Hessian actions in one Newton step that show a poor factor
_MODES_PER_ACTION = 3  # a factor costs about one Hessian action for so many modes, as its sweeps are batches
_MANY_STEPS = 20  # more than an easy problem takes, even with an active ball
_LARGE = 4e6  # entries in a factor's rows, from which its Gram matrices are most of a constrained solve
_SETTLED = 1e-4  # a face that changes in a smaller share of its entries is likely the last
_DEFAULT_MEMORY = 3 * GB  # for a model that states no budget
_FORGETTING = 0.8  # of the cost of a step on an old factor, with each step on a new one

# The inverse under a ball is made again when CG has spent its price, or the ball's curvature has drifted.
_MODES_PER_PRODUCT = 25  # without sweeps, the price is one product for so many modes
_SWEPT_PRICE = 8  # Hessian actions, where each takes sweeps
_SWEEPLESS_DRIFT = 30  # the factor by which a curvature may change while iterations are cheap
_SWEPT_DRIFT = 1.5  # and while they take sweeps
_SMALL_CURVATURE = 0.3  # times the curvatures' geometric mean is a change too small to count


class Preconditioner:
    """A low-rank preconditioner for the Gauss-Newton Hessian.

    The factor is built when it is first needed. An inexact one is rebuilt once CG has cost more than a
    rebuild would.

    Attributes:
        factor: the present factor, if one has been built.
        exact: that is the factor of a linear model itself, and not of a simpler one.
        for_posterior: a posterior will be asked for, so the factor keeps what that needs.
        constrained: a ball or bounds are given, which need the factor's rows once they are active.
        rough: the factor only ever preconditions, and leaves the weak modes to CG.
        rebuilds: how often the model's own linearisation had to replace a poor factor.
    """

    def __init__(
        self, model: ObservedModel, covariance: Covariance, misfit: Misfit, mean: Array, space: Space
    ) -> None:
        self._model = model
        self._covariance = covariance
        self._misfit = misfit
        self._mean = mean
        self._space = space
        self.factor: Factor | None = None
        self.exact = False
        self.for_posterior = False
        self.constrained = False
        self.rough = False
        self.rebuilds = 0
        self._builder: Factors | None = None
        self._built_on: Callable[[], Linearisation | None] = lambda: None
        self._present: Callable[[], Linearisation | None] = lambda: None
        self._steps = 0  # of Newton's method
        self._fresh = False  # the factor was built in this Newton step
        self._in_step = 0  # Hessian actions: in this step, on this factor, and on the ball's inverse
        self._on_factor = 0
        self._on_inverse = 0
        self._stale_step = 0.0  # what a step has lately cost on the factor of an earlier one
        self._inverses: dict[bool, tuple[Array | None, float, Operator]] = {}
        self._lumped: LumpedInverses | None = None
        self._face: tuple[Factor, tuple[Any, ...], Operator] | None = None

    @property
    def builder(self) -> Factors:
        """What has built the present factor, and knows its tolerance and whether it is complete."""
        if self._builder is None:
            self._builder = self.new_builder(_WEAK if self.rough else _NEGLIGIBLE)
        return self._builder

    @property
    def hard(self) -> bool:
        """Whether the problem has needed a new factor or many steps, and so needs accurate Hessians."""
        return self.rebuilds > 0 or self._steps > _MANY_STEPS

    def new_builder(self, tolerance: float) -> Factors:
        """Return a builder of factors for this cost that leaves out the eigenvalues under the tolerance."""
        budget = self._model.budget or Budget(_DEFAULT_MEMORY)
        return Factors(self._covariance, self._space, self._mean.size, budget, self._model.block, tolerance)

    def take(self, factor: Any, builder: Factors | None = None, exact: bool = True) -> None:
        """Use a factor from elsewhere in place of its own. None releases the present one.

        Args:
            exact: it stands for the model's Hessian at every control, so it is never rebuilt.
        """
        self.factor = factor
        self._builder = builder or self._builder
        self.exact = exact and factor is not None
        self._inverses = {}
        self._lumped = None
        self._face = None
        self._on_factor = 0
        self._built_on = lambda: None

    def count_action(self, swept: bool = True) -> None:
        """Note one product with the Hessian, or if not ``swept``, with the factor in its place."""
        self._in_step += swept
        self._on_factor += swept
        self._on_inverse += 1

    def at(
        self, linearisation: Linearisation, curvature: Array | None, weight: float = 0.0, swept: bool = True
    ) -> Operator:
        """Return roughly ``(F′ᵀ precision F′ + (1 + weight) B⁻¹ + Qᵀ diag(curvature) Q)⁻¹``.

        Args:
            swept: CG's products take sweeps through time, so a good inverse is worth more.
        """
        self._review(linearisation)
        if curvature is None and weight:
            return self.damped(weight)
        damped = weight > 1  # under a ball each inverse takes a Gram matrix, so a near one has to serve
        known = self._inverses.get(damped)
        if (
            known is None
            or self._outdated(known[0], curvature, swept)
            or (damped and not 0.5 < known[1] / weight < 2)
        ):
            self._inverses.pop(damped, None)
            known = self._inverses[damped] = curvature, weight, self._invert(curvature, damped * weight)
        return known[2]

    def restricted(
        self,
        linearisation: Linearisation,
        curvature: Array | None,
        active: Array,
        barrier: Array | None,
        weight: float,
    ) -> Operator:
        """Return that inverse for the entries that are not ``active``, with a diagonal ``barrier`` added."""
        assert isinstance(self._covariance, Restrictable)
        self._review(linearisation)
        key = active, curvature, barrier, weight
        if self._face and self._face[0] is self.factor and self._same(self._face[1], key):
            return self._face[2]
        self._face = None
        if (
            curvature is None
            and barrier is None
            and not self._space.max(self._covariance.apply(1.0 * active).any())
        ):
            return reduced(self.damped(weight), active)  # B holds those at zero by itself
        formed = self.form("bounds")
        if lumped := self._lumped_inverse(curvature, active, barrier):
            self._face = formed, key, lumped
            return lumped
        shifts = [None if shift is None else shift / (1 + weight) for shift in (curvature, barrier)]
        base = self._covariance.restricted(shifts[0], active, shifts[1])
        inverse = formed.inverse(_divided(base, 1 + weight), truncation=_TRUNCATION, support=~active)
        self._face = formed, key, inverse
        return inverse

    def misfit_hessian(self, linearisation: Linearisation) -> Operator | None:
        """Return ``F′ᵀ precision F′`` to a few percent and with no sweep, if the factor is that."""
        whole = (self.exact or self._built_on() is linearisation) and self.builder.complete and not self.rough
        return self.low_rank() if whole else None

    def form(self, purpose: str) -> FormedFactor:
        """Return the factor with its rows, which a constraint needs, and keep it in that form."""
        assert self.factor is not None
        self.factor = self.builder.formed(self.factor, purpose)
        return self.factor

    def low_rank(self) -> Operator | None:
        """Return the product with the factor, however old that is; None if it would take sweeps."""
        return self.factor.apply if isinstance(self.factor, LowRank) else None

    def damped(self, weight: float) -> Operator:
        """Return the inverse without a ball, and with ``(1 + weight) B⁻¹``."""
        assert self.factor is not None
        return self.factor.inverse(_divided(self._covariance.apply, 1 + weight), multiple=1 / (1 + weight))

    def _same(self, old: tuple[Any, ...], new: tuple[Any, ...]) -> bool:
        return not self._space.max(not all(map(np.array_equal, old, new)))

    def _review(self, linearisation: Linearisation) -> None:
        """Build the factor, if there is none or it has proved poor."""
        begins = self._present() is not linearisation
        if begins:
            self._stale_step = _FORGETTING * self._stale_step if self._fresh else self._in_step
            self._present = ref(linearisation)
            self._steps += 1
            self._fresh = False
            self._in_step = 0
        if self.factor is None and (surrogate := self._surrogate()):
            self.factor = self.builder.of_surrogate(surrogate, keep=self.for_posterior or self.constrained)
            self.exact = surrogate.exact
        elif self.factor is None:
            self._build_on(linearisation)
        elif not (self.exact or self._fresh):
            step = self._stale_step if begins else self._in_step
            spent = max(step, self._on_factor) if begins else step
            if step > _SLOW and spent > self.factor.rank / _MODES_PER_ACTION:
                self._stale_step = step
                self.rebuilds += 1
                self._build_on(linearisation)

    def _surrogate(self) -> Surrogate | None:
        whitening = self._misfit.whitening
        gains = self._model.gains(self._mean, self._misfit.values)
        return self._model.surrogate(self._mean, whitening if gains is None else whitening * gains)

    def _build_on(self, linearisation: Linearisation) -> None:
        self.take(None)
        factor = self.builder.of_linearisation(linearisation.approximation(self.hard), self._misfit.whitening)
        self.take(factor, exact=self._model.linear)
        self._built_on = ref(linearisation)
        self._fresh = True

    def _invert(self, curvature: Array | None, weight: float) -> Operator:
        assert self.factor is not None
        self._on_inverse = 0
        if curvature is None:
            return self.factor.inverse(self._covariance.apply, multiple=1.0)
        formed = self.form("ball")
        if lumped := self._lumped_inverse(curvature, False, None):
            return lumped
        base = self._covariance.shifted(curvature / (1 + weight))
        return formed.inverse(_divided(base, 1 + weight), truncation=_TRUNCATION)

    def _lumped_inverse(
        self, curvature: Array | None, active: Array | bool, barrier: Array | None
    ) -> Operator | None:
        """Return the inverse about the lumped prior, where the true one would cost more than it saves CG."""
        factor = self.factor
        precision = lumped_precision(self._covariance)
        if precision is None or not (self._sweepless and isinstance(factor, LowRank)):
            return None
        if self._space.sum(factor.rows.size) < _LARGE:
            return None
        if self._lumped is None or self._lumped.low_rank is not factor:
            self._lumped = LumpedInverses(factor)
        added = (term for term in (curvature, barrier) if term is not None)
        variances = np.where(active, 0.0, 1 / sum(added, precision))
        settled = curvature is None and barrier is None and self._lumped.change(variances) < _SETTLED
        return None if settled else self._lumped.inverse(variances)

    @property
    def _sweepless(self) -> bool:
        """Whether the factor stands for the Hessian under a constraint, so that CG takes no sweep."""
        return self.exact and self.builder.complete and not self.rough

    def _outdated(self, old: Array | None, new: Array | None, swept: bool) -> bool:
        """Return whether the ball's curvature has moved far, or CG has paid for a new inverse."""
        if old is None or new is None or old is new:
            return old is not new
        assert self.factor is not None
        sweepless = self._sweepless or not swept
        price = self.factor.rank / _MODES_PER_PRODUCT if sweepless else _SWEPT_PRICE
        tolerated = _SWEEPLESS_DRIFT if sweepless else _SWEPT_DRIFT
        if self._on_inverse > price:
            return True
        logs, count = self._space.sum(np.array([np.log(old[old > 0]).sum(), np.sum(old > 0)]))
        floor = _SMALL_CURVATURE * np.exp(logs / count) if count else 0.0
        excess = np.maximum(old, new) - tolerated * (np.minimum(old, new) + floor / _SWEPT_DRIFT)
        return bool(self._space.max(excess.max(initial=0.0)) > 0)


def _divided(operator: Operator, divisor: float) -> Operator:
    return operator if divisor == 1 else lambda vectors: operator(vectors) / divisor

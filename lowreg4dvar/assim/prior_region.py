"""The trust region of a nonlinear 4D-VAR cost, in the norm of its prior.

Only the cost and its derivative must be exact. The models here take the linearisation's approximation, or no
sweep at all where the preconditioner's low-rank factor was built at this very point.
"""

from functools import cached_property
from typing import TYPE_CHECKING

from ..optim import Evaluation
from ..optim.space import Array, Operator
from ..optim.trust_region import TrustRegion
from .covariance import Restrictable
from .misfit import Weights, weigh

if TYPE_CHECKING:
    from .cost import CostAt, FourDVar

# The exact Hessian depends on the residuals, so it serves only when they are near their final values. That is
# taken to hold under the weight _NEAR, or once a step can remove at most the share _REMOVABLE of the cost.
_NEAR = 3.0
_REMOVABLE = 0.5

_FIRST_DAMPING = 3  # times the mean squared residual that can be removed; ``first_weight`` gives the reason


class PriorRegion(TrustRegion):
    """The damped quadratic models of a 4D-VAR cost at one point.

    Args:
        gradient: the preconditioned derivative, whose negative is roughly the Gauss-Newton step.
        stationarity: its square is the sum of squared, whitened residuals that this step would remove.

    Attributes:
        fresh: the preconditioner's factor is the Gauss-Newton Hessian of this point.
        settled: most of the residuals will stay, however far the minimiser is.
    """

    def __init__(self, cost: "FourDVar", point: "CostAt", gradient: Array, stationarity: float) -> None:
        self.cost = cost
        self.point = point
        self._gradient = gradient
        self._sweeps = point.linearisation.approximation(cost.preconditioner.hard)
        self.fresh = self._low_rank() is not None
        self.settled = stationarity**2 <= _REMOVABLE * 2 * point.value

    def first_weight(self, stationarity: float) -> float:
        return first_weight(min(stationarity**2, 2 * self.point.value), self.cost.misfit.count)

    def gram(self, step: Array) -> Array:
        return self.cost.covariance.solve(step)

    def model(self, weight: float) -> Evaluation:
        return _DampedCost(self, weight)

    def gauss_newton(self, direction: Array) -> Array:
        """Apply the misfit's Gauss-Newton Hessian."""
        if low_rank := self._low_rank():
            return low_rank(direction)
        return self._normal(self.point.misfit_at.reweighted.inverse, direction)

    def hessian(self, direction: Array) -> Array:
        """Apply the misfit's whole Hessian."""
        if self._second_order:
            return self._second_order(direction)
        return self._normal(self.point.misfit_at.curvature, direction)

    @cached_property
    def _second_order(self) -> Operator | None:
        """The residuals weigh the model's second derivative, and precise readings make them very noisy.

        A fresh factor tells what they will be after the step, which serves far better, as the multipliers
        do in sequential quadratic programming.
        """
        sources = self.point.sources
        curvature = self.point.misfit_at.curvature
        if self.fresh:
            sources = sources - weigh(curvature, self._sweeps.tangent(self._gradient))
        elif self._sweeps is self.point.linearisation:
            return self.point.second_order
        return self._sweeps.differentiate(sources, curvature)[1]

    def _normal(self, precision: Weights, direction: Array) -> Array:
        return self._sweeps.adjoint(weigh(precision, self._sweeps.tangent(direction)))

    def _low_rank(self) -> Operator | None:
        plain = self.cost.huber is None
        return self.cost.preconditioner.misfit_hessian(self.point.linearisation) if plain else None


def first_weight(squares: float, readings: int) -> float:
    """Return the damping for a start from which this sum of squared, whitened residuals can be removed.

    A nonlinear model's linearisation errs by about as much, so the step trusts the readings no further than
    that. Undamped, precise readings under a weak prior throw it into a far valley of the cost.
    """
    return _FIRST_DAMPING * squares / readings


class _DampedCost(Evaluation):
    """The quadratic model whose prior's term counts ``1 + weight`` times."""

    def __init__(self, region: PriorRegion, weight: float) -> None:
        self._region = region
        self._weight = weight
        self._preconditioner = region.cost.preconditioner
        self._linearisation = region.point.linearisation
        self.value = region.point.value

    @property
    def derivative(self) -> Array:
        return self._region.point.derivative

    def gauss_newton(self, direction: Array) -> Array:
        return self._with_prior(self._region.gauss_newton(direction), direction)

    def hessian(self, direction: Array) -> Array:
        if self._weight > _NEAR and not (self._region.fresh or self._region.settled):
            return self.gauss_newton(direction)
        return self._with_prior(self._region.hessian(direction), direction)

    def preconditioner(self, curvature: Array | None) -> Operator:
        return self._preconditioner.at(self._linearisation, curvature, self._weight)

    def restricted(
        self, curvature: Array | None, held: Array, barrier: Array | None = None, stationarity: float = 0.0
    ) -> Operator | None:
        if not isinstance(self._region.cost.covariance, Restrictable):
            return None
        return self._preconditioner.restricted(self._linearisation, curvature, held, barrier, self._weight)

    def _with_prior(self, action: Array, direction: Array) -> Array:
        self._preconditioner.count_action()
        return action + (1 + self._weight) * self._region.gram(direction)

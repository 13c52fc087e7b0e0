"""The cost of 4D-VAR, with its derivatives and its preconditioner.

A value takes one run of the model, and the derivative one adjoint sweep. A product with the Hessian takes a
tangent-linear sweep and another adjoint one. ``CostAt`` keeps the run, so that all of them share it.
"""

from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from ..optim import Evaluation, Space
from ..optim.objective import Objective
from ..optim.space import Array, Operator
from ..optim.trust_region import TrustRegion
from .covariance import Covariance, Restrictable
from .low_rank.cheap_cost import LowRankCost
from .low_rank.preconditioner import Preconditioner
from .misfit import Misfit, Weights, weigh
from .model import BreakdownError, ObservedModel, require_bounded
from .prior_region import PriorRegion, first_weight


class FourDVar:
    """The 4D-VAR cost J for any model, as an objective for ``optim.minimise``.

    It is ``J(u) = ½ Σ precision · (F(u) − values)² + ½ ‖u − mean‖²_{B⁻¹}``, where the control u is one vector
    of all unknowns. Calling it with a control returns an ``optim.Evaluation``, with J's value and derivatives
    there.

    Args:
        model: the map F from a control to the predicted readings.
        values: the readings.
        precision: the weight of each reading's squared residual, which is usually one over its variance.
        mean: the prior's mean of the control.
        covariance: the prior's covariance B.
        space: the control's inner product and communicator; Euclidean and serial by default.
        huber: a residual's term grows only linearly beyond so many sigmas. By default the misfit is least
            squares.
    """

    def __init__(
        self,
        model: ObservedModel,
        values: Array,
        precision: Array,
        mean: Array,
        covariance: Covariance,
        space: Space | None = None,
        huber: float | None = None,
    ) -> None:
        misfit = Misfit(np.asarray(values, dtype=float), np.ones(np.shape(values)) * precision, huber)
        self._assemble(model, misfit, mean, covariance, space or Space())

    def _assemble(
        self, model: ObservedModel, misfit: Misfit, mean: Array, covariance: Covariance, space: Space
    ) -> None:
        self.model = model
        self.misfit = misfit
        self.mean = mean
        self.covariance = covariance
        self.space = space
        self.preconditioner = Preconditioner(model, covariance, misfit, mean, space)

    @classmethod
    def of(
        cls, model: ObservedModel, misfit: Misfit, mean: Array, covariance: Covariance, space: Space
    ) -> Self:
        """Return the cost for a ``Misfit``, whose errors may be correlated.

        Args:
            model: the map from a control to the predicted readings.
            misfit: the readings, the covariance of their errors, and the loss.
            mean: the prior's mean of the control.
            covariance: the prior's covariance.
            space: the control's inner product and communicator.
        """
        cost = cls.__new__(cls)
        cost._assemble(model, misfit, mean, covariance, space)
        return cost

    @property
    def values(self) -> Array:
        """The readings that are fitted. Others may be assigned, and the preconditioner stays valid."""
        return self.misfit.values

    @values.setter
    def values(self, values: Array) -> None:
        """Take other readings."""
        self.misfit = replace(self.misfit, values=values)

    @property
    def precision(self) -> Array:
        """The weight of each reading's squared residual, which is usually one over its variance."""
        return self.misfit.precision

    @precision.setter
    def precision(self, precision: Array) -> None:
        """Take other precisions."""
        self.misfit = replace(self.misfit, precision=precision)

    @property
    def huber(self) -> float | None:
        """The number of sigmas beyond which a residual's term grows linearly; None for least squares."""
        return self.misfit.huber

    @huber.setter
    def huber(self, huber: float | None) -> None:
        """Take another threshold."""
        self.misfit = replace(self.misfit, huber=huber)

    def __call__(self, control: Array) -> "CostAt":
        return CostAt(self, control)


class CostAt(Evaluation):
    """The cost J at one control, with its derivatives.

    Args:
        background_derivative: ``B⁻¹ (control − mean)``, if that is known.

    Attributes:
        misfit: the readings' term of J.
        background: the priors' term.
        sources: the misfit's derivative in the predictions.
        breakdown: why the value is infinite, if the model could not run.
    """

    def __init__(self, cost: FourDVar, control: Array, background_derivative: Array | None = None) -> None:
        self._cost = cost
        self.control = control
        self.quadratic = cost.model.linear and cost.huber is None
        self.breakdown: str | None = None
        try:
            self.linearisation = cost.model.linearise(control)
            predicted = self.linearisation.predicted
        except BreakdownError as error:
            self.value = np.inf
            self.breakdown = str(error)
            return
        if background_derivative is None:
            background_derivative = cost.covariance.solve(control - cost.mean)
        self.background_derivative = background_derivative
        self.background = float(cost.space.pair(background_derivative, control - cost.mean)) / 2
        self.misfit_at = cost.misfit.at(predicted)
        self.sources = self.misfit_at.sources
        self.misfit = cost.space.once(lambda: self.misfit_at.value)
        self.value = self.misfit + self.background

    @property
    def weights(self) -> Array | float:
        """What Huber's misfit leaves of each reading's precision; 1 without it."""
        return 1.0 if self._cost.huber is None else self.misfit_at.weights

    @cached_property
    def _adjoint(self) -> tuple[Array, Operator | None]:
        with np.errstate(all="ignore"):
            derivative, hessian = self.linearisation.differentiate(self.sources, self.misfit_at.curvature)
        largest = np.maximum(derivative.max(initial=0.0), -derivative.min(initial=0.0))
        require_bounded(self._cost.space.max(largest))
        return derivative, hessian

    @property
    def misfit_derivative(self) -> Array:
        """The derivative of the misfit, whose part for the initial state is p(0), in the dual space."""
        return self._adjoint[0]

    @property
    def second_order(self) -> Operator | None:
        """The misfit's exact Hessian, if it is not that of Gauss and Newton."""
        return self._adjoint[1]

    @cached_property
    def derivative(self) -> Array:
        return self.misfit_derivative + self.background_derivative

    def gauss_newton(self, direction: Array) -> Array:
        return self._with_background(self._normal(self.misfit_at.reweighted.inverse, direction), direction)

    def hessian(self, direction: Array) -> Array:
        exact = self.second_order
        action = exact(direction) if exact else self._normal(self.misfit_at.curvature, direction)
        return self._with_background(action, direction)

    def _normal(self, precision: Weights, direction: Array) -> Array:
        return self.linearisation.adjoint(weigh(precision, self.linearisation.tangent(direction)))

    @cached_property
    def innovation(self) -> Array:
        """The readings less what the model's linearisation here predicts from the priors' means."""
        cost = self._cost
        increment = self.control - cost.mean
        explained = self.linearisation.tangent(increment) if cost.space.max(bool(increment.any())) else 0.0
        return cost.values - self.linearisation.predicted + explained

    def approximate_hessian(self) -> Operator | None:
        misfit = self._cost.preconditioner.misfit_hessian(self.linearisation) if self.quadratic else None
        return misfit and (lambda direction: self._with_background(misfit(direction), direction))

    def _with_background(self, action: Array, direction: Array) -> Array:
        self._cost.preconditioner.count_action()
        return action + self._cost.covariance.solve(direction)

    def preconditioner(self, curvature: Array | None) -> Operator:
        return self._cost.preconditioner.at(self.linearisation, curvature)

    def restricted(
        self, curvature: Array | None, held: Array, barrier: Array | None = None, stationarity: float = 0.0
    ) -> Operator | None:
        if not isinstance(self._cost.covariance, Restrictable):
            return None
        weight = self._damping_weight(stationarity)
        return self._cost.preconditioner.restricted(self.linearisation, curvature, held, barrier, weight)

    def second_order_correction(self, move: Array, there: Evaluation) -> Array | None:
        if self._cost.model.linear or not isinstance(there, CostAt):
            return None
        here = self.linearisation.approximation(self._cost.preconditioner.hard)
        error = there.linearisation.predicted - self.linearisation.predicted - here.tangent(move)
        return here.adjoint(weigh(self.misfit_at.reweighted.inverse, error))

    def trust_region(self, gradient: Array, stationarity: float) -> TrustRegion | None:
        return None if self._cost.model.linear else PriorRegion(self._cost, self, gradient, stationarity)

    def cheap_model(self, weight: float, centre: Array) -> Objective | None:
        cost = self._cost
        if self.quadratic:
            cost.preconditioner.form("ball")
        elif cost.model.linear:  # under Huber's loss
            return None
        low_rank = cost.preconditioner.low_rank()
        return partial(LowRankCost, cost, self.linearisation, low_rank, weight, centre) if low_rank else None

    def damping(self, stationarity: float) -> tuple[Operator, Operator] | None:
        cost = self._cost
        weight = self._damping_weight(stationarity)
        if not weight:
            return None
        return lambda direction: weight * cost.covariance.solve(direction), cost.preconditioner.damped(weight)

    def _damping_weight(self, stationarity: float) -> float:
        return 0.0 if self._cost.model.linear else first_weight(stationarity**2, self._cost.misfit.count)

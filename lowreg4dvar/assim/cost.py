"""The cost of strong-constraint 4D-VAR."""

from functools import cached_property
from typing import Any

import numpy as np

from ..optim import Evaluation, Space
from ..optim.space import Array, Operator
from .covariance import Covariance, Restrictable
from .evidence import Evidence
from .model import BreakdownError, ObservedModel, require_bounded
from .modes import Modes
from .preconditioner import Preconditioner


class FourDVar:
    """``J(u) = ½ Σ precision · (F(u) − values)² + ½ ‖u − mean‖²_{B⁻¹}``, an objective for ``minimise``.

    Args:
        model: F.
        values: the readings.
        precision: ``w / σ²`` for each reading.
        mean: the background u_b.
        covariance: B.
        space: the control's space.
        huber: beyond so many sigmas, a residual's term grows only linearly.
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
        self.model, self.values, self.precision, self.huber = model, values, precision, huber
        self.mean, self.covariance, self.space = mean, covariance, space or Space()
        self.preconditioner = Preconditioner(model, covariance, precision, mean, self.space)

    def __call__(self, control: Array) -> "CostAt":
        return CostAt(self, control)


class CostAt(Evaluation):
    """J at one control.

    Attributes:
        misfit: its first term.
        background: its second term.
        weights: what Huber's misfit leaves of each reading's precision; 1 without it.
        breakdown: why the value is infinite, if the model could not run.
    """

    def __init__(self, cost: FourDVar, control: Array) -> None:
        self._cost, self._control = cost, control
        self.quadratic = cost.model.linear and cost.huber is None
        self.breakdown: str | None = None
        try:
            self.linearisation = cost.model.linearise(control)
        except BreakdownError as error:
            self.value, self.breakdown = np.inf, str(error)
            return
        residual = self.linearisation.predicted - cost.values
        self.background_derivative = cost.covariance.solve(control - cost.mean)
        self.background = float(cost.space.pair(self.background_derivative, control - cost.mean)) / 2
        with np.errstate(over="ignore"):
            self.weights: Any = 1.0
            if cost.huber is not None:
                self.weights = cost.huber / np.maximum(np.sqrt(cost.precision) * np.abs(residual), cost.huber)
            self.sources = cost.precision * self.weights * residual
            self.misfit = float(cost.space.once(lambda: self.sources @ (residual * (2 - self.weights)))) / 2
        self.value = self.misfit + self.background

    @cached_property
    def _adjoint(self) -> tuple[Array, Operator | None]:
        with np.errstate(all="ignore"):
            derivative, hessian = self.linearisation.differentiate(self.sources, self._curvatures)
        require_bounded(self._cost.space.max(np.abs(derivative).max(initial=0.0)))
        return derivative, hessian

    @property
    def misfit_derivative(self) -> Array:
        """p(0), in the dual space."""
        return self._adjoint[0]

    @cached_property
    def derivative(self) -> Array:
        return self.misfit_derivative + self.background_derivative

    def gauss_newton(self, direction: Array) -> Array:
        return self._with_background(self._normal(self._cost.precision * self.weights, direction), direction)

    def hessian(self, direction: Array) -> Array:
        exact = self._adjoint[1]
        action = exact(direction) if exact else self._normal(self._curvatures, direction)
        return self._with_background(action, direction)

    @property
    def _curvatures(self) -> Array:
        """The second derivative of each reading's term."""
        return self._cost.precision * (self.weights == 1)

    def _normal(self, precision: Array, direction: Array) -> Array:
        return self.linearisation.adjoint(precision * self.linearisation.tangent(direction))

    def evidence(self, modes: Modes) -> Evidence:
        """Of the model's linearisation here, whose modes these are."""
        cost, here = self._cost, self.linearisation
        increment = self._control - cost.mean
        explained = here.tangent(increment) if cost.space.max(bool(increment.any())) else 0.0
        innovation = np.sqrt(cost.precision) * (cost.values - here.predicted + explained)
        return Evidence.of(modes, innovation, int(np.count_nonzero(cost.precision)))

    def stand_in(self) -> Operator | None:
        misfit = self._cost.preconditioner.misfit_hessian() if self.quadratic else None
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

    def bend(self, move: Array, there: Evaluation) -> Array | None:
        if self._cost.model.linear or not isinstance(there, CostAt):
            return None
        here = self.linearisation
        error = there.linearisation.predicted - here.predicted - here.tangent(move)
        return here.adjoint(self._cost.precision * self.weights * error)

    def damping(self, stationarity: float) -> tuple[Operator, Operator] | None:
        """A nonlinear model's linearisation errs by about the misfit that is still to be removed.

        So the step trusts the readings no further than that. Undamped, precise readings under a weak
        background throw the first step into a far valley of the cost.
        """
        cost, weight = self._cost, self._damping_weight(stationarity)
        if not weight:
            return None
        return lambda direction: weight * cost.covariance.solve(direction), cost.preconditioner.damped(weight)

    def _damping_weight(self, stationarity: float) -> float:
        weight = 3 * stationarity**2 / np.count_nonzero(self._cost.precision)
        return 0.0 if self._cost.model.linear or weight < 0.3 else float(weight)

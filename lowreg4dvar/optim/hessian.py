"""The operator of one Newton step: the objective's Hessian, the ball's curvature and the damping.

Newton's method may change that operator while it seeks a step. It raises the damping if the step leaves the
trust region. At negative curvature it raises the damping too, or falls back on the Gauss-Newton Hessian.
"""

from dataclasses import replace

import numpy as np

from .objective import Objective
from .problem import Lagrangian
from .result import State, Trust
from .space import Array, Operator
from .trust_region import shortening

_NEGLIGIBLE = 1e-3  # a weight under this changes no step by more than CG's error does
_LEAST_RAISE = 10 * _NEGLIGIBLE  # a weight that is raised must be sure to count
_SLACK = 1.5  # a step may be so many times as long as the radius
_REVISIONS = 3  # of the weight in one step, for each of the two reasons
_LARGEST_SHIFT = 3.0  # times ``1 + weight``; more negative curvature shows that the minimiser is still far


class StepHessian:
    """The Hessian of one step's quadratic model. Calling it returns its product with a direction.

    Args:
        gradient: the Lagrangian's derivative under the undamped preconditioner.
        exact: begin with the exact Hessian, and not with that of Gauss and Newton.

    Attributes:
        region: the objective's trust region, if it has one.
        trust: the present weight and radius in it.
        approximation: a cheap operator that takes the place of the objective's Hessian, or None.
    """

    def __init__(
        self, point: Lagrangian, state: State, gradient: Array, stationarity: float, exact: bool
    ) -> None:
        self._point = point
        self._exact = exact
        self._shifts = 0
        self._cuts = 0
        self._model = point.evaluation
        self._stationarity = 0.0  # what an objective without a trust region is damped for
        self._damping = None
        self.approximation = None
        self.trust = state.trust or Trust()
        self.region = point.evaluation.trust_region(gradient, stationarity)
        if self.region:
            self._set_weight(state.trust.weight if state.trust else self.region.first_weight(stationarity))
        elif point.curvature is None:
            self._stationarity = stationarity
            self._damping = point.evaluation.damping(stationarity)
        else:
            self.approximation = point.evaluation.approximate_hessian()

    def __call__(self, direction: Array) -> Array:
        image = self.of_objective(direction)
        if self._point.curvature is not None:
            image = image + self._point.ball_hessian(direction)
        return image + self._damping[0](direction) if self._damping else image

    def of_objective(self, direction: Array) -> Array:
        """Apply the objective's part, with the trust region's weight."""
        own = self._model.hessian if self._exact else self._model.gauss_newton
        return (self.approximation or own)(direction)

    def preconditioner(self) -> Operator | None:
        """Return an approximate inverse; None if it is that of the undamped Hessian."""
        if self._damping:
            return self._damping[1]
        return self._model.preconditioner(self._point.curvature) if self.trust.weight else None

    def restricted(self, active: Array, barrier: Array | None) -> Operator:
        """Return an approximate inverse on the entries that are not ``active``, with a diagonal added."""
        inverse = self._model.restricted(self._point.curvature, active, barrier, self._stationarity)
        assert inverse is not None
        return inverse

    def cheap_model(self, centre: Array) -> Objective | None:
        """Return a cheap quadratic model with this minimiser, if the objective has one."""
        return self._point.evaluation.cheap_model(self.trust.weight, centre)

    def convexify(self, direction: Array, curvature: float) -> bool:
        """Become positive along a direction that has this curvature. Return whether anything has changed."""
        if self._exact and self.region and self._shifts < _REVISIONS:
            shift = -2 * curvature / self._squared_norm(direction)
            if shift <= _LARGEST_SHIFT * (1 + self.trust.weight):
                self._shifts += 1
                self._set_weight(self.trust.weight + max(shift, self.trust.weight, _LEAST_RAISE))
                return True
        return self.fall_back()

    def fall_back(self) -> bool:
        """Take the Gauss-Newton Hessian from now on. Return whether that is a change."""
        changed = self._exact
        self._exact = False
        return changed

    def confine(self, step: Array, derivative: Array) -> bool:
        """Raise the weight if this derivative's step leaves the trust region. Return whether it does."""
        if not self.region or self._cuts >= _REVISIONS:
            return False
        square = self._squared_norm(step)
        excess = np.sqrt(square) / self.trust.radius
        if not excess > _SLACK:
            return False
        self._cuts += 1
        curvature = abs(self._point.problem.space.pair(derivative, step)) / square
        self._set_weight(max(shortening(self.trust.weight, curvature, excess), _LEAST_RAISE))
        return True

    def _squared_norm(self, step: Array) -> float:
        assert self.region
        return float(abs(self._point.problem.space.pair(self.region.gram(step), step)))

    def _set_weight(self, weight: float) -> None:
        assert self.region
        self.trust = replace(self.trust, weight=weight if weight >= _NEGLIGIBLE else 0.0)
        self._model = self.region.model(self.trust.weight)

"""A constrained problem, and its Lagrangian at one point.

The box is kept by projection, so only the ball has a multiplier λ. The solvers descend on the Lagrangian
``J(x) + λ (∫ |x|^β − b)`` at a fixed λ, which is corrected between their steps.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .auxiliary import secant_curvature
from .objective import Evaluation, Objective
from .result import Dual
from .sets import Box, NormBall
from .space import Array, Operator, Space

_NOISE = 1e-7  # relative to the objective; a misfit loses many digits where the readings are precise


@dataclass(frozen=True)
class ConstrainedProblem:
    """An objective with its space and its constraints."""

    objective: Objective
    space: Space
    box: Box | None
    ball: NormBall | None

    def at(self, x: Array, dual: Dual) -> "Lagrangian":
        """Evaluate at the point of the box nearest to ``x``."""
        x = self.box.project(x) if self.box else x
        integral = self.ball.integral(x, self.space) if self.ball else 0.0
        if self.ball and self.ball.penalty:
            dual = replace(dual, multiplier=self.ball.penalty)
        return Lagrangian(self, x, self.objective(x), integral, dual)


@dataclass(frozen=True)
class Lagrangian:
    """``J(x) + λ (∫ |x|^β − b)`` at one point, with its derivatives in x."""

    problem: ConstrainedProblem
    x: Array
    evaluation: Evaluation
    integral: float
    dual: Dual

    def with_dual(self, dual: Dual) -> Self:
        """Return the same point with another multiplier, without evaluating the objective again."""
        return replace(self, dual=dual)

    @property
    def multiplier(self) -> float:
        """The ball's Lagrange multiplier λ."""
        return self.dual.multiplier

    @property
    def _ball(self) -> NormBall | None:
        return self.problem.ball if self.multiplier > 0 else None

    @property
    def feasible(self) -> bool:
        """Whether x is in the ball. It is always in the box."""
        return self.problem.ball is None or self.integral <= self.problem.ball.bound

    @property
    def value(self) -> float:
        """The Lagrangian's value."""
        if self._ball is None or self._ball.penalty:
            return self.cost
        return self.evaluation.value + self.multiplier * (self.integral - self._ball.bound)

    @property
    def cost(self) -> float:
        """The value that is minimised: the objective's, with the ball's penalty if it has one."""
        ball = self.problem.ball
        return self.evaluation.value + (ball.penalty * self.integral if ball and ball.penalty else 0.0)

    @property
    def noise(self) -> float:
        """The change of the value under which rounding may hide a step's gain."""
        return _NOISE * abs(self.evaluation.value)

    @cached_property
    def derivative(self) -> Array:
        """The Lagrangian's derivative in x."""
        if self._ball is None:
            return self.evaluation.derivative
        return self.evaluation.derivative + self.multiplier * self._ball.derivative(self.x)

    @cached_property
    def curvature(self) -> Array | None:
        """The ball's part of the Hessian, at its quadrature points."""
        if self._ball is None:
            return None
        values = self._ball.quadrature.values(self.x)
        auxiliary = values if self.dual.anchor is None else self.dual.anchor
        curvature = secant_curvature(self._ball, values, auxiliary, self.problem.space)
        return self.multiplier * self._ball.quadrature.weights * curvature

    def ball_hessian(self, direction: Array) -> Array:
        """Return the product of the ball's part of the Hessian with a vector or a batch."""
        if self._ball is None:
            return np.zeros_like(direction)
        quadrature = self._ball.quadrature
        return quadrature.spread(self.curvature * quadrature.values(direction))

    def ball_error(self, step: Array) -> float:
        """Return by how much the ball's term exceeds its quadratic model after this step."""
        if self._ball is None:
            return 0.0
        space = self.problem.space
        change = self._ball.integral(self.x + step, space) - self.integral
        linear = space.pair(self._ball.derivative(self.x), step)
        return float(self.multiplier * (change - linear) - space.pair(self.ball_hessian(step), step) / 2)

    def active(self, epsilon: float = 0.0) -> Array | None:
        """Return a mask of the binding set, as ``Box.active`` does; None without a box."""
        box = self.problem.box
        return box.active(self.x, self.derivative, epsilon) if box else None

    def preconditioner(self, active: Array | None = None) -> Operator:
        """Return an approximate inverse of the Hessian on the free entries, the ball's part included.

        It ignores a derivative's ``active`` entries, by default ``self.active()``, and gives zero there.
        """
        active = self.active() if active is None else active
        restricted = None if active is None else self.evaluation.restricted(self.curvature, active)
        return restricted or reduced(
            self.evaluation.preconditioner(self.curvature) or self.problem.space.riesz, active
        )


def reduced(operator: Operator, active: Array | None) -> Operator:
    """Return the operator restricted to the entries that are not ``active``."""
    if active is None:
        return operator
    free = ~active
    return lambda vector: free * operator(free * vector)

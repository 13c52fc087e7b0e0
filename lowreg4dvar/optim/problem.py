"""A constrained problem, and its Lagrangian at one point."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .anchor import secant_curvature
from .objective import Evaluation, Objective
from .result import Dual
from .sets import Box, NormBall
from .space import Array, Operator, Space


@dataclass(frozen=True)
class Problem:
    objective: Objective
    space: Space
    box: Box | None
    ball: NormBall | None

    def at(self, x: Array, dual: Dual) -> "Lagrangian":
        """Evaluate at the point of the box nearest to ``x``."""
        x = self.box.project(x) if self.box else x
        integral = self.ball.integral(x, self.space) if self.ball else 0.0
        return Lagrangian(self, x, self.objective(x), integral, dual)


@dataclass(frozen=True)
class Lagrangian:
    """``J(x) + λ (∫ |x|^β − b)`` at one point, with its derivatives in x."""

    problem: Problem
    x: Array
    evaluation: Evaluation
    integral: float
    dual: Dual

    def with_dual(self, dual: Dual) -> Self:
        return replace(self, dual=dual)

    @property
    def multiplier(self) -> float:
        return self.dual.multiplier

    @property
    def _ball(self) -> NormBall | None:
        return self.problem.ball if self.multiplier > 0 else None

    @property
    def feasible(self) -> bool:
        return self.problem.ball is None or self.integral <= self.problem.ball.bound

    @property
    def value(self) -> float:
        penalty = self.multiplier * (self.integral - self._ball.bound) if self._ball else 0.0
        return self.evaluation.value + penalty

    @cached_property
    def derivative(self) -> Array:
        if self._ball is None:
            return self.evaluation.derivative
        return self.evaluation.derivative + self.multiplier * self._ball.derivative(self.x)

    @cached_property
    def curvature(self) -> Array | None:
        """The ball's part of the Hessian, at its quadrature points."""
        if self._ball is None:
            return None
        values = self._ball.quadrature.values(self.x)
        anchor = values if self.dual.anchor is None else self.dual.anchor
        curvature = secant_curvature(self._ball, values, anchor, self.problem.space)
        return self.multiplier * self._ball.quadrature.weights * curvature

    def hessian(self, direction: Array, exact: bool) -> Array:
        own: Operator = self.evaluation.hessian if exact else self.evaluation.gauss_newton
        if self._ball is None:
            return own(direction)
        return (self.evaluation.stand_in() or own)(direction) + self.ball_hessian(direction)

    def ball_hessian(self, direction: Array) -> Array:
        if self._ball is None:
            return np.zeros_like(direction)
        quadrature = self._ball.quadrature
        return quadrature.spread(self.curvature * quadrature.values(direction))

    def active(self, epsilon: float = 0.0) -> Array | None:
        """The entries that the box holds; None without a box."""
        box = self.problem.box
        return box.active(self.x, self.derivative, epsilon) if box else None

    def preconditioner(self, active: Array | None = None) -> Operator:
        """An approximate inverse of the Hessian, the ball's part included, reduced to the inactive entries.

        It ignores a derivative's ``active`` entries, by default ``self.active()``, and gives zero there.
        """
        active = self.active() if active is None else active
        restricted = None if active is None else self.evaluation.restricted(self.curvature, active)
        return restricted or reduced(
            self.evaluation.preconditioner(self.curvature) or self.problem.space.riesz, active
        )


def reduced(operator: Operator, active: Array | None) -> Operator:
    """The operator on the inactive entries alone."""
    if active is None:
        return operator
    free = ~active
    return lambda vector: free * operator(free * vector)

"""Objectives of a few numbers, whose quadratic models hold only for short steps.

Parameters and hyperparameters enter through logarithms, where a long Newton step lands on a model that cannot
be run. Their Hessians are small and dense, so the damping that limits a step is found by trial.
"""

from abc import abstractmethod

import numpy as np

from ..optim import Evaluation
from ..optim.space import Array, Operator


class ShortSteps(Evaluation):
    """An evaluation with a dense, positive approximation of its Hessian, and a limit on each entry of a step.

    Attributes:
        longest: that limit.
    """

    longest: float

    @property
    @abstractmethod
    def curvature(self) -> Array:
        """The positive approximation of the Hessian."""

    def gauss_newton(self, direction: Array) -> Array:
        return self.curvature @ direction

    def hessian(self, direction: Array) -> Array:
        return self.gauss_newton(direction)

    def preconditioner(self, curvature: Array | None) -> Operator:
        return self._inverse(0.0)

    def damping(self, stationarity: float) -> tuple[Operator, Operator] | None:
        """Return the least damping that keeps the step within the limit, to a factor of two."""
        weight = 0.0
        while np.abs(self._inverse(weight)(self.derivative)).max() > self.longest:
            weight = 2 * weight or float(min(self.curvature.diagonal().min(), 1.0))
        return (lambda direction: weight * direction, self._inverse(weight)) if weight else None

    def _inverse(self, extra: float) -> Operator:
        matrix = self.curvature + extra * np.eye(len(self.curvature))
        return lambda derivative: np.linalg.solve(matrix, derivative)

"""The inexact Newton and Gauss-Newton direction."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..inputs.errors import respelt
from .bounded import BoundedModel
from .cg import conjugate_gradients
from .problem import Lagrangian, reduced
from .result import State
from .solver import LocalModel, projected_step
from .space import Array

_LOOSEST = 0.1  # the largest relative residual that CG may leave
_SETTLED = 0.2  # the relative change in cost under which Gauss-Newton hands over (Fletcher and Xu 1987)


@dataclass(frozen=True)
class Newton:
    """Newton's method, with directions from preconditioned conjugate gradients.

    Its stationarity is the Lagrangian's derivative in the preconditioner's norm. With a good
    preconditioner that is the distance to the minimiser in the Hessian's norm, whatever the mesh.

    Attributes:
        tolerance: it stops at a stationarity of ``tolerance · √(2 |J|) + absolute_tolerance``.
        max_inner: the most conjugate-gradient iterations in one solve.
        hessian: ``"auto"`` takes Gauss-Newton steps while the cost falls fast, and exact ones after.
        max_iterations: after so many it stops, and the result says that it did not converge.
    """

    tolerance: float = 1e-9
    absolute_tolerance: float = 1e-10
    max_iterations: int = 200
    max_inner: int = 100
    hessian: Literal["auto", "exact", "gauss-newton"] = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "hessian", respelt(self.hessian, ["auto", "exact", "gauss-newton"]))
        if self.hessian not in ("auto", "exact", "gauss-newton"):
            raise ValueError(f"hessian is 'auto', 'exact' or 'gauss-newton', not {self.hessian!r}.")

    def _model(self, point: Lagrangian, state: State) -> LocalModel:
        return BoundedModel.at(self, point, state) or _NewtonModel(self, point, state)

    def _learn(self, state: State, old: Lagrangian, new: Lagrangian) -> State:
        return state

    def goal(self, point: Lagrangian) -> float:
        """The stationarity at which to stop."""
        return float(self.tolerance * np.sqrt(2 * abs(point.evaluation.value)) + self.absolute_tolerance)

    def exact(self, point: Lagrangian, state: State) -> bool:
        """Whether to take the exact Hessian here."""
        last = state.history[-1].value if state.history else None
        settled = last is not None and abs(last - point.evaluation.value) <= _SETTLED * abs(last)
        return self.hessian == "exact" or (self.hessian == "auto" and settled)

    def forcing(self, point: Lagrangian, state: State, stationarity: float) -> float:
        """Solve as closely as the model has proved to hold (Eisenstat and Walker 1996), or the goal asks."""
        last, goal = state.history[-1].stationarity if state.history else 0.0, self.goal(point)
        if point.evaluation.quadratic and point.curvature is None:
            forcing = 0.0
        else:
            forcing = (stationarity / last) ** 1.6 if last else 1.0
        return min(_LOOSEST, max(forcing, 0.1 * goal / max(stationarity, goal, 1e-300)))


class _NewtonModel:
    sides: Array | None = None

    def __init__(self, solver: Newton, point: Lagrangian, state: State) -> None:
        self._point, self._limit = point, solver.max_inner
        space = point.problem.space
        self._metric = point.evaluation.preconditioner(point.curvature) or space.riesz
        gradient = reduced(self._metric, point.active())(point.derivative)
        self.stationarity = float(np.sqrt(abs(space.pair(point.derivative, gradient))))
        self.stationary = self.stationarity <= solver.goal(point)
        self.active = point.active(self.stationarity)
        self.inner = 0
        damping = point.evaluation.damping(self.stationarity) if point.curvature is None else None
        self._damping, self._metric = damping or (np.zeros_like, self._metric)
        self._gradient = gradient if damping is None and self.active is None else None
        self._exact, self._forcing = (
            solver.exact(point, state),
            solver.forcing(point, state, self.stationarity),
        )

    def _hessian(self, direction: Array) -> Array:
        return self._point.hessian(direction, self._exact) + self._damping(direction)

    def step(self, derivative: Array) -> Array:
        return projected_step(self, self._point.problem.space, derivative)

    def solve(self, derivative: Array) -> Array:
        solution = conjugate_gradients(
            reduced(self._hessian, self.active),
            derivative,
            reduced(self._metric, self.active),
            self._point.problem.space,
            self._forcing,
            self._limit,
            self._gradient if derivative is self._point.derivative else None,
        )
        self.inner += solution.iterations
        if solution.indefinite and self._exact:
            self._exact = False
            return self.solve(derivative)
        return solution.x

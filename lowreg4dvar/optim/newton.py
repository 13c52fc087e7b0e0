"""The inexact Newton and Gauss-Newton direction.

The Hessian is never formed. Conjugate gradients solve for each step only as tightly as the last step's
progress warrants, so that early steps are cheap and the last ones converge superlinearly.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..inputs.errors import respelt
from .bounded import BoundedModel
from .cg import conjugate_gradients
from .hessian import StepHessian
from .problem import Lagrangian, reduced
from .result import State
from .solver import AcceptedStep, LocalModel, projected_step
from .space import Array
from .trust_region import adapted

_LOOSEST = 0.1  # the largest relative residual that CG may leave
_FORCING_ORDER = 1.6  # the power of the stationarity's last fall; Eisenstat and Walker's is the golden ratio
_MARGIN = 0.1  # CG aims at this share of the stationarity at which to stop, and no lower
_APPROXIMATE = 0.01  # the least that is asked with an approximate Hessian, which errs by as much
_SETTLED = 0.2  # the relative change in cost under which Gauss-Newton hands over (Fletcher and Xu 1987)


@dataclass(frozen=True)
class Newton:
    """The inexact Newton method, which is the default solver of ``minimise`` and ``assimilate``.

    Each step is found by preconditioned conjugate gradients (CG), from products with the Hessian. Progress is
    measured by the *stationarity*, which is the norm of the Lagrangian's derivative under the preconditioner.
    With a good preconditioner that is the distance to the minimiser in the Hessian's norm, whatever the mesh.

    Attributes:
        tolerance: it stops at a stationarity of ``tolerance · √(2 |J|) + absolute_tolerance``, where J is the
            objective's value.
        absolute_tolerance: the part of that limit which remains where J is zero.
        max_iterations: after so many it stops, and the result says that it did not converge.
        max_inner: the most CG iterations in one linear solve.
        hessian: ``"exact"``, ``"gauss-newton"``, or ``"auto"``, which takes Gauss-Newton steps while the cost
            falls fast and exact ones after.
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
        return BoundedModel.at(self, point, state) or NewtonModel(self, point, state)

    def _learn(self, state: State, step: AcceptedStep) -> State:
        assert isinstance(step.model, BoundedModel | NewtonModel)
        hessian = step.model.hessian
        return (
            replace(state, trust=adapted(hessian.region, hessian.trust, hessian.of_objective, step))
            if hessian.region
            else state
        )

    def goal(self, point: Lagrangian) -> float:
        """Return the stationarity at which to stop, ``tolerance · √(2 |J|) + absolute_tolerance``.

        Args:
            point: the present iterate, with the objective's value J. ``minimise`` passes it.
        """
        return float(self.tolerance * np.sqrt(2 * abs(point.evaluation.value)) + self.absolute_tolerance)

    def exact(self, point: Lagrangian, state: State) -> bool:
        """Return whether the next step takes the exact Hessian, and not the Gauss-Newton one.

        Under ``"auto"`` it does once an iteration has changed the objective by 20% or less.

        Args:
            point: the present iterate, with the objective's value. ``minimise`` passes it.
            state: holds the history of the iterations before it.
        """
        last = state.history[-1].value if state.history else None
        settled = last is not None and abs(last - point.evaluation.value) <= _SETTLED * abs(last)
        return self.hessian == "exact" or (self.hessian == "auto" and settled)

    def forcing(self, point: Lagrangian, state: State, stationarity: float) -> float:
        """Return the forcing term: the relative residual that CG may leave in the next step.

        It shrinks as fast as the stationarity has fallen (Eisenstat and Walker 1996). It is at most 0.1, and
        no smaller than the tolerance needs.

        Args:
            point: the present iterate. ``minimise`` passes it.
            state: holds the history of the iterations before it.
            stationarity: the norm of the preconditioned derivative at the iterate.
        """
        last = state.history[-1].stationarity if state.history else 0.0
        goal = self.goal(point)
        if point.evaluation.quadratic and point.curvature is None:
            forcing = 0.0
        else:
            forcing = (stationarity / last) ** _FORCING_ORDER if last else 1.0
        return min(_LOOSEST, max(forcing, _MARGIN * goal / max(stationarity, goal, 1e-300)))


class NewtonModel:
    """A ``LocalModel`` whose steps leave the box to the line search."""

    sides: Array | None = None

    def __init__(self, solver: Newton, point: Lagrangian, state: State) -> None:
        self._point = point
        self._limit = solver.max_inner
        space = point.problem.space
        self._preconditioner = point.evaluation.preconditioner(point.curvature) or space.riesz
        self._gradient = reduced(self._preconditioner, point.active())(point.derivative)
        self.stationarity = float(np.sqrt(abs(space.pair(point.derivative, self._gradient))))
        self.stationary = self.stationarity <= solver.goal(point)
        self.active = point.active(self.stationarity)
        self.inner = 0
        self.hessian = StepHessian(
            point, state, self._gradient, self.stationarity, solver.exact(point, state)
        )
        self.confined = self.hessian.region is not None
        self._forcing = solver.forcing(point, state, self.stationarity)
        if self.hessian.approximation:
            self._forcing = max(self._forcing, _APPROXIMATE)

    def step(self, derivative: Array) -> Array:
        while True:
            step = projected_step(self, self._point.problem.space, derivative)
            if not self.hessian.confine(step, derivative):
                return step

    def fall_back(self) -> bool:
        return self.hessian.fall_back()

    def solve(self, derivative: Array) -> Array:
        preconditioner = self.hessian.preconditioner() or self._preconditioner
        known = (
            derivative is self._point.derivative
            and preconditioner is self._preconditioner
            and self.active is None
        )
        solution = conjugate_gradients(
            reduced(self.hessian, self.active),
            derivative,
            reduced(preconditioner, self.active),
            self._point.problem.space,
            self._forcing,
            self._limit,
            self._gradient if known else None,
        )
        self.inner += solution.iterations
        if solution.negative and self.hessian.convexify(*solution.negative):
            return self.solve(derivative)
        return solution.x

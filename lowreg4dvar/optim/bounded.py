"""Newton's direction for a field in a box.

Where the Hessian's condition is 10⁶, projecting a step onto the box ruins its fit to the readings. So the
step's quadratic model is minimised within the box, and the line search has nothing to project.
"""

from typing import TYPE_CHECKING, Self

import numpy as np

from .active_set import minimise_in_box
from .box_quadratic import BoxQuadratic
from .cg import conjugate_gradients
from .hessian import StepHessian
from .problem import Lagrangian
from .result import State
from .space import Array, Operator

if TYPE_CHECKING:
    from .newton import Newton

_DEEP = 1e-4  # the least tolerance for an interior path, and with a stand-in for the Hessian
_NEAR = 1e-3  # the stationarity, over √(2J), under which the active set is hardly in doubt
_ALIKE = 0.02  # the part of the held entries in which two guesses may differ, to count as one
_CLOSE = 1e-4  # to a bound, as a part of the largest entry
_BEYOND = 1 + 4 * np.finfo(float).eps  # a step so much too long ends on its bound despite rounding


class _NewHessianError(Exception):
    """The model has taken another Hessian, so the work begins again."""


class BoundedModel:
    """Its stationarity is the derivative's norm on the inactive entries, in the reduced preconditioner.

    Held entries that are still short of their bounds add what they would gain by getting there.
    """

    @classmethod
    def at(cls, solver: "Newton", point: Lagrangian, state: State) -> Self | None:
        """None without a box, or if the objective has no preconditioner for the faces of one."""
        box = point.problem.box
        if box is None:
            return None
        lower, upper = box.lower - point.x, box.upper - point.x
        guess = np.where(lower == 0, -1, upper == 0).astype(np.int8)
        if state.sides is not None:
            reachable = np.isfinite(np.where(state.sides < 0, lower, upper))
            guess = np.where((guess == 0) & reachable, state.sides, guess)
        pressed = guess * ((guess * point.derivative < 0) | (lower == upper))
        metric = point.evaluation.restricted(point.curvature, pressed != 0)
        return metric and cls(solver, point, state, (lower, upper), (guess, pressed), metric)

    def __init__(
        self,
        solver: "Newton",
        point: Lagrangian,
        state: State,
        room: tuple[Array, Array],
        guesses: tuple[Array, Array],
        metric: Operator,
    ) -> None:
        space, evaluation, (guess, pressed) = point.problem.space, point.evaluation, guesses
        self._point, self._room, self._limit, self.inner = point, room, solver.max_inner, 0
        short = np.where(pressed < 0, room[0], np.where(pressed > 0, room[1], 0.0))
        gradient = metric(point.derivative)
        square = abs(space.pair(point.derivative, gradient - 2 * short))
        self.stationarity = float(np.sqrt(square))
        self.stationary = self.stationarity <= solver.goal(point)
        if state.sides is None:  # a start from elsewhere may be a little off its bounds
            reach = _CLOSE * space.max(np.abs(point.x).max(initial=0.0))
            nearer = np.where(-room[0] <= room[1], -1, 1).astype(np.int8)
            guess = nearer * (np.minimum(-room[0], room[1]) <= reach)
        # Far from the minimiser the derivative's signs say less than where the entries are.
        released, held = space.sum(np.array([np.sum(guess != pressed), np.count_nonzero(guess)]))
        self._sides = pressed if released <= _ALIKE * held else guess
        self.active: Array | None = self._sides != 0
        self.sides: Array | None = self._sides

        self.hessian = StepHessian(point, state, gradient, self.stationarity, solver.exact(point, state))
        self.confined = self.hessian.region is not None
        self._forcing = solver.forcing(point, state, self.stationarity)
        whole = evaluation.quadratic and point.curvature is None
        # The last step takes the true Hessian, which ends the solve at once.
        self._last = whole and not released and square <= _NEAR**2 * 2 * abs(evaluation.value)
        self.hessian.approximation = None if self._last else evaluation.approximate_hessian()

    def step(self, derivative: Array) -> Array:
        model = BoxQuadratic(derivative, self.hessian, self._solve, *self._room, self._point.problem.space)
        try:
            found = minimise_in_box(model, self._sides, self._tolerance, max(self._forcing / 3, _DEEP))
        except _NewHessianError:
            return self.step(derivative)
        self.sides = self._sides = found.sides
        self.active = found.sides != 0
        if self.hessian.confine(found.step, derivative):
            return self.step(derivative)
        return np.where((found.step == model.lower) | (found.step == model.upper), _BEYOND, 1.0) * found.step

    def fall_back(self) -> bool:
        return self.hessian.fall_back()

    def solve(self, derivative: Array) -> Array:
        try:
            return self._solve(derivative, self._sides != 0, None, self._tolerance)[0]
        except _NewHessianError:
            return self.solve(derivative)

    @property
    def _tolerance(self) -> float:
        return max(self._forcing, _DEEP) if self.hessian.approximation else self._forcing

    def _solve(self, rhs: Array, held: Array, barrier: Array | None, tolerance: float) -> tuple[Array, Array]:
        point, diagonal = self._point, 0.0 if barrier is None else barrier
        if not point.problem.space.max(rhs[~held].any()):
            return np.zeros_like(rhs), np.zeros_like(rhs)
        metric = self.hessian.restricted(held, barrier)
        if not (self.hessian.approximation or self._last) and (
            approximation := point.evaluation.approximate_hessian()
        ):
            self.hessian.approximation = approximation  # it comes with the first preconditioner for a face
            raise _NewHessianError
        solution = conjugate_gradients(
            lambda direction: self.hessian(direction) + diagonal * direction,
            rhs,
            metric,
            point.problem.space,
            tolerance,
            self._limit,
        )
        self.inner += solution.iterations
        if solution.negative and self.hessian.convexify(*solution.negative):
            raise _NewHessianError
        return solution.x, solution.image - diagonal * solution.x

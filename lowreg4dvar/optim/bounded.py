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

_TIGHTEST = 1e-4  # of the tolerances for the interior-point method, and for CG with an approximate Hessian
_NEAR = 1e-3  # the stationarity, over √(2J), under which the active set is hardly in doubt
_ALIKE = 0.02  # the share of the active set in which two guesses may differ, and still count as one
_CLOSE = 1e-4  # a first guess this near to a bound, relative to its largest entry, is taken to be on it
_BEYOND = 1 + 4 * np.finfo(float).eps  # a step so much too long ends on its bound despite rounding


class _NewHessianError(Exception):
    """The model has taken another Hessian, so the work begins again."""


class BoundedModel:
    """A ``LocalModel`` whose steps minimise Newton's quadratic model within the box.

    Its stationarity is the derivative's norm on the free entries, under their preconditioner. Binding entries
    that are still short of their bounds add what they would gain by getting there.
    """

    @classmethod
    def at(cls, solver: "Newton", point: Lagrangian, state: State) -> Self | None:
        """Return the model at a point; None without a box, or without a preconditioner for its faces."""
        box = point.problem.box
        if box is None:
            return None
        lower = box.lower - point.x
        upper = box.upper - point.x
        guess = np.where(lower == 0, -1, upper == 0).astype(np.int8)
        if state.sides is not None:
            reachable = np.isfinite(np.where(state.sides < 0, lower, upper))
            guess = np.where((guess == 0) & reachable, state.sides, guess)
        binding = guess * ((guess * point.derivative < 0) | (lower == upper))
        preconditioner = point.evaluation.restricted(point.curvature, binding != 0)
        return preconditioner and cls(solver, point, state, (lower, upper), (guess, binding), preconditioner)

    def __init__(
        self,
        solver: "Newton",
        point: Lagrangian,
        state: State,
        room: tuple[Array, Array],
        guesses: tuple[Array, Array],
        preconditioner: Operator,
    ) -> None:
        """Set the model up.

        Args:
            room: the least and the greatest step of each entry.
            guesses: the active set that the iterate suggests, and the part of it that binds, as
                ``Trial.sides``.
            preconditioner: for the entries that do not bind.
        """
        space = point.problem.space
        evaluation = point.evaluation
        guess, binding = guesses
        self._point = point
        self._room = room
        self._limit = solver.max_inner
        self.inner = 0
        short = np.where(binding < 0, room[0], np.where(binding > 0, room[1], 0.0))
        gradient = preconditioner(point.derivative)
        square = abs(space.pair(point.derivative, gradient - 2 * short))
        self.stationarity = float(np.sqrt(square))
        self.stationary = self.stationarity <= solver.goal(point)
        if state.sides is None:  # a start from elsewhere may be a little off its bounds
            margin = _CLOSE * space.max(np.abs(point.x).max(initial=0.0))
            nearer = np.where(-room[0] <= room[1], -1, 1).astype(np.int8)
            guess = nearer * (np.minimum(-room[0], room[1]) <= margin)
        # Far from the minimiser the derivative's signs say less than where the entries are.
        released, active_count = space.sum(np.array([np.sum(guess != binding), np.count_nonzero(guess)]))
        self._sides = binding if released <= _ALIKE * active_count else guess
        self.active: Array | None = self._sides != 0
        self.sides: Array | None = self._sides

        self.hessian = StepHessian(point, state, gradient, self.stationarity, solver.exact(point, state))
        self.confined = self.hessian.region is not None
        self._forcing = solver.forcing(point, state, self.stationarity)
        is_quadratic = evaluation.quadratic and point.curvature is None
        # The last step takes the true Hessian, which ends the solve at once.
        self._last = is_quadratic and not released and square <= _NEAR**2 * 2 * abs(evaluation.value)
        self.hessian.approximation = None if self._last else evaluation.approximate_hessian()

    def step(self, derivative: Array) -> Array:
        model = BoxQuadratic(derivative, self.hessian, self._solve, *self._room, self._point.problem.space)
        try:
            found = minimise_in_box(model, self._sides, self._tolerance, max(self._forcing / 3, _TIGHTEST))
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
        return max(self._forcing, _TIGHTEST) if self.hessian.approximation else self._forcing

    def _solve(
        self, rhs: Array, active: Array, barrier: Array | None, tolerance: float
    ) -> tuple[Array, Array]:
        """Solve on a face of the box, as ``BoxQuadratic.solve`` describes."""
        point = self._point
        diagonal = 0.0 if barrier is None else barrier
        if not point.problem.space.max(rhs[~active].any()):
            return np.zeros_like(rhs), np.zeros_like(rhs)
        preconditioner = self.hessian.restricted(active, barrier)
        if not (self.hessian.approximation or self._last) and (
            approximation := point.evaluation.approximate_hessian()
        ):
            self.hessian.approximation = approximation  # it comes with the first preconditioner for a face
            raise _NewHessianError
        solution = conjugate_gradients(
            lambda direction: self.hessian(direction) + diagonal * direction,
            rhs,
            preconditioner,
            point.problem.space,
            tolerance,
            self._limit,
        )
        self.inner += solution.iterations
        if solution.negative and self.hessian.convexify(*solution.negative):
            raise _NewHessianError
        return solution.x, solution.image - diagonal * solution.x

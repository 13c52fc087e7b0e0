"""Incremental 4D-VAR (Courtier, Thépaut and Hollingsworth 1994), with each step found in observation space.

A step minimises the Gauss-Newton model of J, within the constraints on u. For a linear model under least
squares that model is J itself, so one step ends the solve. Otherwise a line search follows each step, and
Levenberg-Marquardt damping follows a step that had to be cut short.
"""

from dataclasses import replace

import numpy as np

from ...optim import Functional, Iteration, Newton, Result, State, Stop, minimise
from ...optim.minimise import UndefinedStartError
from ...optim.space import Array
from ..control import INITIAL
from ..cost import CostAt
from ..problem import Problem
from .gauss_newton import Callback, GaussNewton, Step

_ARMIJO = 1e-4  # the share of the predicted decrease that a step must achieve; the textbook value
_NOISE = 1e-7  # the relative change of J under which rounding and the ball's tolerance hide a step's gain
_HALVINGS = 30  # of a step, after which it is a billionth of its length and the solve has stalled
_REVERSAL = 0.3  # a step that undoes more than this share of the one before it is shortened
_PATIENCE = 12  # steps without a fall of the cost or of the stationarity, after which the solve has stalled


class Incremental:
    """One solve of a problem whose parameters are fixed."""

    def __init__(self, problem: Problem, solver: Newton) -> None:
        self._problem = problem
        self._control = problem.control
        self._solver = solver
        self._quadratic = problem.quadratic
        self._model = GaussNewton(problem, solver)

    def minimise(self, start: State, callback: Callback) -> Result:
        """Go from a state to the minimiser, and give the callback that state and each step's."""
        x, point = self._first_point(start)
        if start.dual.multiplier or start.sides is not None:
            self._model.constraint = replace(start, x=self._model.initial(x), history=())
        history = list(start.history[:-1])
        length, spent = (start.history[-1].step, start.history[-1].inner) if start.history else (0.0, 0)
        previous: tuple[Array, float] | None = None
        while True:
            step = self._model.step(x, point, history[-1].stationarity if history else np.inf)
            if step is None:  # its model is J itself, so the solver for u does all the rest
                return self._model.within_constraints(
                    x, point, replace(start, x=self._model.initial(x)), callback
                )
            self._model.constraint = step.constraint
            state = self._state(x, point, step.size, history, length, spent)
            if callback:
                callback(state)
            feasible = self._model.is_feasible(x)
            if stop := self._stop(point, state, feasible):
                break
            length = self._first_length(step, previous, length) if feasible else 1.0
            found = self._line_search(x, point, step, length, feasible)
            if found is None:
                stop = Stop.STALLED
                break
            x, point, length = found
            previous = step.shift, step.size
            spent = self._model.take_iterations()
            del step, found, state
        if not feasible:
            x, point = self._first_point(replace(state, x=self._made_feasible(x)))
        return Result(x, point.value, state.dual.multiplier, step.size, stop, point, state)

    def _first_point(self, start: State) -> tuple[Array, CostAt]:
        control = self._control
        x = start.x
        if self._quadratic and x is not control.mean:  # the other blocks follow from u in one step
            x = control.join(control.split(control.mean) | {INITIAL: self._model.initial(x)})
        self._model.balanced = x is control.mean
        point = CostAt(self._problem.cost, x, np.zeros(x.shape) if self._model.balanced else None)
        if not np.isfinite(point.value):
            raise UndefinedStartError(point)
        return x, point

    def _state(
        self,
        x: Array,
        point: CostAt,
        stationarity: float,
        history: list[Iteration],
        length: float,
        spent: int,
    ) -> State:
        """Add a line to the history, and return the state that a checkpoint keeps."""
        ball = self._control.ball
        constrained = self._model.constraint or State(x)
        integral = ball.integral(self._model.initial(x), self._control.space) if ball else 0.0
        history.append(
            Iteration(point.value, stationarity, constrained.dual.multiplier, integral, length, spent)
        )
        return State(x, constrained.dual, history=tuple(history), sides=constrained.sides)

    def _stop(self, point: CostAt, state: State, feasible: bool) -> Stop | None:
        if feasible and state.history[-1].stationarity <= self._model.goal(point.value):
            return Stop.CONVERGED
        if state.iterations >= self._solver.max_iterations:
            return Stop.MAX_ITERATIONS
        first, *recent = state.history[-_PATIENCE - 1 :]
        still = all(
            abs(each.value - first.value) <= _NOISE * first.value
            and each.stationarity > first.stationarity / 2
            for each in recent
        )
        return Stop.STALLED if still and len(recent) == _PATIENCE else None

    def _first_length(self, step: Step, previous: tuple[Array, float] | None, length: float) -> float:
        """Shorten a step that undoes the last one, as where J is more curved than the Gauss-Newton model."""
        if previous is None or self._quadratic:
            return 1.0
        before = previous[0]
        lengths = np.linalg.norm(before) * np.linalg.norm(step.shift)
        cosine = self._control.space.once(lambda: before @ step.shift / (lengths or 1.0))
        ratio = cosine * step.size / previous[1]
        return 1.0 if ratio > -_REVERSAL else float(min(length / (1 - ratio), 1.0))

    def _line_search(
        self, x: Array, point: CostAt, step: Step, length: float, feasible: bool
    ) -> tuple[Array, CostAt, float] | None:
        """Halve the step until J falls enough. One that leaves an infeasible point need not lower J."""
        for halvings in range(_HALVINGS):
            trial = _along(x, step.move, length)
            if step.constraint and length == 1:
                self._model.initial(trial)[:] = step.constraint.x  # exactly on its bounds
            there = CostAt(
                self._problem.cost, trial, _along(point.background_derivative, step.prior_change, length)
            )
            gain = _ARMIJO * length * step.size**2
            slack = _NOISE * point.value * (step.size**2 <= _NOISE * point.value)
            if there.value <= point.value - gain + slack or (not feasible and np.isfinite(there.value)):
                self._model.learn(step, length, halvings)
                return trial, there, length
            length /= 2
        return None

    def _made_feasible(self, x: Array) -> Array:
        """Return a feasible control near an infeasible one, for a solve that stops without one."""
        control = self._control
        nothing = Functional(lambda _: 0.0, np.zeros_like, lambda _, direction: direction)
        feasible = control.bounds, control.ball
        near = minimise(
            nothing,
            self._model.initial(x),
            Newton(max_iterations=0),
            space=control.initial_space,
            feasible=feasible,
        )
        return control.join(control.split(x) | {INITIAL: near.x})


def _along(start: Array, step: Array, length: float) -> Array:
    return start + step if length == 1 else start + length * step

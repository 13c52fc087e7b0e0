"""The loop of cycled 4D-VAR, for a system that is also a problem with blocks."""

import numpy as np

from ...optim import Newton
from ..blocks.model_error import MODEL_ERROR
from ..control import INITIAL
from ..cycle import Window, owned
from ..problem import Problem
from .course import Course
from .stage import Callback, SolvedWindow, Stage, failure_of, solving


class Windows:
    """Windows of equal length. One without readings prolongs the one before it, whose forecast it is."""

    def __init__(self, problem: Problem, length: int, weak: bool, solver: Newton) -> None:
        dynamics = problem.joint_model.dynamics
        control = problem.control if weak else problem.control.without(MODEL_ERROR)
        self._whole = Problem.of(control, dynamics, problem.misfit, problem.for_posterior)
        self._solver = solver
        self._length = length
        self._steps = len(dynamics.lengths)
        fitted = dynamics.schedule.positions[problem.misfit.used]
        #: The first levels of those that have readings.
        self._firsts = [
            first for first in range(0, self._steps, length) if owned(fitted, first, first + length).any()
        ]

    def run(self, course: Course, callback: Callback) -> None:
        """Fill in the course, from the first window that it lacks."""
        means = course.tracks["means"]
        forecasts = course.tracks["forecasts"]
        reached = max(course.done - 1, 0)
        firsts = [first for first in self._firsts if first >= reached]
        idle = (firsts or [self._steps])[0]
        if reached < idle:
            levels = slice(course.done, idle + 1)
            states = self._window(course, reached, idle).forecast()[0]
            means[levels] = forecasts[levels] = states[course.done - reached :]
            course.reached(*self._empty_stages(reached, idle), callback=callback)
        ends = [*firsts[1:], self._steps]
        for first, last, later in zip(firsts, ends, [*ends[1:], None], strict=False):
            window = self._window(course, first, last)
            new = first + 1 if first else 0
            with solving():
                states, predicted = window.forecast()
                forecasts[new : last + 1] = states[new - first :]
                solution, states = window.solve(self._solver, course.search, course.searched)
            means[new : last + 1] = states[new - first :]
            end = min(first + self._length, last)
            forecasts[end + 1 : last + 1] = means[end + 1 : last + 1]
            if later:
                course.carried = window.carried(solution, Window.of(self._whole, last, later))
            result = solution.result
            stage = Stage(
                end,
                window.problem.misfit.count,
                2 * result.value,
                result.iterations,
                failure_of(result, first, end),
                window=SolvedWindow(window, solution, predicted),
            )
            course.reached(stage, *self._empty_stages(end, last), callback=callback)

    def last(self, course: Course) -> SolvedWindow:
        """Solve the last window with readings again, for a course that came whole from a checkpoint."""
        window = self._window(course, self._firsts[-1], self._steps)
        with solving():
            return SolvedWindow(window, window.solve(self._solver, None, None)[0], window.forecast()[1])

    def _window(self, course: Course, first: int, last: int) -> Window:
        state = {INITIAL: np.array(course.tracks["means"][first])} if first else {}
        return Window.of(self._whole, first, last, course.carried | state)

    def _empty_stages(self, first: int, last: int) -> list[Stage]:
        return [Stage(min(level + self._length, last)) for level in range(first, last, self._length)]

"""The loop of cycled 4D-VAR, for a system that is also a problem with blocks.

Each window is cut from the whole problem and solved like any other. Its last state becomes the next window's
background, and its other blocks carry their estimates over as the next means.
"""

import numpy as np

from ...optim import Newton
from ..blocks.model_error import MODEL_ERROR
from ..control import INITIAL
from ..cycle import Window, owned
from ..problem import Problem
from .run_state import AnalysisStep, Callback, RunState, SolvedWindow, failure_of, solving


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

    def run(self, run_state: RunState, callback: Callback) -> None:
        """Solve the windows in turn, from the first that the run state lacks."""
        means = run_state.tracks["means"]
        forecasts = run_state.tracks["forecasts"]
        reached = max(run_state.done - 1, 0)
        firsts = [first for first in self._firsts if first >= reached]
        idle = (firsts or [self._steps])[0]
        if reached < idle:
            levels = slice(run_state.done, idle + 1)
            states = self._window(run_state, reached, idle).forecast()[0]
            means[levels] = forecasts[levels] = states[run_state.done - reached :]
            run_state.reached(*self._empty_stages(reached, idle), callback=callback)
        ends = [*firsts[1:], self._steps]
        for first, last, later in zip(firsts, ends, [*ends[1:], None], strict=False):
            window = self._window(run_state, first, last)
            new = first + 1 if first else 0
            with solving():
                states, predicted = window.forecast()
                forecasts[new : last + 1] = states[new - first :]
                solution, states = window.solve(self._solver, run_state.search, run_state.searched)
            means[new : last + 1] = states[new - first :]
            end = min(first + self._length, last)
            forecasts[end + 1 : last + 1] = means[end + 1 : last + 1]
            if later:
                run_state.carried = window.carried(solution, Window.of(self._whole, last, later))
            result = solution.result
            stage = AnalysisStep(
                end,
                window.problem.misfit.count,
                2 * result.value,
                result.iterations,
                failure_of(result, first, end),
                window=SolvedWindow(window, solution, predicted),
            )
            run_state.reached(stage, *self._empty_stages(end, last), callback=callback)

    def last(self, run_state: RunState) -> SolvedWindow:
        """Solve the last window with readings again, for a run that came whole from a checkpoint."""
        window = self._window(run_state, self._firsts[-1], self._steps)
        with solving():
            return SolvedWindow(window, window.solve(self._solver, None, None)[0], window.forecast()[1])

    def _window(self, run_state: RunState, first: int, last: int) -> Window:
        state = {INITIAL: np.array(run_state.tracks["means"][first])} if first else {}
        return Window.of(self._whole, first, last, run_state.carried | state)

    def _empty_stages(self, first: int, last: int) -> list[AnalysisStep]:
        return [AnalysisStep(min(level + self._length, last)) for level in range(first, last, self._length)]

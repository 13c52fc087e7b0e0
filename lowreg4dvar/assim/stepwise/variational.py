"""3D-VAR and 4D-VAR, cycled: the forecast from one analysis is the background of the next."""

from typing import Any, Literal

import numpy as np

from ...inputs.errors import InputError, choose
from ...optim import Newton, minimise
from ...optim.space import Array
from ..model import BreakdownError
from .course import Course
from .estimate import Estimate
from .given_covariances import require_inverse
from .layout import require_count
from .span import Span
from .stage import Callback, Stage, failure_of, solving
from .state_form import StateForm
from .system import System, running
from .windows import Windows

SOLVER = Newton(tolerance=1e-7)


def three_d_var(
    system: System, *, solver: Newton = SOLVER, callback: Callback = None, _course: Course | None = None
) -> Estimate:
    """Minimise (2.29) at each level that has readings, and step the model between them.

    The system's covariance is B each time. It stands for all of a forecast's error, the model's included.
    ``callback`` gets a ``Stage`` after each level.
    """
    _check(system, solver, weak=False)
    system._require_plain("three_d_var")
    course = _course or Course(system)
    means = course.tracks["means"]
    forecasts = course.tracks["forecasts"]
    with running("3D-VAR", "Check the model and the background."):
        for level in range(course.done, system.steps + 1):
            forecasts[level] = system._advance(means[None, level - 1], level - 1)[0] if level else system.mean
            means[level] = forecasts[level]
            stage = Stage(level)
            if level in system._observations:
                window = Span(system, level, level, [level], weak=False)
                [means[level]], stage = _analysis(course, window, forecasts[None, level], solver)
            course.reached(stage, callback=callback)
    return course.estimate()


def four_d_var(
    system: System,
    *,
    window: int | None = None,
    form: Literal["strong", "forcing", "state"] | None = None,
    solver: Newton = SOLVER,
    callback: Callback = None,
    _course: Course | None = None,
) -> Estimate:
    """4D-VAR over one window after another. The system's covariance is B at the start of each.

    A level that two windows share belongs to the earlier one, with its readings. On a ``parabolic_system``
    each window is solved as ``assimilate`` solves it, with all that this estimates, and in whichever form is
    faster.

    Args:
        window: its length in steps; by default there is one, over all of them.
        form: ``"strong"`` takes the model as perfect (2.26). The weak forms have one minimiser, and seek
            it in the steps' errors (``"forcing"``) or in the states (``"state"``). By default it is
            ``"forcing"`` if the system has a model error, and else ``"strong"``.
        callback: gets a ``Stage`` after each window.
    """
    form = form or default_form(system)
    form = choose("form", form, ["strong", "forcing", "state"])
    window = max(system.steps, 1) if window is None else window
    require_count("window", window, 1)
    if not system.steps:
        raise InputError("4D-VAR needs a system with at least one step. Use three_d_var.")
    _check(system, solver, weak=form != "strong")
    course = _course or Course(system)
    with running("4D-VAR", "Check the model and the background, or take a shorter window."):
        if problem := system._as_problem():
            Windows(problem, window, form != "strong", solver).run(course, callback)
        else:
            _cycle_spans(course, window, form, solver, callback)
    return course.estimate()


def _cycle_spans(course: Course, window: int, form: str, solver: Newton, callback: Callback) -> None:
    system = course.system
    means = course.tracks["means"]
    for first in range(max(course.done - 1, 0), system.steps, window):
        last = min(first + window, system.steps)
        new = first + 1 if first else 0
        states = _forecast(system, means[first] if first else system.mean, first, last)
        course.tracks["forecasts"][new : last + 1] = states[new - first :]
        stage = Stage(last)
        if read := [level for level in range(new, last + 1) if level in system._observations]:
            span = Span(system, first, last, read, weak=form != "strong")
            states, stage = _analysis(course, span, states, solver, form == "state")
        means[new : last + 1] = states[new - first :]
        course.reached(stage, callback=callback)


def default_form(system: System) -> Literal["strong", "forcing"]:
    return "strong" if system.model_error is None else "forcing"


def _forecast(system: System, state: Array, first: int, last: int) -> Array:
    states = [state[None]]
    for step in range(first, last):
        states.append(system._advance(states[-1], step))
    return np.vstack(states)


def _analysis(
    course: Course, window: Span, forecast: Array, solver: Newton, by_states: bool = False
) -> tuple[Array, Stage]:
    """The window's states, and its stage."""
    cost = window.problem(forecast[0]).cost
    objective: Any = StateForm(window, cost) if by_states else cost
    start = course.search or (forecast.ravel() if by_states else cost.mean)
    with solving():
        try:
            result = minimise(objective, start, solver, space=cost.space, callback=course.searched)
        except BreakdownError:
            raise BreakdownError("the derivatives are not finite, or grow without bound") from None
    evaluation: Any = result.evaluation
    failure = failure_of(result, window.steps.start, window.steps.stop)
    stage = Stage(window.steps.stop, len(cost.values), 2 * result.value, result.iterations, failure)
    return np.array(evaluation.linearisation.states), stage


def _check(system: System, solver: Newton, weak: bool) -> None:
    if not isinstance(solver, Newton):
        raise InputError(f"solver must be a Newton(...), which uses the preconditioner, not {solver!r}.")
    require_inverse("covariance", system.covariance, system._layout)
    if weak:
        if system.model_error is None:
            raise InputError("a weak constraint needs a system with a model_error. Give it one.")
        require_inverse("model_error", system.model_error, system._layout)

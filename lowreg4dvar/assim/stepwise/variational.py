"""3D-VAR and 4D-VAR, cycled: the forecast from one analysis is the background of the next.

Each analysis minimises the cost of one level (3D-VAR) or one window (4D-VAR) by Newton's method. Unlike a
filter, these methods do not carry a covariance forward: B is the same each time.
"""

from typing import Any, Literal

import numpy as np

from ...inputs.errors import InputError, choose
from ...optim import Newton, minimise
from ...optim.space import Array
from ..model import BreakdownError
from .estimate import Estimate
from .given_covariances import require_inverse
from .layout import require_count
from .run_state import AnalysisStep, Callback, RunState, failure_of, solving
from .span import Span
from .state_form import StateForm
from .system import System, running
from .windows import Windows

SOLVER = Newton(tolerance=1e-7)


def three_d_var(
    system: System, *, solver: Newton = SOLVER, callback: Callback = None, _run_state: RunState | None = None
) -> Estimate:
    """Run 3D-VAR: correct the state at each level that has readings, and step the model between them.

    Each correction minimises the thesis's (2.29). The system's covariance is B each time, so it stands for
    all of a forecast's error, the model's included.

    Args:
        system: the model, its readings and its errors.
        solver: the settings of Newton's method for each level.
        callback: gets an ``AnalysisStep`` after each level.

    Returns:
        The analysis and the forecast at each level, without standard deviations.
    """
    _check(system, solver, weak=False)
    system._require_plain("three_d_var")
    run_state = _run_state or RunState(system)
    means = run_state.tracks["means"]
    forecasts = run_state.tracks["forecasts"]
    with running("3D-VAR", "Check the model and the background."):
        for level in range(run_state.done, system.steps + 1):
            forecasts[level] = system._advance(means[None, level - 1], level - 1)[0] if level else system.mean
            means[level] = forecasts[level]
            stage = AnalysisStep(level)
            if level in system._observations:
                window = Span(system, level, level, [level], weak=False)
                [means[level]], stage = _analysis(run_state, window, forecasts[None, level], solver)
            run_state.reached(stage, callback=callback)
    return run_state.estimate()


def four_d_var(
    system: System,
    *,
    window: int | None = None,
    form: Literal["strong", "forcing", "state"] | None = None,
    solver: Newton = SOLVER,
    callback: Callback = None,
    _run_state: RunState | None = None,
) -> Estimate:
    """Run 4D-VAR over one window after another. The system's covariance is B at the start of each.

    A level that two windows share belongs to the earlier one, with its readings. On a ``parabolic_system``
    each window is solved as ``assimilate`` solves it, with all that this estimates, and in whichever form is
    faster.

    Args:
        system: the model, its readings and its errors.
        window: the length of each window in steps. By default one window spans all steps.
        form: ``"strong"`` takes the model as perfect (2.26). The weak forms have one minimiser, and seek
            it in the steps' errors (``"forcing"``) or in the states (``"state"``). By default it is
            ``"forcing"`` if the system has a model error, and else ``"strong"``.
        solver: the settings of Newton's method for each window.
        callback: gets an ``AnalysisStep`` after each window.

    Returns:
        The state at each level, given the readings up to the end of its window.

    Examples:
        >>> from lowreg4dvar.assim import four_d_var, numpy_system
        >>> constant = numpy_system([[1.0]], [[2.0], [4.0]], sigma=1.0, mean=[0.0], covariance=[[1.0]])
        >>> four_d_var(constant).means.round(6)
        array([[2.],
               [2.]])
    """
    form = form or default_form(system)
    form = choose("form", form, ["strong", "forcing", "state"])
    window = max(system.steps, 1) if window is None else window
    require_count("window", window, 1)
    if not system.steps:
        raise InputError("4D-VAR needs a system with at least one step. Use three_d_var.")
    _check(system, solver, weak=form != "strong")
    run_state = _run_state or RunState(system)
    with running("4D-VAR", "Check the model and the background, or take a shorter window."):
        if problem := system._as_problem():
            Windows(problem, window, form != "strong", solver).run(run_state, callback)
        else:
            _cycle_spans(run_state, window, form, solver, callback)
    return run_state.estimate()


def _cycle_spans(run_state: RunState, window: int, form: str, solver: Newton, callback: Callback) -> None:
    system = run_state.system
    means = run_state.tracks["means"]
    for first in range(max(run_state.done - 1, 0), system.steps, window):
        last = min(first + window, system.steps)
        new = first + 1 if first else 0
        states = _forecast(system, means[first] if first else system.mean, first, last)
        run_state.tracks["forecasts"][new : last + 1] = states[new - first :]
        stage = AnalysisStep(last)
        if read := [level for level in range(new, last + 1) if level in system._observations]:
            span = Span(system, first, last, read, weak=form != "strong")
            states, stage = _analysis(run_state, span, states, solver, form == "state")
        means[new : last + 1] = states[new - first :]
        run_state.reached(stage, callback=callback)


def default_form(system: System) -> Literal["strong", "forcing"]:
    """Return the form of 4D-VAR that a system takes by default: weak if it has a model error."""
    return "strong" if system.model_error is None else "forcing"


def _forecast(system: System, state: Array, first: int, last: int) -> Array:
    states = [state[None]]
    for step in range(first, last):
        states.append(system._advance(states[-1], step))
    return np.vstack(states)


def _analysis(
    run_state: RunState, window: Span, forecast: Array, solver: Newton, by_states: bool = False
) -> tuple[Array, AnalysisStep]:
    """Minimise a window's cost, and return its states with the record of that step."""
    cost = window.problem(forecast[0]).cost
    objective: Any = StateForm(window, cost) if by_states else cost
    start = run_state.search or (forecast.ravel() if by_states else cost.mean)
    with solving():
        try:
            result = minimise(objective, start, solver, space=cost.space, callback=run_state.searched)
        except BreakdownError:
            raise BreakdownError("the derivatives are not finite, or grow without bound") from None
    evaluation: Any = result.evaluation
    failure = failure_of(result, window.steps.start, window.steps.stop)
    stage = AnalysisStep(window.steps.stop, len(cost.values), 2 * result.value, result.iterations, failure)
    return np.array(evaluation.linearisation.states), stage


def _check(system: System, solver: Newton, weak: bool) -> None:
    if not isinstance(solver, Newton):
        raise InputError(f"solver must be a Newton(...), which uses the preconditioner, not {solver!r}.")
    require_inverse("covariance", system.covariance, system._layout)
    if weak:
        if system.model_error is None:
            raise InputError("a weak constraint needs a system with a model_error. Give it one.")
        require_inverse("model_error", system.model_error, system._layout)

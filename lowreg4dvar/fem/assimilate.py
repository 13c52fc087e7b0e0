"""The main entry point, 4D-VAR on the parabolic model, and its cost function alone.

``assimilate`` takes four steps. It completes the error model if the user left it open, formulates the inverse
problem, chooses the hyperparameters that are ``"auto"``, and minimises the cost. The problem with the initial
state as its only unknown is the thesis's.
"""

import time
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ..assim import Covariance, FourDVar
from ..assim.control import INITIAL
from ..assim.model import BreakdownError
from ..assim.solve import JointState, solve
from ..assim.tune import Tuning, tune
from ..inputs.errors import InputError, located
from ..inputs.readings import Readings
from ..optim import BFGS, Newton, State
from ..optim.space import Array
from ..outputs.progress import Progress
from .inversion.constraints import Constraint
from .inversion.default_errors import DefaultErrors, is_incomplete
from .inversion.fragment import case_fragment
from .inversion.priors import Background, ErrorScales, KnownState, ModelError, SensorError
from .inversion.problem import (
    ErrorModel,
    Inversion,
    Measure,
    OffsetSigma,
    checked,
    explaining_breakdowns,
    formulate,
)
from .model import ParabolicModel
from .results.analysis import Analysis
from .spatial.coefficients import Coefficient


def assimilate(
    model: ParabolicModel,
    readings: Readings,
    background: Background | Covariance | None = None,
    *,
    model_error: ModelError | Background | None = None,
    sensor_error: SensorError | None = None,
    constraint: Constraint = None,
    measure: Measure = "counting",
    noise: Literal["given", "auto"] = "given",
    correlation_time: float | None = None,
    huber: float | None = None,
    offsets: OffsetSigma = None,
    scales: ErrorScales | None = None,
    uncertainty: bool = False,
    solver: Newton | BFGS | None = None,
    first_guess: Coefficient = None,
    resume: State | None = None,
    callback: Callable[[State], None] | None = None,
    progress: bool = False,
) -> Analysis:
    """Estimate the model's state from the readings by 4D-VAR.

    It finds the initial state u that minimises the cost ``J = ½ Σ w (y − z)² / σ² + ½ ‖u − u_b‖²_{B⁻¹}``. The
    sum is over the readings z, each with its standard deviation σ and its weight w, and y is the model's
    prediction of each. The background, or prior, has the mean u_b and the covariance B.

    The model's ``Unknown`` parameters, its error and the sensors' errors are estimated with it, and each adds
    its prior's term to the cost.

    With no ``background``, or with readings that have no sigma, all that is not stated of the error model is
    chosen from the readings. ``Analysis.fragment`` then says what was chosen.

    Args:
        model: the equation, its mesh and its time window.
        readings: the observations. Those that are withheld are predicted and not fitted.
        background: ``L2(...)``, ``Matern(...)``, or ``CustomPrior(...)`` with a covariance of your own; or
            ``KnownState(...)``, if u is not to be estimated.
        model_error: ``ModelError(...)``, if the equation is not taken to be exact. ``L2(...)`` or
            ``Matern(...)`` here is the error of one step, whatever its length.
        sensor_error: ``SensorError(...)``, to estimate an error of each sensor that changes slowly.
        constraint: ``LebesgueBall(...)`` or ``LebesguePenalty(...)``, ``Bounds(...)``, or a list of the two.
        measure: how readings are weighed in time. ``"counting"`` has w = 1. ``"lebesgue"`` has quadrature
            weights, so that the sum approximates the thesis's integral over time.
        noise: ``"auto"`` multiplies all the readings' sigmas by the one factor that is likeliest.
        correlation_time: each sensor's errors are correlated by ``exp(−|Δt| / correlation_time)``.
        huber: a residual beyond so many sigmas counts linearly, so that outliers pull less. 2 is usual.
        offsets: estimate a constant error of each fitted sensor, which has this standard deviation
            beforehand; or of some, with a dict by name. It may be ``"auto"``.
        scales: factors on the readings' sigmas, the parameters' priors and the bands.
        uncertainty: the ``posterior`` will be asked for. Under ``L2``, the solve then keeps what that needs,
            which saves time and takes memory. The posterior is there without it too.
        solver: ``Newton()`` by default. ``BFGS()`` is far slower, and its tolerance is absolute, in L².
        first_guess: the initial state at which the search starts, in place of the background's mean: a
            coefficient, or a field from ``load_field``. It matters where J is not convex.
        resume: a solver's state to go on from, such as ``analysis.result.state``.
        callback: gets the solver's state after each iteration.
        progress: show the iterations, on rank 0.

    Returns:
        The analysis. Check its ``converged`` and its ``warnings``, or print its ``summary()``.

    Raises:
        InputError: the arguments do not fit together, or the model cannot be run. The message says what to
            change.

    Examples:
        >>> import lowreg4dvar as lr
        >>> rod = lr.grid_mesh([0, 1], [20])
        >>> model = lr.ParabolicModel(rod, diffusivity=0.05, times=lr.TimeGrid(1.0, 10))
        >>> readings = lr.synthetic_readings(model, "sin(pi*x)", [0.2, 0.5, 0.8], [0.2, 0.6], sigma=0.01)
        >>> analysis = lr.assimilate(model, readings, lr.Matern(sigma=1.0, length=0.5))
        >>> analysis.converged
        True
        >>> analysis.error("sin(pi*x)") < 0.1
        True
    """
    began = time.perf_counter()
    if not isinstance(resume, State | None):
        raise InputError(
            f"resume is a {type(resume).__name__}. Give a solver's state, such as analysis.result.state. "
            "A field can be the background's mean."
        )
    stated: dict[str, Any] = {
        "model_error": model_error,
        "offsets": offsets,
        "sensor_error": sensor_error,
        "noise": noise,
        "correlation_time": correlation_time,
        "huber": huber,
        "measure": measure,
        "constraint": constraint,
        "scales": scales,
    }
    shows_progress = progress and model.mesh.comm.rank == 0
    fragment = None
    parameters = np.zeros(0)
    if is_incomplete(checked(readings), background, noise, scales):
        default = DefaultErrors.of(model.discretisation, readings, background, **stated)
        if shows_progress:
            print("Choosing the error model from the readings.", flush=True)
        with explaining_breakdowns():
            chosen, parameters = default.choose(resume)
        errors = default.stated(chosen)
        fragment = case_fragment(errors, default.errors, chosen)
    else:
        errors = ErrorModel.of(background, **stated)
    inversion = formulate(model.discretisation, readings, errors, uncertainty)
    if resume is None:
        resume = _first_state(inversion, first_guess, parameters)
    constrained = inversion.problem.control.ball is not None
    display = Progress(shows_progress, constrained=constrained)
    display.warn(list(inversion.warnings))

    def observe(state: JointState) -> None:
        last = state.history[-1]
        display.iteration(
            state.iterations, last.value, last.stationarity, last.inner, last.multiplier, last.integral
        )
        if callback:
            callback(tuning.noted_in(state))

    with display, explaining_breakdowns():
        tuning = (
            Tuning(inversion.problem.having({name: chosen[name] for name in inversion.ranges}), chosen, {})
            if fragment
            else tune(inversion.problem, inversion.ranges, resume)
        )
        solution = solve(tuning.problem, solver, resume, observe)
    try:
        return Analysis(model, inversion, tuning, solution, began, fragment)
    except BreakdownError as error:
        # At the edge of a blow-up, an implicit step that was solved once may fail with another factor.
        raise InputError(
            f"{solution.result.message} There is no result, as the last iterate cannot be run again: {error}"
        ) from None


def _first_state(inversion: Inversion, first_guess: Coefficient, parameters: Array) -> JointState | None:
    """Return the state at which the search starts; None for the priors' means."""
    initial = inversion.problem.control[INITIAL].mean
    if first_guess is None:
        return JointState(initial, parameters=parameters) if parameters.size else None
    with located("first_guess"):
        if isinstance(inversion.errors.background, KnownState):
            raise InputError("the initial state is known. Leave one of the two out.")
        return JointState(inversion.model.control.project(first_guess), parameters=parameters)


def cost_function(
    model: ParabolicModel,
    readings: Readings,
    background: Background | Covariance,
    *,
    measure: Measure = "counting",
    correlation_time: float | None = None,
    model_error: ModelError | Background | None = None,
    sensor_error: SensorError | None = None,
    offsets: OffsetSigma = None,
    huber: float | None = None,
) -> FourDVar:
    """Return the 4D-VAR cost J as an objective for ``lowreg4dvar.optim``, such as for its ``taylor_test``.

    The arguments are those of ``assimilate``, with numbers for all hyperparameters. J is a function of one
    vector of this rank's unknowns: the initial state, each step's model error, the offsets, the sensors'
    errors, the parameters that are fields or histories, and the other ``Unknown`` parameters in their priors'
    standard deviations. ``cost.mean`` is such a vector, and ``cost.covariance.colour`` draws others. With
    unknown parameters the Hessian is that of Gauss and Newton.

    Examples:
        >>> import lowreg4dvar as lr
        >>> from lowreg4dvar.optim import taylor_test
        >>> rod = lr.grid_mesh([0, 1], [20])
        >>> model = lr.ParabolicModel(rod, diffusivity=0.05, times=lr.TimeGrid(1.0, 10))
        >>> readings = lr.synthetic_readings(model, "sin(pi*x)", [0.2, 0.5, 0.8], [0.2, 0.6], sigma=0.01)
        >>> cost = lr.cost_function(model, readings, lr.L2(sigma=1.0))
        >>> direction = model.project("x * (1 - x)").x.array[: cost.mean.size]
        >>> round(taylor_test(cost, cost.mean, direction, space=cost.space).gradient_order)
        2
    """
    errors = ErrorModel.of(
        background,
        model_error,
        offsets=offsets,
        sensor_error=sensor_error,
        correlation_time=correlation_time,
        huber=huber,
        measure=measure,
    )
    inversion = formulate(model.discretisation, readings, errors)
    for name in inversion.ranges:
        raise InputError(f"only assimilate can choose the {name}. Take its number from analysis.chosen.")
    return inversion.problem.cost

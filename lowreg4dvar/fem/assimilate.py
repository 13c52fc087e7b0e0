"""The entry points: from readings to the initial state, or to the cost alone."""

import time
from collections.abc import Callable
from typing import Any, Literal, cast

import numpy as np

from ..assim import FourDVar
from ..assim.model import BreakdownError
from ..inputs.errors import InputError, choose, require_above
from ..inputs.readings import Readings
from ..optim import BFGS, Newton, State, minimise
from ..optim.minimise import UndefinedStartError
from ..optim.space import Array
from ..outputs.progress import Progress
from .inversion.backgrounds import Background, automatic, require_numbers
from .inversion.constraints import Constraint
from .inversion.offsets import OffsetSigma
from .inversion.problem import AssimilationProblem, Measure
from .inversion.weights import WeighedState, choose_weights, restore_weights
from .model import ParabolicModel
from .results.analysis import Analysis


def assimilate(
    model: ParabolicModel,
    readings: Readings,
    background: Background,
    *,
    constraint: Constraint = None,
    measure: Measure = "counting",
    noise: Literal["given", "auto"] = "given",
    correlation_time: float | None = None,
    huber: float | None = None,
    offsets: OffsetSigma = None,
    uncertainty: bool = False,
    solver: Newton | BFGS | None = None,
    resume: State | None = None,
    callback: Callable[[State], None] | None = None,
    progress: bool = False,
) -> Analysis:
    """Find the initial state u that minimises ``½ Σ w (y − z)² / σ² + ½ ‖u − u_b‖²_{B⁻¹}``.

    The model's ``Unknown`` parameters are estimated with it, and their priors' terms join the cost (2.25).

    Args:
        background: ``L2(...)`` or ``Matern(...)``. The search starts at its mean.
        constraint: ``LebesgueBall(...)``, ``Bounds(...)``, or a list of the two.
        measure: in time. ``"counting"`` has w = 1; ``"lebesgue"`` is the thesis's ``∫ dt``.
        noise: ``"auto"`` multiplies all the readings' sigmas by the one factor that is likeliest.
        correlation_time: each sensor's errors are correlated by ``exp(−|Δt| / correlation_time)``.
        huber: a residual beyond so many sigmas counts linearly, so that outliers pull less. 2 is usual.
        offsets: estimate a constant error of each fitted sensor, which has this standard deviation
            beforehand; or of some, with a dict by name.
        uncertainty: the ``posterior`` will be asked for. Under ``L2``, the solve then keeps what that needs,
            which saves time and takes memory. The posterior is there without it too.
        solver: ``Newton()`` by default. ``BFGS()`` is far slower, and its tolerance is absolute, in L².
        resume: a solver's state to go on from, such as ``analysis.result.state``.
        callback: gets the solver's state after each iteration.
        progress: show the iterations, on rank 0.
    """
    began = time.perf_counter()
    noise = choose("noise", noise, ["given", "auto"])
    measure = choose("measure", measure, ["counting", "lebesgue"])
    if huber is not None:
        require_above("huber", huber)
        if automatic(background) or noise == "auto" or measure != "counting":
            raise InputError("huber needs numbers for all weights, and measure = 'counting'. Give those.")
    problem = AssimilationProblem(
        model, readings, background, constraint, measure, correlation_time, offsets, uncertainty
    )
    if problem.unknowns and not isinstance(solver, Newton | None):
        raise InputError("parameters and offsets are estimated by Newton's method alone. Leave solver out.")
    display = Progress(progress and model.mesh.comm.rank == 0, constrained=problem.ball is not None)
    display.warn(problem.doubts)

    def observe(state: State) -> None:
        last = state.history[-1]
        display.iteration(
            state.iterations, last.value, last.stationarity, last.inner, last.multiplier, last.integral
        )
        if callback:
            weights: dict[str, Any] = {"chosen": chosen, "warnings": tuple(problem.warnings)}
            callback(WeighedState(**vars(state) | weights))

    with display, np.errstate(over="ignore", invalid="ignore"):  # the solver backs off from an overflow
        try:
            chosen = restore_weights(problem, background, noise == "auto", resume)
            chosen = chosen or choose_weights(problem, background, noise == "auto")
            start, plain = resume or problem.cost.mean, problem.cost
            if huber is not None:
                problem.robust(huber)
                start = resume or _robust_start(plain, problem.cost)
            if problem.unknowns:
                assert not isinstance(solver, BFGS)
                result, joint = problem.profile(solver or Newton()).minimise(start, observe)
                problem = cast(AssimilationProblem, joint.member)
            else:
                space, sets, joint = problem.cost.space, (problem.box, problem.ball), None
                result = minimise(problem.cost, start, solver, space=space, feasible=sets, callback=observe)
        except UndefinedStartError as error:
            reason = error.breakdown or "the cost overflows. Check the units."
            raise InputError(f"The model cannot be run from the background's mean: {reason}") from None
        except BreakdownError as error:
            raise InputError(f"The model cannot be differentiated: {error}") from None
    return Analysis(problem, result, began, chosen, joint)


def cost_function(
    model: ParabolicModel,
    readings: Readings,
    background: Background,
    *,
    measure: Measure = "counting",
    correlation_time: float | None = None,
) -> FourDVar:
    """J as an objective for ``lowreg4dvar.optim``, on the control's values that this rank owns."""
    measure = choose("measure", measure, ["counting", "lebesgue"])
    require_numbers(background)
    model._require_known()
    return AssimilationProblem(model, readings, background, None, measure, correlation_time).cost


def _robust_start(plain: FourDVar, robust: FourDVar) -> Array:
    """Least squares, as from afar every reading looks like an outlier; then reweighted least squares.

    Newton's method sees no curvature in an outlier's term, and overshoots until those have settled.
    """
    first = minimise(plain, plain.mean, Newton(0.01), space=plain.space).x
    return minimise(robust, first, Newton(0.0, 0.3, 50, hessian="gauss-newton"), space=plain.space).x

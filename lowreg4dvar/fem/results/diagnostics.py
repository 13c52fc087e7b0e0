"""Diagnostics that warn when an analysis should not be trusted.

A solve can converge and still be wrong: the time steps may be unstable, a chosen prior implausibly wide, or
the residuals too large for the stated errors. Each function checks one of these and returns its warnings.
"""

from dataclasses import replace

import numpy as np

from ...assim.blocks.model_error import MODEL_ERROR, StepErrors
from ...assim.consistency import Consistency
from ...assim.control import INITIAL
from ...assim.misfit import weigh
from ...assim.routes import route_of
from ...assim.tune import Tuning
from ..inversion.priors import L2, CustomPrior
from ..inversion.problem import Inversion
from .smoothed import Smoothed

_FAR_ABOVE = 10.0  # times the readings' spread. A state that they sample would seldom be a third of that.
_STABLE = 2  # the explicit Euler step damps a decay of rate r only while Δt r is at most this
_FITS = 1.5  # the mean residual in sigmas below which an unconverged iterate fits; pure noise gives 0.8


def instability(smoothed: Smoothed) -> list[str]:
    """Warn if the steps are too long for g′ at the analysis: an explicit g decays only if Δt g′ < 2c."""
    discrete = smoothed.model.discrete
    equation = discrete.equation
    stepper = discrete.stepper
    if not (equation.reaction and stepper.scheme.explicit):
        return []
    values = equation.integration.values.apply(discrete.control.embed(smoothed.parts[INITIAL]))
    slopes = stepper.reaction(values, 0, 0, 1)
    if equation.capacity:
        slopes = slopes / equation.capacity.at(equation.integration.points, stepper.time(0, 0))
    slope = discrete.control.space.max(slopes.max(initial=0.0))
    ratio = "Δt g′ / c" if equation.capacity else "Δt g′"
    product = slope * stepper.solver(0).length
    if product <= _STABLE:
        return []
    return [
        f"The imex steps are too long for this reaction: {ratio} reaches {product:.3g}, and "
        "above 2 they are unstable. Take more steps, or the scheme backward-euler."
    ]


def implausible_sizes(inversion: Inversion, tuning: Tuning) -> list[str]:
    """Warn if a standard deviation that was chosen is far above the readings' spread about the background.

    The likelihood picks such a one when the prior is too smooth for the readings along some axis. The
    estimate then fits them, and swings wildly between the sensors.
    """
    errors = inversion.errors
    sizes = {}
    space = inversion.model.control
    background = errors.background
    if "sigma" in tuning.chosen and not isinstance(background, CustomPrior):
        volume = space.space.sum(space.integration.weights.sum()) if isinstance(background, L2) else 1.0
        profile = getattr(background, "profile", None)
        sizes["the initial state"] = (tuning.chosen["sigma"] / np.sqrt(volume), profile)
    if errors.model_error and errors.model_error.length is not None:
        steps = tuning.problem.control[MODEL_ERROR].prior
        if (
            isinstance(steps, StepErrors)
            and {f"{MODEL_ERROR}.rate", f"{MODEL_ERROR}.sigma"} & tuning.chosen.keys()
        ):
            sizes["one step's model error"] = (steps.scales.min(), errors.model_error.profile)
    if not sizes:
        return []

    misfit = tuning.problem.misfit
    schedule = tuning.problem.joint_model.dynamics.schedule
    mean = schedule.ranks.sum(schedule.evaluation @ space.embed(tuning.problem.control[INITIAL].mean))
    spread = np.sqrt(np.mean(((misfit.values - mean[schedule.sites]) ** 2 + misfit.variance)[misfit.used]))
    warnings = []
    for name, (size, profile) in sizes.items():
        if profile is not None:
            size *= space.space.sum(space.interpolate(profile).sum()) / space.dofs.total
        if size > _FAR_ABOVE * spread:
            warnings.append(
                f"The standard deviation chosen for {name}, {size:.3g}, is {size / spread:,.0f} times the "
                "readings' spread about the background, so the estimate may be wild between the sensors. The "
                "prior may be too smooth along some axis: give a length for each axis, or let each be 'auto'."
            )
    return warnings


def inconsistency(smoothed: Smoothed, constrained: bool) -> list[str]:
    """Warn if the residuals or the unknowns are not of the sizes that their sigmas promise."""
    solution = smoothed.solution
    problem = solution.problem
    misfit = problem.misfit
    counting = bool(np.all(misfit.quadrature == misfit.used))
    if not counting:
        misfit = replace(
            misfit,
            precision=np.divide(
                misfit.precision, misfit.quadrature, out=0 * misfit.precision, where=misfit.used
            ),
        )
    normalised = weigh(misfit.whitening, solution.point.misfit_at.errors)[misfit.used]
    if not (solution.result.converged or np.abs(normalised).mean() < _FITS):
        return []  # an iterate that does not yet fit says nothing about the sigmas
    informed = route_of(problem).informed(solution.point)
    if informed is None:
        return []
    background = solution.point.background if counting and not constrained else None
    return Consistency.of(normalised, background, informed).warnings(len(problem.control.blocks) > 1)

"""Reasons to doubt an analysis, as warnings."""

from dataclasses import replace

import numpy as np

from ...assim.consistency import Consistency
from ...assim.control import INITIAL
from ...assim.misfit import weigh
from ...assim.routes import route_of
from .smoothed import Smoothed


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
    if product <= 2:
        return []
    return [
        f"The imex steps are too long for this reaction: {ratio} reaches {product:.3g}, and "
        "above 2 they are unstable. Take more steps, or the scheme backward-euler."
    ]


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
    if not (solution.result.converged or np.abs(normalised).mean() < 1.5):
        return []  # an iterate that does not yet fit says nothing about the sigmas
    informed = route_of(problem).informed(solution.point)
    if informed is None:
        return []
    background = solution.point.background if counting and not constrained else None
    return Consistency.of(normalised, background, informed).warnings(len(problem.control.blocks) > 1)

"""Reasons to doubt an analysis, as warnings."""

from typing import TYPE_CHECKING

import numpy as np

from ...assim.consistency import Consistency

if TYPE_CHECKING:
    from .analysis import Analysis


def instability(analysis: "Analysis") -> list[str]:
    """Whether the steps are too long for g′ at the analysis: an explicit g decays only if Δt g′ < 2."""
    discrete = analysis.model._discrete
    equation, stepper = discrete.equation, discrete.stepper
    if not (equation.reaction and stepper.scheme.explicit):
        return []
    values = equation.integration.values.apply(discrete.control.embed(analysis.result.x))
    slope = discrete.control.space.max(stepper.reaction(values, 0, 0, 1).max(initial=0.0))
    product = slope * stepper.solver(0).length
    if product <= 2:
        return []
    return [
        f"The imex steps are too long for this reaction: Δt g′ reaches {product:.3g}, and "
        "above 2 they are unstable. Take more steps, or the scheme backward-euler."
    ]


def inconsistency(analysis: "Analysis") -> list[str]:
    """Whether the residuals and the increment are of the sizes that the sigmas promise."""
    problem, used = analysis._problem, analysis.fit["used"].to_numpy()
    factor, residuals = (
        problem.cost.preconditioner.factor,
        problem.cost.values - analysis._cost.linearisation.predicted,
    )
    normalised = (residuals * analysis._cost.weights)[used] / analysis.fit["sigma"].to_numpy()[used]
    if factor is None or not (analysis.converged or np.abs(normalised).mean() < 1.5):
        return []  # an iterate that does not yet fit says nothing about the sigmas
    comparable = problem.measure == "counting" and analysis.multiplier == 0 and not analysis.at_bounds
    return Consistency.of(
        normalised, analysis._cost.background if comparable else None, factor.informed
    ).warnings()

"""Two checks on a weekly cycle's count of the people who are no longer susceptible.

Rt is the product of a transmission and of the susceptible share. Reports inform the product alone, so a cycle
can explain a steady epidemic by a high transmission and an immunity that no report supports. The first check
sets the cycle's loss of susceptibles beside the infections that its fitted reports imply. The second repeats
the cycle without its last days, which moves the borders of all its weeks.
"""

import numpy as np
import pandas as pd

from lowreg4dvar.optim.space import Array

from ..dynamics import CompiledModel
from ..reports import WEEK
from .cycling import NEGLIGIBLE_SHARE, REPORTED_SHARE

#: The days that the second check leaves out. Any number that is no multiple of 7 moves the weeks' borders.
DAYS_LEFT_OUT = 2
#: The analyses correct the infected each week, so the two counts of infections may differ by this factor.
_ALLOWED_FACTOR = 1.5
#: After so many days, nearly everyone who was infected has passed through the observed flow or compartment.
_COURSE_OF_INFECTION = 120


def implied_infections(engine: CompiledModel, parameters: Array, fitted: Array) -> float:
    """Return the number of infections that the fitted reports stand for.

    Args:
        parameters: a row for each week. The reported share is taken at its background, since no report
            informs it.
        fitted: the fitted observation on each day of those weeks.
    """
    model = engine.model
    if model.observed.startswith(f"{model.compartments[0]}->"):
        return float(fitted.sum())
    parameters = parameters.copy()
    if REPORTED_SHARE in model.parameters:
        column = list(model.parameters).index(REPORTED_SHARE)
        parameters[:, column] = model.parameters[REPORTED_SHARE].background
    # Follow one newly infected person, with nobody to infect, and add up what is observed of them.
    states = np.zeros((len(parameters), len(model.compartments)))
    states[:, model.compartments.index(model.infected[0])] = 1.0
    observed = np.zeros(len(parameters))
    for _ in range(_COURSE_OF_INFECTION):
        states, moved = engine.advance(states, parameters)
        observed += engine.observe(states.T, moved.T)
    return float((fitted.reshape(-1, WEEK).sum(axis=1) / np.maximum(observed, 1e-12)).sum())


def only_infection_depletes(engine: CompiledModel) -> bool:
    """Return whether infection is the only flow of the susceptibles, so that their loss counts infections."""
    model = engine.model
    susceptible = model.compartments[0]
    flows = [flow for flow in model.flows if susceptible in (flow.source, flow.target)]
    return all(flow.source == susceptible and flow.target == model.infected[0] for flow in flows)


def depletion_warnings(lost: float, implied: float) -> list[str]:
    """Return a warning if the susceptibles ``lost`` and the infections ``implied`` differ, as shares."""
    less, more = sorted([lost, implied])
    if more - less <= NEGLIGIBLE_SHARE or more <= _ALLOWED_FACTOR * less:
        return []
    return [
        f"The cycle takes {lost:.0%} of the population out of the susceptibles, but the reports that it has "
        f"fitted imply that {implied:.0%} were infected. Its compartments, its parameters and rt_undepleted "
        "are not to be trusted. Use the default settings of the cycle, or fix the reported share."
    ]


def stability_warnings(whole: pd.Series, shortened: pd.Series) -> list[str]:
    """Return a warning if two cycles end with different susceptible shares, which are given by date."""
    last = shortened.index[-1]
    if abs(whole[last] - shortened[last]) <= NEGLIGIBLE_SHARE:
        return []
    return [
        f"The cycle is not stable: on {last:%Y-%m-%d} it has {whole[last]:.0%} of the population "
        f"susceptible, and {shortened[last]:.0%} if the series ends there. Use the carried cycle or the "
        "smooth method, or fix the reported share."
    ]

"""Stochastic runs from a weekly fit: beyond its end, or through its weeks again."""

import numpy as np
import pandas as pd

from lowreg4dvar.assim.counts import draw_counts
from lowreg4dvar.optim.space import Array

from ..dynamics import whole_people
from ..feedback import feedback
from ..posterior import sample
from ..reports import WEEK
from .cycling import Carried
from .estimate import Fit

_PERTURBATION = 0.02  # of the transmission, in (5.29)
_RECENT = 12  # the weeks from which a forecast learns whether growth lasts


def run_weeks(
    fit: Fit, days: int, members: int | None, persistence: float | None, random: np.random.Generator
) -> tuple[list[Array], list[Array]]:
    """Run an ensemble on from a fit's end. Return each day's reports by member, and mean compartments."""
    control = fit._control
    last = fit._weeks[-1]
    carried = fit.cycling if isinstance(fit.cycling, Carried) else None
    members = members or (1000 if carried else 80)
    block = (
        sample(last.posterior, last.box, members, random) if carried else np.tile(last.estimate, (members, 1))
    )
    states, parameters = control.unpack(control.following(block, fit.population), fit.population)
    declared = fit.model.parameters
    engine = control.engine
    states = whole_people(states, random)
    if not carried:
        parameters = _perturbed(fit, parameters, random)
    lower, upper, drift = np.array([(p.lower, p.upper, p.drift) for p in declared.values()]).T
    reports = []
    means = []
    level = np.ones(members)
    strength = np.zeros(members)
    if persistence is None and carried and fit.model.observes_flow and "transmission" in control.parameters:
        strength = _feedback(fit, random.standard_normal(members))
    if persistence is None:
        persistence = _persistence(fit) if carried else 1.0
    for day in range(days):
        if carried and day % WEEK == 0:
            if "transmission" in declared:
                rt = np.maximum(engine.reproduction(states, parameters), 1e-3)
                parameters[:, list(declared).index("transmission")] *= rt ** (persistence - 1)
            parameters = np.clip(
                parameters * np.exp(drift * random.standard_normal(parameters.shape)), lower, upper
            )
            level *= np.exp(carried.level * random.standard_normal(members))
        states, moved = engine.advance(states, parameters, random)
        reported = engine.observe(states.T, moved.T)
        if strength.any():
            parameters[:, list(declared).index("transmission")] *= np.exp(
                -strength * reported / fit.population
            )
        if carried and fit.dispersion:
            reported = draw_counts(reported * level * fit._factors[day % WEEK - WEEK], fit.dispersion, random)
        reports.append(reported)
        means.append(states.mean(axis=0))
    return reports, means


def ensemble_states(fit: Fit, *, members: int = 80, seed: int = 0) -> pd.DataFrame:
    """Return the compartments by day, as the mean of stochastic runs through each fitted week.

    This is how Castro (2025) draws the infected: each of the ``members`` starts from the week's estimate,
    with the transmission perturbed by 2% (5.29) and with Poisson flows (5.2).

    Args:
        fit: a weekly fit.
        members: the number of runs through each week.
        seed: of the random draws.

    Returns:
        A row for each day and a column for each compartment, in people.
    """
    random = np.random.default_rng(seed)
    control = fit._control
    block = np.repeat([week.estimate for week in fit._weeks], members, axis=0)
    states, parameters = control.unpack(block, fit.population)
    states = whole_people(states, random)
    parameters = _perturbed(fit, parameters, random)
    days = []
    for day in range(WEEK):
        states, _ = control.engine.advance(states, parameters, random)
        means = states.reshape(-1, members, states.shape[1]).mean(axis=1)
        days.append(pd.DataFrame(means, fit._dates(day), list(fit.model.compartments)))
    return pd.concat(days).sort_index()


def _feedback(fit: Fit, noise: Array) -> Array:
    """Return, for each member, how strongly new cases lower the transmission."""
    transmission = fit.parameters["estimate"].xs("transmission", level="name").to_numpy()
    cases = fit.states["fitted"].to_numpy() / fit.population
    roughness = (fit.model.parameters["transmission"].drift or _PERTURBATION) / np.sqrt(WEEK)
    return feedback(transmission.repeat(WEEK), cases, roughness=roughness, ascertainment=1.0, noise=noise)


def _persistence(fit: Fit) -> float:
    """Return the slope of each week's growth on that of the two weeks before, from a weak prior at ½.

    Where reports rise and fall with the testing, growth does not last, and carrying it on would only add
    error.
    """
    completed = fit.states["reported"] / fit.states.get("completeness", 1.0) / fit._factors
    rates = completed.to_numpy().reshape(-1, WEEK)[-_RECENT:]
    growth = np.log(np.maximum(pd.DataFrame(rates).mean(axis=1), 0) + 0.5).diff()
    pairs = pd.DataFrame({"before": growth.rolling(2).mean().shift(), "next": growth}).dropna()
    prior = 0.1**2  # as much as one week with a tenth of growth
    slope = (pairs["before"] @ pairs["next"] + prior / 2) / (pairs["before"] @ pairs["before"] + prior)
    return float(np.clip(slope, 0, 1))


def _perturbed(fit: Fit, parameters: Array, random: np.random.Generator) -> Array:
    spread = [_PERTURBATION * (name == "transmission") for name in fit.model.parameters]
    return parameters * random.normal(1, spread, parameters.shape)

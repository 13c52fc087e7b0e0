"""A daily Rt from a series of counts: the problem that ``fit(..., method="smooth")`` solves.

The logarithm of the transmission is a curve with an Ornstein-Uhlenbeck prior, and the counts are negative
binomial about the expected reports. The hyperparameters, such as the curve's roughness, are chosen by the
marginal likelihood.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lowreg4dvar.assim.counts import CountMisfit
from lowreg4dvar.assim.markov.prior import MarkovPrior
from lowreg4dvar.inputs.errors import InputError, require_above
from lowreg4dvar.optim import Box
from lowreg4dvar.optim.space import Array

from ..dynamics import CompiledModel, Scheme, dynamics
from ..model import Model
from ..reporting.expected import Reporting
from ..reports import WEEK, Reports
from .cost import Cost
from .estimate import SmoothFit, summarise
from .forward_map import ForwardMap, ForwardRun, small_outbreak, steady
from .knots import Knots
from .noise import Counted
from .options import Smooth
from .prior import TikhonovPrior, independent, inert, reverting, seasonal
from .swings import explanations, short_outbreak

_RUN_IN = WEEK  # days before the first reported event, in which the compartments find their shares
_LEVEL_SPACING = 4  # days between the knots of the time-varying reporting rate
_RECENT = 12  # weeks, and at least as many reports, from which a forecast takes the noise and the roughness

# Each hyperparameter's median, and the standard deviation of its logarithm. They matter for short series.
_DRIFT = 0.2
_ROUGHNESS_SD = 0.7
_MEMORY = 20.0, 0.7
_INERTIA = 2.0, 1.0
_WEEKDAY = 0.15, 1.5
_WEEKDAY_DRIFT = 0.05, 1.0
_LEVEL = 0.08, 1.2
_LEVEL_MEMORY = 4.0, 0.5
_MOST = {"level roughness": 0.5, "level memory": 7.0}  # what is larger or lasts longer counts as transmission


def fit_cases(
    reports: Reports,
    population: float,
    model: Model,
    options: Smooth,
    *,
    scheme: Scheme,
    dispersion: float | None,
    lag: int,
    initial: Array | None = None,
) -> SmoothFit:
    """Fit the reports. ``initial`` has the people who are not infected; by default all are susceptible."""
    varying = options.varying_in(model)
    engine, notes = _able_to_decline(dynamics(model, scheme), scheme, varying)
    if model.counts_each_once and reports.total / options.ascertainment > population:
        raise InputError(
            f"with an ascertainment of {options.ascertainment:g}, the counts stand for "
            f"{reports.total / options.ascertainment:,.0f} people, more than the population. Raise it."
        )
    if dispersion is not None:
        require_above("dispersion", dispersion)
    counts = reports.frame["count"].to_numpy()
    spans = reports.frame["days"].to_numpy()
    lead = _RUN_IN + len(options.shares) - 1
    dates = pd.date_range(reports.first - pd.Timedelta(days=lead), reports.last, name="date")

    knots = Knots.every(options.spacing, len(dates))
    initial = population * np.eye(len(engine.change))[0] if initial is None else initial
    forward = replace(
        _forward_map(engine, initial, knots, varying), arrivals=_arrivals(reports, dates, options)
    )
    reporting = Reporting.of(reports, dates, options.ascertainment * options.shares)
    if options.weekday and spans.min() < WEEK:
        reporting = reporting.with_weekdays(dates)
    level = Knots.every(_LEVEL_SPACING, len(dates))
    if options.swings and not reports.short:
        reporting = replace(reporting, swings=level.basis(np.arange(len(dates)) + 0.5))
    size = np.log(max(counts[:WEEK].sum() / spans[:WEEK].sum(), 0.1) / options.ascertainment)
    prior, box = _prior(forward, reporting, knots, level, varying, size, options.roughness)
    noise = Counted(CountMisfit(counts, dispersion or reports.dispersion(), spans))
    cost = Cost(forward, reporting, noise, prior, box)
    start = prior.mean.copy()
    if reports.imported is not None and "transmission" in varying:
        # With imports, the Rt of a steady outbreak is the share of its cases that are local.
        start[forward.slices["transmission"]] += np.log(
            (counts.sum() + 1) / (counts.sum() + reports.imported.sum() + 1)
        )
    guess = cost.first_guess(box.project(start))
    if "transmission" in varying:
        cost = replace(cost, prior=_centred(cost, ForwardRun(forward, guess[: forward.size]).path[-1, :-1]))
    rescale = dispersion is None
    if reports.short:
        found = [short_outbreak(cost, guess, rescale=rescale)]
    else:
        found = explanations(cost, guess, rescale=rescale)
    fit = summarise(found, reports, dates, lead, options, scheme=scheme, lag=lag, notes=notes)
    return replace(fit, _refit=_recent_fit(fit, dispersion))


def _recent_fit(fit: SmoothFit, dispersion: float | None) -> Callable[[], SmoothFit] | None:
    """Return what fits the last weeks alone, from the immunity of their first day, if there are more."""
    reports = fit.reports
    model = fit.model
    start = min(reports.last - pd.Timedelta(days=_RECENT * WEEK - 1), reports.frame.index[-_RECENT:][0])
    recent = reports.since(start)
    if (recent.first - reports.first).days < 2 * WEEK or not recent.frame["count"].any():
        return None
    state = fit.states[list(model.compartments)].iloc[(recent.first - reports.first).days]
    uninfected = np.where(state.index.isin(model.infected), 0.0, state)
    uninfected[0] += fit.population - uninfected.sum()
    settings: dict[str, Any] = {
        "scheme": fit.scheme,
        "dispersion": dispersion,
        "lag": fit.lag,
        "initial": uninfected,
    }
    return partial(fit_cases, recent, fit.population, model, fit.options, **settings)


def _arrivals(reports: Reports, dates: pd.DatetimeIndex, options: Smooth) -> Array | None:
    """Return the imported cases by day of onset, with those that are never or not yet reported."""
    if reports.imported is None:
        return None
    arrived = reports.by_day(reports.shares * reports.frame["days"].to_numpy(), dates)
    reported = np.nan_to_num(reports.imported.reindex(dates).to_numpy() / arrived)
    to_come = np.full(len(options.shares) - 1, reported[-WEEK:].mean())
    return np.correlate(np.append(reported, to_come), options.shares) / options.ascertainment


def _centred(cost: Cost, state: Array) -> TikhonovPrior:
    """The transmission reverts to where Rt is 1 in this state, whatever the constant parameters may be."""
    forward = cost.forward
    names = list(cost.forward.engine.model.parameters)
    curve = np.zeros(len(cost.fixed), dtype=bool)
    curve[forward.slices["transmission"]] = True

    def centre(change: Array | float) -> float:
        moved = steady(forward.engine, state, forward.table[0] * np.exp(change), "transmission")
        return np.log(moved[names.index("transmission")])

    usual = centre(0.0)
    steps = 1e-4 * np.eye(len(names))
    follows = {
        where.start: curve * (centre(steps[names.index(name)]) - usual) / 1e-4
        for name, where in forward.slices.items()
        if cost.fixed[where.start]
    }
    return replace(cost.prior, mean=np.where(curve, usual, cost.prior.mean), follows=follows)


def _able_to_decline(
    engine: CompiledModel, scheme: Scheme, varying: list[str]
) -> tuple[CompiledModel, list[str]]:
    """Bounds that were meant for an outbreak's start can keep Rt high. Then the lower one is moved."""
    declared = engine.model.parameters
    if "transmission" not in varying:
        return engine, []
    bounds = declared["transmission"]
    least = _backgrounds(engine)
    least[list(declared).index("transmission")] = bounds.lower
    [rt] = engine.reproduction(np.eye(len(engine.change))[:1], least[None])
    if rt < 1:
        return engine, []
    wider = replace(bounds, lower=0.05 * bounds.lower / rt, value=bounds.background)
    note = (
        f"The transmission's lower bound of {bounds.lower:g} keeps Rt, before depletion, above {rt:.2f}. "
        f"It was lowered to {wider.lower:.2g}."
    )
    return dynamics(engine.model.having(transmission=wider), scheme), [note]


def _backgrounds(engine: CompiledModel) -> Array:
    return np.array([parameter.background for parameter in engine.model.parameters.values()], dtype=float)


def _forward_map(engine: CompiledModel, initial: Array, knots: Knots, varying: list[str]) -> ForwardMap:
    """The free parameters that do not vary have one unknown each."""
    times = np.arange(knots.days[-1] + 1)
    lead = "transmission" if "transmission" in varying else varying[0]
    parameters = steady(engine, initial, _backgrounds(engine), lead)
    bases = {
        name: knots.basis(times) if name in varying else sparse.csr_array(np.ones((len(times), 1)))
        for name, parameter in engine.model.parameters.items()
        if parameter.free
    }
    table = np.tile(parameters, (len(times), 1))
    return ForwardMap(engine, table, bases, True, initial, small_outbreak(engine, parameters))


def _prior(
    forward: ForwardMap,
    reporting: Reporting,
    knots: Knots,
    level: Knots,
    varying: list[str],
    size: float,
    roughness: float | None,
) -> tuple[TikhonovPrior, Box]:
    """The box holds the constant parameters at their backgrounds. Their priors serve the bands alone."""
    count = forward.size + reporting.size
    last = forward.size - 1
    mean = np.zeros(count)
    lower = np.full(count, -np.inf)
    upper = np.full(count, np.inf)
    terms = [independent(last, 3.0)]
    hyperpriors: dict[str, tuple[float, float]] = {}
    given: dict[str, float] = {}
    mean[last] = size
    upper[last] = np.log(0.5 * forward.initial[0] / -forward.outbreak[0])
    for (name, where), column in zip(forward.slices.items(), forward.columns, strict=True):
        parameter = forward.engine.model.parameters[name]
        mean[where] = lower[where] = upper[where] = np.log(forward.table[0, column])
        if name not in varying:
            terms.append(independent(where.start, parameter.error / parameter.background))
            continue
        lower[where], upper[where] = np.log([parameter.lower, parameter.upper])
        terms += reverting(where.start, knots, f"{name} roughness", f"{name} memory")
        terms += inert(where.start, knots, f"{name} roughness", f"{name} memory", f"{name} inertia")
        hyperpriors |= {f"{name} memory": _MEMORY, f"{name} inertia": _INERTIA}
        if roughness is None:
            hyperpriors[f"{name} roughness"] = (parameter.drift or _DRIFT) / np.sqrt(WEEK), _ROUGHNESS_SD
        else:
            given[f"{name} roughness"] = roughness
    weekdays, swings, late = (range(forward.size, count)[own] for own in reporting.slices.values())
    if weekdays:
        terms += seasonal(weekdays.start, len(weekdays), "weekday sd", "weekday drift")
        hyperpriors["weekday sd"] = _WEEKDAY
    if len(weekdays) > WEEK:
        hyperpriors["weekday drift"] = _WEEKDAY_DRIFT
    if swings:
        terms += reverting(swings.start, level, "level roughness", "level memory")
        hyperpriors |= {"level roughness": _LEVEL, "level memory": _LEVEL_MEMORY}
    if late:
        terms.append(independent(late.start, 1.0, len(late)))
    values = given | {name: median for name, (median, _) in hyperpriors.items()}
    return TikhonovPrior(mean, MarkovPrior(count, terms, values), hyperpriors, _MOST), Box(lower, upper)

"""The variational fit of a network to its regions' reports."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError, located, require_above
from lowreg4dvar.optim import Newton, Result, minimise
from lowreg4dvar.optim.space import Array

from ..checks import Day, as_day, require_count
from ..reporting.absent import Absent
from ..reporting.completeness import Completeness
from .cost import NetworkCost, NetworkCostAt
from .estimate import NetworkFit
from .network import Initial, Network, names
from .reporting import ByRegion, Lag, NetworkMisfit, NetworkReporting, aligned, delays, refuse
from .stages import NetworkStepper
from .sweeps import NetworkRun
from .unknowns import NetworkUnknowns

_FIRST_DISPERSION = 0.3
_SETTLED = 0.15  # the change in the logarithm of the dispersion under which it stands
_ROUNDS = 8  # of choosing the dispersion and fitting again


def fit(
    network: Network,
    counts: pd.DataFrame,
    *,
    regional: Sequence[str] = (),
    initial: Initial | None = None,
    initial_error: float = 2.0,
    lag: Lag = 0,
    start: Day | None = None,
    dispersion: float | None = None,
    variance: pd.DataFrame | float | None = None,
    max_iterations: int = 100,
    weekday: bool = False,
    absent: ByRegion[Absent] = "missing",
    completeness: ByRegion[Completeness] | None = None,
) -> NetworkFit:
    """Fit the free parameters and the infected at the start to daily reports, by date and region.

    By default a NaN, an absent date or an absent region is missing, and not zero.

    Args:
        network: the model, the regions and the travel between them.
        counts: the daily reports, with a row for each date and a column for each region.
        regional: the parameters that each region has its own of. The others are shared.
        initial: a first guess of the people by region and compartment; what it leaves empty stays empty.
            By default every region starts with enough infected for its first week's reports.
        initial_error: the standard deviation of the logarithm of each infected guess, correlated by ½
            between regions. 0 holds them.
        lag: the days from the observed event to its report, or the shares reported after 0, 1, 2… days.
        start: the model's first day, before which nothing happens. By default the longest lag before
            the first report.
        dispersion: φ in ``variance = mean + φ · mean²``; by default the likeliest.
        variance: of each report, for Gaussian errors (the paper's C) in place of negative binomial ones.
        weekday: allow for each region's weekday factors, where they differ beyond chance.
        absent, completeness: as in ``seir.fit``, for all regions or by region.
    """
    counts = aligned(network, counts, "the counts")
    shares = delays(lag)
    require_count("max_iterations", max_iterations, 1)
    if initial_error != 0:
        require_above("initial_error", initial_error)
    dates = _model_dates(counts, shares, start)
    stepper = NetworkStepper(network, dates)
    reporting = NetworkReporting(
        counts, shares, dates, weekday=weekday, absent=absent, completeness=completeness
    )
    counts = reporting.counts
    states = _guess(stepper, reporting) if initial is None else network.states(initial)
    unknowns = NetworkUnknowns(network, names(regional), states, initial_error)
    misfit = _misfit(network, reporting, dispersion, variance)
    cost = NetworkCost(stepper, unknowns, reporting, misfit)

    x = np.log(unknowns.background)
    solver = Newton(tolerance=1e-7, max_iterations=max_iterations)
    if not cost(x).mean.any():
        raise InputError("the initial state leads to no report at all. Put some infected people in it.")
    results: list[Result] = []
    for _ in range(_ROUNDS):
        results.append(minimise(cost, x, solver, feasible=unknowns.box))
        x = results[-1].x
        point = cast(NetworkCostAt, results[-1].evaluation)
        message = results[-1].message
        used = cost.misfit.dispersion
        likeliest = cost.misfit.likeliest(point.mean) if dispersion is variance is None else cost.misfit
        settled = abs(np.log(likeliest.dispersion / used)) < _SETTLED
        if settled or not results[-1].converged:
            break
        cost = replace(cost, misfit=likeliest)
    else:
        message = "Not converged: the dispersion did not settle. Give one."
    converged = bool(settled and results[-1].converged)
    iterations = sum(r.iterations for r in results)
    found = used if variance is None else None
    return NetworkFit(network, counts, shares, found, converged, iterations, message, cost, point)


def _model_dates(counts: pd.DataFrame, shares: Array, start: Day | None) -> pd.DatetimeIndex:
    """Return the model's dates, from its start to the last day that a report can tell of."""
    shortest, longest = (pd.Timedelta(days=days) for days in np.flatnonzero(shares)[[0, -1]])
    first = counts.index[0] - longest if start is None else as_day("start", start)
    if first + shortest > counts.index[-1]:
        raise InputError(f"nothing from {first:%Y-%m-%d} on is reported within the counts. Start earlier.")
    early = counts[counts.index < first + shortest]
    refuse(early, early > 0, "With the lag, that is before the start. Start earlier, or leave that date out.")
    return pd.date_range(first, counts.index[-1] - shortest, name="date")


def _misfit(
    network: Network,
    reporting: NetworkReporting,
    dispersion: float | None,
    variance: pd.DataFrame | float | None,
) -> NetworkMisfit:
    counts = reporting.counts
    if variance is None:
        dispersion = _FIRST_DISPERSION if dispersion is None else dispersion
        require_above("dispersion", dispersion)
        return NetworkMisfit(reporting, None, dispersion)
    if dispersion is not None:
        raise InputError("both a variance and a dispersion are given. Keep one.")
    if not isinstance(variance, pd.DataFrame):
        require_above("variance", variance)
        variance = pd.DataFrame(variance, counts.index, counts.columns)
    table = aligned(network, variance, "variance").reindex(counts.index)
    with located("variance"):
        refuse(table, counts.notna() & ~(table > 0), "Give one above 0 for each report.")
    return NetworkMisfit(reporting, table.to_numpy(), 1.0)


def _guess(stepper: NetworkStepper, reporting: NetworkReporting) -> Array:
    """Guess the infected at the start: as many as give a region's first week of reports, without travel."""
    network = stepper.network
    infected = stepper.engine.infected
    states = network.states({})
    people = states[:, 0].copy()
    trial = 1e-6 * states[:, 0]
    states[:, infected] = trial[:, None]
    states[:, 0] = people - len(infected) * trial
    backgrounds = [0.0, *(p.background for p in network.model.parameters.values()), 0.0]
    first = np.hstack([states, np.tile(backgrounds, (len(states), 1))])
    observed = NetworkRun(stepper, first).observed
    response = reporting(observed) / trial
    counts = reporting.counts
    seen = counts.notna().to_numpy() & (reporting(np.ones_like(observed)) > 0)
    week = seen & (seen.cumsum(axis=0) <= 7)
    expected = np.where(week.any(axis=0), np.sum(response, axis=0, where=week), response[:7].sum(axis=0))
    reported = np.sum(counts.to_numpy(), axis=0, where=week) + 0.5  # so that no region is ruled out
    guess = np.minimum(reported / np.maximum(expected, 0.1), people / (2 * len(infected)))
    states[:, infected] = guess[:, None]
    states[:, 0] = people - len(infected) * guess
    return states

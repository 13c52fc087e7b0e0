"""Back-tests of forecasts against a flat baseline.

The scores and the baseline are those of the COVID-19 forecast hubs, so that a figure here can be set beside
published ones.
"""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError, choose, listing
from lowreg4dvar.optim.space import Array

from .checks import require_count
from .fitting import fit
from .forecasting import LEVELS, forecast
from .reports import WEEK


def interval_score(quantiles: Array, truth: float) -> float:
    """Return the weighted interval score (Bracher et al. 2021), which is twice the mean quantile score."""
    from scoringrules import quantile_score

    return 2 * float(np.mean(quantile_score(truth, quantiles, LEVELS)))


def flat_baseline(past: pd.Series, horizon: int) -> Array | None:
    """Return the hubs' baseline: the quantiles of last week's total plus or minus past changes.

    The changes are those over ``horizon`` weeks.

    ``past`` has a row for each day. A week with a missing day has no total, so the latest whole week stands
    in for the last, and the changes span as many weeks more. None if no two whole weeks lie that far apart.
    """
    totals = past.to_numpy(float, na_value=np.nan)[len(past) % WEEK :].reshape(-1, WEEK).sum(axis=1)
    whole = np.flatnonzero(~np.isnan(totals))
    if not whole.size:
        return None
    span = horizon + len(totals) - 1 - whole[-1]
    changes = totals[span:] - totals[:-span]
    changes = changes[~np.isnan(changes)]
    if not changes.size:
        return None
    return np.maximum(totals[whole[-1]] + np.quantile(np.append(changes, -changes), LEVELS), 0)


def backtest(
    series: pd.Series,
    population: float,
    origins: Iterable[Any],
    *,
    history: int = 12,
    horizons: int = 2,
    **options: Any,
) -> pd.DataFrame:
    """Score the forecasts, 1 to ``horizons`` weeks ahead, that daily counts up to each origin give.

    Each fit sees the last ``history`` weeks before its origin, with the ``options`` of ``fit``, and nothing
    later. Where those weeks cannot be fitted, the baseline stands in, and ``fitted`` is false. A week with
    a missing day is not scored, and the baseline leaves it out. A forecast with too few whole weeks before
    it for a baseline is not scored either, with a warning.

    Returns:
        A row for each ``origin`` and ``horizon``: the ``truth``, our ``median``, our weighted interval
        ``score`` and the ``baseline``'s, ``within_50``, ``within_90``, ``within_95``, ``fitted`` and
        ``converged``.

    Args:
        series: daily counts, indexed by date.
        population: the number of people in the region.
        origins: the dates from which to forecast.
        history: the weeks before an origin that its fit sees.
        horizons: the weeks ahead that are scored.
        options: further arguments of ``fit``.
    """
    require_count("history", history)
    require_count("horizons", horizons)
    options["kind"] = choose("in a back-test, kind", options.get("kind", "daily"), ["daily"])
    series = series.sort_index().asfreq("D")
    table = []
    refusals = set()
    unmatched = []
    for origin in pd.to_datetime(list(origins)):
        past = series[:origin]
        try:
            recent = fit(past.iloc[-history * WEEK :], population, **options)
            predicted = forecast(recent, horizons * WEEK + (origin - recent.reports.last).days).members[
                origin + pd.Timedelta(days=1) :
            ]
        except InputError as error:
            predicted = None
            refusals.add(str(error))
        for horizon in range(1, horizons + 1):
            days = slice((horizon - 1) * WEEK, horizon * WEEK)
            week = series[origin:].iloc[1:].iloc[days]
            if week.count() < WEEK:
                continue
            truth = week.sum()
            baseline = flat_baseline(past, horizon)
            if baseline is None:
                unmatched.append(f"week {horizon} after {origin:%Y-%m-%d}")
                continue
            ours = baseline if predicted is None else np.quantile(predicted.iloc[days].sum(), LEVELS)
            at = dict(zip(LEVELS, ours, strict=True))
            table.append(
                {
                    "origin": origin,
                    "horizon": horizon,
                    "truth": truth,
                    "median": at[0.5],
                    "score": interval_score(ours, truth),
                    "baseline": interval_score(baseline, truth),
                    "within_50": at[0.25] <= truth <= at[0.75],
                    "within_90": at[0.05] <= truth <= at[0.95],
                    "within_95": at[0.025] <= truth <= at[0.975],
                    "fitted": predicted is not None,
                    "converged": predicted is not None and recent.converged,
                }
            )
    if unmatched:
        warnings.warn(
            f"Not scored, as too few whole weeks come before for a baseline: {listing(unmatched)}. "
            "Choose later origins.",
            stacklevel=2,
        )
    if table and not any(row["fitted"] for row in table):
        warnings.warn(
            f"No origin was fitted, so the scores are the baseline's: {min(refusals)}", stacklevel=2
        )
    return pd.DataFrame(table)

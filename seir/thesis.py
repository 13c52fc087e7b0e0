"""The study of two sources in chapter 5 of Castro (2025): reported cases, and excess deaths.

Each source is fitted on its own. The number of tests then says how far to trust the cases, and the two
results are blended. Equation numbers are the thesis's. ``tests`` always holds the weekly tests per thousand
people, dated by each week's last day.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from lowreg4dvar.inputs.errors import InputError

from .fitting import fit
from .forecasting import forecast
from .library import SEIUR
from .reports import WEEK
from .weekly.cycling import Published
from .weekly.estimate import Fit

__all__ = [
    "blend",
    "cases_weight",
    "fit_published",
    "interval_rt",
    "robust_rt",
    "rolling_forecast",
    "testing_variance",
    "validation_errors",
]

_IDEAL_TESTS = 4.0  # κ in (5.24): tests a week per thousand people


def fit_published(
    series: pd.Series, population: float, *, observed: str | None = None, **options: Any
) -> Fit:
    """Fit a series week by week with the thesis's model (5.1), its daily Euler steps and its cycle.

    Args:
        observed: what the series counts. By default it is new reported cases, the flow into Ir. With
            ``"Ir"`` it is the people in that compartment.
        options: further arguments of ``seir.fit``.
    """
    model = SEIUR.having(observed=observed)
    return fit(series, population, model=model, cycling=Published(), scheme="euler", **options)


def _by_day(tests: pd.Series, dates: pd.Index) -> pd.Series:
    """Return the tests of the week in which each of these dates lies."""
    daily = tests.sort_index().reindex(dates, method="bfill", tolerance=pd.Timedelta(days=WEEK - 1))
    if not (daily > 0).all():
        raise InputError(
            f"the tests have no positive value for the week of {(daily > 0).idxmin():%Y-%m-%d}. Add one."
        )
    return daily


def testing_variance(tests: pd.Series, dates: pd.Index, sigma_pcr: float) -> pd.Series:
    """Return the variance (5.24) of each date's cases, which grows as the tests get fewer.

    Args:
        sigma_pcr: the cases' standard deviation under ideal testing. The thesis does not publish it.
    """
    return _IDEAL_TESTS / _by_day(tests, dates) * sigma_pcr**2


def cases_weight(tests: pd.Series, dates: pd.Index, steepness: float, midpoint: float) -> pd.Series:
    """Return the weight (5.27) of the fit to cases on each date, a logistic function of the tests.

    The thesis's a is ``−steepness``, and its b is ``midpoint``.
    """
    return expit(steepness * (_by_day(tests, dates) - midpoint))


def blend(cases: pd.Series, deaths: pd.Series, weight: pd.Series) -> pd.Series:
    """Return ``weight · cases + (1 − weight) · deaths``, on the dates that all three series have."""
    return (weight * cases + (1 - weight) * deaths).dropna()


def robust_rt(cases: Fit, deaths: Fit, tests: pd.Series) -> pd.DataFrame:
    """Return Rt from cases in the weeks with at least one test per thousand people, and else from deaths."""
    dates = cases.rt.index.intersection(deaths.rt.index)
    if dates.empty:
        raise InputError("the two fits share no week. End both series on the same weekday.")
    trusted = _by_day(tests, dates) >= 1
    chosen = [
        own.rt.loc[dates[rows]].assign(source=name)
        for own, rows, name in ((cases, trusted, "cases"), (deaths, ~trusted, "deaths"))
    ]
    return pd.concat(chosen).sort_index()


def interval_rt(result: Fit) -> pd.DataFrame:
    """Return Rt without depletion (5.28), with the band of Castro and De los Reyes (2025).

    That band is the formula in interval arithmetic on each parameter's 95% band.
    It ignores the parameters' correlation, and so is much wider than the posterior's own band.
    """
    if result.model.flows != SEIUR.flows:
        raise InputError("the interval band is written for the model SEIUR. Use the band in .rt for others.")
    fixed = {name: p.lower for name, p in result.model.parameters.items() if not p.free}
    low, mid, high = (
        result.parameters[column].unstack().assign(**fixed) for column in ("lower", "estimate", "upper")
    )

    def rt(own: pd.DataFrame, opposite: pd.DataFrame) -> pd.Series:
        share = own["reported"] + (1 - opposite["reported"]) * own["unreported_factor"]
        return own["transmission"] * own["infectious"] * share

    return pd.DataFrame({"rt_undepleted": rt(mid, mid), "lower": rt(low, high), "upper": rt(high, low)})


def rolling_forecast(
    series: pd.Series, population: float, origins: pd.DatetimeIndex, **options: Any
) -> pd.DataFrame:
    """Forecast the week after each origin, from ``fit_published`` on the series up to that origin.

    Returns:
        The ensemble's mean compartments, by date.
    """
    weeks = [
        forecast(fit_published(series[:origin], population, **options), WEEK).compartments
        for origin in origins
    ]
    return pd.concat(weeks)


def validation_errors(estimated: pd.Series, observed: pd.Series) -> dict[str, float]:
    """Compare two daily series in the two ways in which the thesis's Table 5.2 can be read.

    Returns:
        The ``ratio`` of their sums, which is the printed formula; and the ``relative_error``, the sum of the
        weekly absolute errors over the observed sum.
    """
    both = pd.DataFrame({"estimated": estimated, "observed": observed}).dropna()
    weekly = both.groupby(np.arange(len(both)) // WEEK).sum()
    gap = (weekly["estimated"] - weekly["observed"]).abs().sum()
    return {
        "ratio": weekly["estimated"].sum() / weekly["observed"].sum(),
        "relative_error": gap / weekly["observed"].abs().sum(),
    }

"""Forecasts by stochastic ensembles.

Each member starts from a draw of the fit's posterior, lets its parameters drift, and draws its flows and its
reports at random. The members' quantiles are the forecast's bands.
"""

import calendar
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lowreg4dvar.assim.counts import draw_counts
from lowreg4dvar.inputs.errors import InputError, choose

from .checks import Day, as_day
from .reports import WEEK
from .smooth.ahead import run_ahead
from .smooth.estimate import SmoothFit
from .weekly.ahead import run_weeks
from .weekly.estimate import Fit

#: The quantiles that the COVID-19 forecast hubs ask for.
LEVELS = np.round([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99], 3)
_MEMBERS = 1000  # after a smooth fit, so that 10 lie beyond the outermost of those quantiles


@dataclass(frozen=True)
class Forecast:
    """The result of ``forecast``: an ensemble's reports for the days after a series.

    Attributes:
        members: a row for each date of report and a column for each member.
        compartments: the members' mean, by the model's date.
        total: what the series had added up to before them.
        recent: like ``members``, the last week of the series, with what is missing or still to come drawn.
    """

    members: pd.DataFrame
    compartments: pd.DataFrame
    total: float
    recent: pd.DataFrame | None = field(default=None, repr=False)

    def scenarios(self) -> pd.DataFrame:
        """Return three courses of the cumulative count, as in Castro et al. (2021).

        The columns are ``optimistic`` and ``pessimistic``, the members that end lowest and highest, and the
        ``mean`` of all.
        """
        sums = self.total + self.members.cumsum()
        ends = sums.iloc[-1]
        return pd.DataFrame(
            {"optimistic": sums[ends.idxmin()], "mean": sums.mean(axis=1), "pessimistic": sums[ends.idxmax()]}
        )

    def daily(self) -> pd.DataFrame:
        """Return a table of each day's ``median`` report, and its 95% band from ``lower`` to ``upper``."""
        return self.members.quantile([0.5, 0.025, 0.975], axis=1).set_axis(["median", "lower", "upper"]).T

    def quantiles(
        self,
        location: str = "",
        *,
        target: str = "wk inc case",
        week_ends: str | None = None,
        reference_date: Day | None = None,
    ) -> pd.DataFrame:
        """Return the totals of each week that ends within the forecast, in the hubverse columns.

        A week that has begun adds its days so far to those that are forecast.

        Args:
            location: the hub's code for the region.
            target: the hub's name for what is forecast.
            week_ends: a weekday such as ``"saturday"``; by default that of the series' last day.
            reference_date: the end of the week whose horizon is 0; by default the last whole one.
        """
        last = self.members.index[0] - pd.Timedelta(days=1)
        origin = week_anchor(last, week_ends, reference_date)
        days = pd.concat([self.recent, self.members])
        tables = []
        for end in self.members.index[self.members.index.day_of_week == origin.day_of_week]:
            week = days[end - pd.Timedelta(days=WEEK - 1) : end]
            if len(week) < WEEK:
                raise InputError(
                    f"the week to {end:%Y-%m-%d} began before this forecast, which lacks those days."
                )
            columns = {
                "reference_date": origin,
                "target": target,
                "horizon": (end - origin).days // WEEK,
                "target_end_date": end,
                "location": location,
                "output_type": "quantile",
                "output_type_id": LEVELS,
                "value": np.quantile(week.sum(), LEVELS),
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def week_anchor(last: pd.Timestamp, week_ends: str | None, reference_date: Day | None) -> pd.Timestamp:
    """Return the reference date of a series that ends on ``last``, given the arguments of ``quantiles``."""
    weekdays = [day.name.lower() for day in calendar.Day]
    weekday = None if week_ends is None else weekdays.index(choose("week_ends", week_ends, weekdays))
    if reference_date is None:
        return last if weekday is None else last - pd.Timedelta(days=(last.day_of_week - weekday) % WEEK)
    origin = as_day("reference_date", reference_date)
    if weekday not in (None, origin.day_of_week):
        raise InputError(
            f"the reference date {origin:%Y-%m-%d} is a {origin.day_name()}, and the weeks end on another "
            "day. Give the last day of a week."
        )
    return origin


def completed_days(
    states: pd.DataFrame, dispersion: float, error: float, members: int, random: np.random.Generator
) -> pd.DataFrame:
    """Return members' counts for the last week of a fit's ``states``: those reported, and draws for the rest.

    Days before the first case have none.

    Args:
        error: the relative error that the counts still to come have in common.
    """
    week = states.iloc[-WEEK:]
    arrived = week.get("completeness", 1.0 * week["reported"].notna()).fillna(0.0)
    known = week.filter(["reported", "imported"]).sum(axis=1).to_numpy()
    to_come = np.outer(np.maximum(week["fitted"], 0) * (1 - arrived), random.lognormal(0, error, members))
    counts = pd.DataFrame(known[:, None] + draw_counts(to_come, dispersion, random), week.index)
    return counts.reindex(pd.date_range(end=week.index[-1], periods=WEEK), fill_value=0.0)


def forecast(
    fit: Fit | SmoothFit,
    days: int = 15,
    *,
    members: int | None = None,
    persistence: float | None = None,
    seed: int = 0,
) -> Forecast:
    """Forecast the reports after a fit, with an ensemble of the stochastic model (the thesis's (5.2)).

    After a smooth fit or a carried cycle, 1,000 members start from the posterior, their parameters drift, and
    their reports are as noisy as the series. After the published cycle, 80 start from the estimate, with the
    transmission perturbed by 2% (5.29), which leaves out most of the uncertainty.

    Args:
        fit: the result of ``fit``.
        days: how far ahead to forecast.
        members: the size of the ensemble.
        persistence: the share of log Rt that lasts from one week into the next. 1 keeps the present Rt, and
            0 returns to Rt = 1 at once. By default the forecast is calibrated on real outbreaks instead:
            growth fades sooner than decline, and a large wave slows itself.
        seed: of the random draws.

    Examples:
        >>> import seir
        >>> cases = seir.synthetic_outbreak([1.3] * 42)["cases"]
        >>> ahead = seir.forecast(seir.fit(cases, population=5e6), days=14, members=100)
        >>> ahead.daily().shape
        (14, 3)
    """
    if days < 1 or (members is not None and members < 2) or not 0 <= (persistence or 0) <= 1:
        raise InputError("a forecast needs at least 1 day and 2 members, and a persistence from 0 to 1.")
    random = np.random.default_rng(seed)
    dates = pd.date_range(fit.reports.last + pd.Timedelta(days=1), periods=days, name="date")
    if isinstance(fit, SmoothFit):
        reports, means = run_ahead(fit._recent, dates, members or _MEMBERS, persistence, random)
    else:
        reports, means = run_weeks(fit, days, members, persistence, random)
    compartments = pd.DataFrame(means, dates - pd.Timedelta(days=fit.lag), list(fit.model.compartments))
    late = fit.reports.completeness
    error = late.common_error if late else 0.0
    recent = completed_days(
        fit.states.shift(fit.lag, freq="D"), fit.dispersion or 0.0, error, len(reports[0]), random
    )
    return Forecast(pd.DataFrame(np.array(reports), dates), compartments, fit.reports.total, recent)

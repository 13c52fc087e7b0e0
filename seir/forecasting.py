"""Forecasts by stochastic ensembles."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError

from .reports import WEEK
from .smooth.ahead import run_ahead
from .smooth.estimate import SmoothFit
from .weekly.ahead import run_weeks
from .weekly.estimate import Fit

#: The quantiles that the COVID-19 forecast hubs ask for.
LEVELS = np.round([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99], 3)


@dataclass(frozen=True)
class Forecast:
    """An ensemble's reports for the days after a series.

    Attributes:
        members: a row for each date of report and a column for each member.
        compartments: the members' mean, by the model's date.
        total: what the series had added up to before them.
    """

    members: pd.DataFrame
    compartments: pd.DataFrame
    total: float

    def scenarios(self) -> pd.DataFrame:
        """Cumulative counts: the members that end lowest and highest, and the mean (Castro et al. 2021)."""
        sums = self.total + self.members.cumsum()
        ends = sums.iloc[-1]
        return pd.DataFrame(
            {"optimistic": sums[ends.idxmin()], "mean": sums.mean(axis=1), "pessimistic": sums[ends.idxmax()]}
        )

    def daily(self) -> pd.DataFrame:
        """Each day's median and 95% band."""
        return self.members.quantile([0.5, 0.025, 0.975], axis=1).set_axis(["median", "lower", "upper"]).T

    def quantiles(self, location: str = "") -> pd.DataFrame:
        """The totals of each whole week ahead, in the forecast hubs' (hubverse) columns."""
        origin, tables = self.members.index[0] - pd.Timedelta(days=1), []
        for horizon in range(1, len(self.members) // WEEK + 1):
            week = self.members.iloc[(horizon - 1) * WEEK : horizon * WEEK]
            columns = {
                "reference_date": origin,
                "target": "wk inc case",
                "horizon": horizon,
                "target_end_date": week.index[-1],
                "location": location,
                "output_type": "quantile",
                "output_type_id": LEVELS,
                "value": np.quantile(week.sum(), LEVELS),
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def forecast(
    fit: Fit | SmoothFit,
    days: int = 15,
    *,
    members: int | None = None,
    persistence: float | None = None,
    seed: int = 0,
) -> Forecast:
    """Run the stochastic model (5.2) on from the end of a fit.

    After a smooth fit or a carried cycle, 1,000 members start from the posterior, their parameters drift, and
    their reports are as noisy as the series. After the published cycle, 80 start from the estimate, with the
    transmission perturbed by 2% (5.29), which leaves out most of the uncertainty.

    Args:
        persistence: the share of log Rt that lasts from one week into the next. 1 keeps the present Rt, and
            0 returns to Rt = 1 at once. By default it follows from a smooth fit's memory, and the forecast
            of an erratic series leans toward its recent mean. After a carried cycle it is
            the share of growth that has lasted in the last twelve weeks of reports.
    """
    if days < 1 or (members is not None and members < 2) or not 0 <= (persistence or 0) <= 1:
        raise InputError("a forecast needs at least 1 day and 2 members, and a persistence from 0 to 1.")
    random = np.random.default_rng(seed)
    dates = pd.date_range(fit.reports.last + pd.Timedelta(days=1), periods=days, name="date")
    if isinstance(fit, SmoothFit):
        reports, means = run_ahead(fit, dates, members or 1000, persistence, random)
    else:
        reports, means = run_weeks(fit, days, members, persistence, random)
    compartments = pd.DataFrame(means, dates - pd.Timedelta(days=fit.lag), list(fit.model.compartments))
    return Forecast(pd.DataFrame(np.array(reports), dates), compartments, fit.reports.total)

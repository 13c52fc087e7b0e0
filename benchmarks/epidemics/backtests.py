"""Back-tests of the forecasts of weekly cases against a flat baseline, in twenty countries and in Ecuador.

Each forecast uses only the reports up to its origin, with the default settings. The truth is the week's sum
as it was reported, corrections and backlogs included.

The split of the countries was fixed before any forecast was scored. In alphabetical order, the first, third,
fifth … country may be used to choose anything, and the others only to report. An origin is every Saturday
from 6 June 2020 that leaves three weeks of data. A country's relative score is the sum of its weighted
interval scores over the baseline's. A group's is the geometric mean of those, so that the largest country
does not decide it. The data are Johns Hopkins CSSE's (CC BY 4.0).

In Ecuador's 24 provinces, an origin is every Friday from 1 May 2020 to 17 December 2021, and the score is the
ratio of the sums. ``seir.ecuador.CREDIT`` names the data's source.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import seir

from ..harness.benchmark import Benchmark, Figures, Row, public_data

_WEEKLY_STRIDE = 12  # the weekly method is slower, and takes every so many origins


@cache
def forecasts(group: str, method: str, tiny: bool) -> pd.DataFrame:
    """Return the scored forecasts of the group ``tuning``, ``held-out`` or ``ecuador``."""
    if group == "ecuador":
        public_data("ecuador-cases")
        counts = seir.ecuador.cases()
        cases = counts.frame
        people = counts.populations
        origins = pd.date_range("2020-05-01", "2021-12-17", freq="7D")
    else:
        cases = pd.read_csv(public_data("jhu") / "daily_cases.csv", index_col="date", parse_dates=True)
        cases = cases[sorted(cases)[["tuning", "held-out"].index(group) :: 2]]
        people = pd.read_csv(public_data("jhu") / "population.csv", index_col="region")["population"]
        origins = pd.date_range("2020-06-06", cases.index[-1] - pd.Timedelta(weeks=3), freq="7D")
    names = list(cases)[:1] if tiny else list(cases)
    origins = origins[-1:] if tiny else origins[:: _WEEKLY_STRIDE if method == "weekly" else 1]
    options = {"method": method, "horizons": 2 if group == "ecuador" else 3}
    work = (delayed(seir.backtest)(cases[name], float(people[name]), origins, **options) for name in names)
    return pd.concat(Parallel(n_jobs=1 if tiny else -1)(work), keys=names, names=["region"])


def scores(group: str, method: str, horizon: int | None, tiny: bool) -> Figures:
    """Return the scores at one horizon in weeks, or at all."""
    table = forecasts(group, method, tiny)
    table = table[table["horizon"] == horizon] if horizon else table
    regions = table.groupby("region")[["score", "baseline", "within_50"]].mean()
    ratios = regions["score"] / regions["baseline"]
    return {
        "forecasts": len(table),
        "score": float(np.exp(np.log(ratios).mean())),
        "pooled": float(table["score"].sum() / table["baseline"].sum()),
        **table[["within_50", "within_90", "fitted", "converged"]].mean().to_dict(),
        "regions_won": int((ratios < 1).sum()),
        "best": f"{ratios.min():.2f} ({ratios.idxmin()})",
        "worst": f"{ratios.max():.2f} ({ratios.idxmax()})",
        "least_within_50": f"{regions['within_50'].min():.0%} ({regions['within_50'].idxmin()})",
        "most_within_50": f"{regions['within_50'].max():.0%} ({regions['within_50'].idxmax()})",
    }


def july_forecasts(method: str, tiny: bool) -> Figures:
    """Forecast the cumulative cases on 17 July from 3 July, as Castro et al. (2021, Figure 5) did."""
    public_data("ecuador-cases")
    counts = seir.ecuador.cases()
    figures: Figures = {}
    for key, name in {"esmeraldas": "Esmeraldas", "santa_elena": "Santa Elena"}.items():
        past = counts.frame[name]["2020-06-06" if tiny else None : "2020-07-03"]
        people = counts.populations[name]
        if method == "published":
            last = seir.forecast(seir.thesis.fit_published(past, people, lag=5), 14).scenarios().iloc[-1]
            values = last[["mean", "optimistic", "pessimistic"]]
        else:
            ahead = seir.forecast(seir.fit(past, people, method=method), 14)
            values = (ahead.total + ahead.members.sum()).quantile([0.5, 0.025, 0.975])
        figures[key] = "{:,.0f} ({:,.0f} to {:,.0f})".format(*values)
    return figures


def _row(label: str, group: str, horizon: int | None = None, method: str = "smooth") -> Row:
    return Row(label, partial(scores, group, method, horizon), sampled=horizon == 1)


_BANDS = {"in the 50% band": "{within_50:.0%}", "in the 90% band": "{within_90:.0%}"}
COUNTRIES = Benchmark(
    "held-out countries",
    {"forecasts": "{forecasts}", "score / the baseline's": "{score:.2f}"} | _BANDS,
    {
        "week-1": _row("1 week ahead", "held-out", 1),
        "week-2": _row("2 weeks", "held-out", 2),
        "week-3": _row("3 weeks", "held-out", 3),
        "all": _row("all", "held-out"),
        "weekly": _row("all, by the weekly method on every twelfth origin", "held-out", method="weekly"),
        "tuning": _row("the tuning countries instead", "tuning"),
    },
)
PROVINCES = Benchmark(
    "ahead",
    {"forecasts": "{forecasts}", "score / the baseline's": "{pooled:.2f}"} | _BANDS,
    {
        "week-1": _row("1 week", "ecuador", 1),
        "week-2": _row("2 weeks", "ecuador", 2),
        "all": _row("both", "ecuador"),
        "weekly": _row("both, by the weekly method on every twelfth origin", "ecuador", method="weekly"),
    },
)
JULY_2020 = Benchmark(
    "our forecast",
    {"Esmeraldas": "{esmeraldas}", "Santa Elena": "{santa_elena}"},
    {
        "published": Row("by their method", partial(july_forecasts, "published")),
        "smooth": Row("smooth, with the 95% band", partial(july_forecasts, "smooth"), sampled=False),
        "weekly": Row("weekly, with the 95% band", partial(july_forecasts, "weekly"), sampled=False),
    },
)

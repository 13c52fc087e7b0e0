"""Rt from Germany's hospital admissions as they were known on eight days, against Rt from the later counts.

The days are 15 apart, so that they fall on all weekdays. Rt is compared from 4 to 14 days before each. The
later counts are those known on 30 September 2021, once up to the same day and once as a whole series.
The data are the Robert Koch Institute's, through the German nowcast hub and baselinenowcast (MIT).
"""

from functools import partial

import pandas as pd

import seir

from ..harness.benchmark import Benchmark, Figures, Row, public_data

POPULATION = 83e6
MODEL = seir.SEIR.having(latent=3, infectious=3)


def fitted(method: str, *, correct: bool = True, **cut: pd.Timestamp) -> seir.Fit | seir.SmoothFit:
    path = public_data("germany-admissions") / "by_report_date.csv"
    columns = {"date_column": "reference_date", "report_date_column": "report_date", "value_column": "count"}
    counts = seir.read_counts(path, **columns, **cut)
    late = counts.completeness["count"] if correct else None
    return seir.fit(counts.frame["count"], POPULATION, model=MODEL, method=method, completeness=late)


def compare(day: pd.Timestamp, method: str, whole: pd.Series) -> dict[str, float]:
    recent = slice(day - pd.Timedelta(days=14), day - pd.Timedelta(days=4))
    ours = fitted(method, as_of=day).rt[recent]
    later = fitted(method, end=day).rt["rt"][recent]
    plain = fitted(method, as_of=day, correct=False)
    row = {"rt": ours["rt"].iloc[-1], "later": later.iloc[-1], "uncorrected": plain.rt["rt"][recent].iloc[-1]}
    row["warned"] = bool(plain.reports.warnings())
    for name, theirs in {"same days": later, "whole": whole[ours.index]}.items():
        row[f"{name}: error"] = (ours["rt"] - theirs).abs().max()
        row[f"{name}: covered"] = theirs.between(ours["lower"], ours["upper"]).mean()
    return row


def over_days(method: str, tiny: bool) -> Figures:
    """Return the extremes and the means of ``compare`` over the days."""
    days = pd.date_range("2021-05-18", periods=1 if tiny else 8, freq="15D")
    whole = fitted("smooth", **({"end": days[0]} if tiny else {})).rt["rt"]
    table = pd.DataFrame([compare(day, method, whole) for day in days])
    shortfall = table["later"] - table["uncorrected"]
    return {
        "least_shortfall": shortfall.min(),
        "most_shortfall": shortfall.max(),
        "error": table["same days: error"].max(),
        "covered": table["same days: covered"].mean(),
        "whole_error": table["whole: error"].max(),
        "whole_covered": table["whole: covered"].mean(),
    }


LATE_REPORTS = Benchmark(
    "method",
    {
        "uncorrected Rt is too low by": "{least_shortfall:.2f} to {most_shortfall:.2f}",
        "largest error, against the same days": "{error:.2f}",
        "in the 95% band": "{covered:.0%}",
        "against the whole series": "{whole_error:.2f}",
        "in the band": "{whole_covered:.0%}",
    },
    {
        "smooth": Row("smooth", partial(over_days, "smooth")),
        "weekly": Row("weekly", partial(over_days, "weekly"), sampled=False),
    },
)

"""Rt from Germany's hospital admissions as they were known on eight days, against Rt from the later counts.

    python benchmarks/late_reports.py [--method smooth|weekly] [--first 2021-05-18]

The days are 15 apart, so that they fall on all weekdays. Rt is compared from 4 to 14 days before each. The
later counts are those known on 30 September 2021, once up to the same day and once as a whole series.
It reads germany-admissions in the folder LOWREG4DVAR_DATA.
"""

import argparse
import os
from pathlib import Path

import pandas as pd

import seir

POPULATION = 83e6
MODEL = seir.SEIR.having(latent=3, infectious=3)


def fitted(method: str, *, correct: bool = True, **cut: pd.Timestamp) -> seir.Fit | seir.SmoothFit:
    path = Path(os.environ["LOWREG4DVAR_DATA"], "germany-admissions/by_report_date.csv")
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--method", choices=["smooth", "weekly"], default="smooth")
    parser.add_argument("--first", default="2021-05-18")
    given = parser.parse_args()
    whole = fitted("smooth").rt["rt"]
    days = pd.date_range(given.first, periods=8, freq="15D")
    print(pd.DataFrame([compare(day, given.method, whole) for day in days], days).round(2).to_string())
    print("Data: Robert Koch Institute, through the German nowcast hub and baselinenowcast (MIT).")

"""Back-test 1- and 2-week forecasts of Ecuador's 24 provinces against a flat baseline.

    python benchmarks/forecast_backtest.py [--method smooth|weekly] [--jobs N]

An origin is every Friday from 1 May 2020 to 17 December 2021. Each forecast uses only the reports up to its
origin, with the default settings. The truth is the week's sum as it was reported, corrections and backlogs
included.
"""

import argparse

import pandas as pd
from joblib import Parallel, delayed

import seir

# Cumulative cases on 17 July 2020, as forecast on 3 July by Castro et al. (2021, Figure 5).
PUBLISHED = {"Esmeraldas": "2,672 (2,470 to 2,865)", "Santa Elena": "1,008 (974 to 1,072)"}


def scores(table: pd.DataFrame) -> pd.Series:
    relative = table["score"].sum() / table["baseline"].sum()
    return pd.Series(
        {
            "forecasts": len(table),
            "relative score": relative,
            **table[["within_50", "within_90", "fitted", "converged"]].mean(),
        }
    )


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--method", choices=["smooth", "weekly"], default="smooth")
parser.add_argument("--jobs", type=int, default=-1)
given = parser.parse_args()

counts = seir.ecuador.cases()
origins = pd.date_range("2020-05-01", "2021-12-17", freq="7D")
work = (
    delayed(seir.backtest)(counts.frame[name], people, origins, method=given.method)
    for name, people in counts.populations.items()
)
table = pd.concat(Parallel(n_jobs=given.jobs)(work), keys=counts.populations, names=["province"])
print(pd.concat([table.groupby("horizon").apply(scores), scores(table).to_frame("both").T]).round(3))
by_province = table.groupby("province").apply(scores)["relative score"]
print(f"Better than the baseline in {(by_province < 1).sum()} of 24 provinces.\n")

for name, published in PUBLISHED.items():
    past, people = counts.frame[name][:"2020-07-03"], counts.populations[name]
    ahead = seir.forecast(seir.fit(past, people, method=given.method), 14)
    ours = (ahead.total + ahead.members.sum()).quantile([0.5, 0.025, 0.975])
    theirs = seir.forecast(seir.thesis.fit_published(past, people, lag=5), 14).scenarios().iloc[-1]
    print(f"{name}, cumulative cases on 17 July 2020: {counts.frame[name][:'2020-07-17'].sum():,.0f}")
    print(f"  the paper's scenarios:           {published}")
    print(
        "  ours by the paper's method:      {mean:,.0f} ({optimistic:,.0f} to {pessimistic:,.0f})".format(
            **theirs
        )
    )
    print("  ours, {}, with 95% band:     {:,.0f} ({:,.0f} to {:,.0f})".format(given.method, *ours))
print(seir.ecuador.CREDIT)

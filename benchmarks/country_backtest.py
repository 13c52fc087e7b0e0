"""Back-test forecasts of weekly cases, 1 to 3 weeks ahead, in ten countries against a flat baseline.

    python benchmarks/country_backtest.py tuning|held-out [--method smooth|weekly] [--history 12] [--every 1]

``countries.py`` has the split and the origins. Each forecast uses only the reports up to its origin, with the
default settings. The truth is the week's sum as it was reported. It reads jhu in the folder LOWREG4DVAR_DATA.
"""

import argparse

import numpy as np
import pandas as pd
from countries import CREDIT, countries, origins
from joblib import Parallel, delayed

import seir


def scores(table: pd.DataFrame) -> pd.Series:
    sums = table.groupby("country")[["score", "baseline"]].sum()
    relative = {
        "forecasts": len(table),
        "relative score": np.exp(np.log(sums["score"] / sums["baseline"]).mean()),
        "pooled": sums["score"].sum() / sums["baseline"].sum(),
    }
    return pd.Series({**relative, **table[["within_50", "within_90", "fitted", "converged"]].mean()})


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("group", choices=["tuning", "held-out"])
parser.add_argument("--method", choices=["smooth", "weekly"], default="smooth")
parser.add_argument("--history", type=int, default=12, help="the weeks that each fit sees")
parser.add_argument("--every", type=int, default=1, help="the weeks between origins")
parser.add_argument("--jobs", type=int, default=-1)
given = parser.parse_args()

group = countries(given.group)
options = {"method": given.method, "history": given.history, "horizons": 3}
work = (
    delayed(seir.backtest)(cases, people, origins(cases)[:: given.every], **options)
    for cases, people in group.values()
)
table = pd.concat(Parallel(n_jobs=given.jobs)(work), keys=group, names=["country"])
by = {name: table.groupby(name).apply(scores) for name in ("country", "horizon")}
print(pd.concat([*by.values(), scores(table).to_frame("all").T]).round(3).to_string())
print(CREDIT)

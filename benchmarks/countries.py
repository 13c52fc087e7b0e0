"""The daily cases of twenty countries, and their split into ten for tuning and ten for reporting.

The rule was fixed before any forecast was scored. In alphabetical order, the first, third, fifth … country
may be used to choose anything, and the others only to report. An origin is every Saturday from 6 June 2020
that leaves three weeks of data. A country's relative score is the sum of its weighted interval scores over
the baseline's. A group's is the geometric mean of those, so that the largest country does not decide it.
"""

import os
from pathlib import Path

import pandas as pd

CREDIT = "Data: Johns Hopkins CSSE (CC BY 4.0)."


def countries(group: str) -> dict[str, tuple[pd.Series, float]]:
    """Return the cases and the population of each country of the group ``tuning`` or ``held-out``."""
    folder = Path(os.environ["LOWREG4DVAR_DATA"], "jhu")
    cases = pd.read_csv(folder / "daily_cases.csv", index_col="date", parse_dates=True)
    people = pd.read_csv(folder / "population.csv", index_col="region")["population"]
    names = sorted(cases)[["tuning", "held-out"].index(group) :: 2]
    return {name: (cases[name], float(people[name])) for name in names}


def origins(cases: pd.Series) -> pd.DatetimeIndex:
    return pd.date_range("2020-06-06", cases.index[-1] - pd.Timedelta(weeks=3), freq="7D")

"""375 Chinese cities in January 2020, compiled by Li, Chen, Song and Zhang (Li et al. 2020; Apache-2.0)."""

import pandas as pd

from lowreg4dvar.inputs.public import public_file
from lowreg4dvar.inputs.table import read_table

from ..tables import Counts
from .mobility import Mobility
from .tables import read_mobility

__all__ = ["CREDIT", "cases", "mobility"]

CREDIT = "Data: Li, Chen, Song and Zhang (Li et al., Science 2020)."
"""A line to print under a figure of these data."""
_DAY_ONE = "2020-01-10"


def _populations() -> dict[str, float]:
    table = read_table(public_file("china-li2020/pop.csv"), "City")
    return dict(zip(table.text("City").tolist(), table.numbers("Population").tolist(), strict=True))


def cases() -> Counts:
    """Return the cities' daily reported cases from 10 January to 8 February 2020, with their populations."""
    table = read_table(public_file("china-li2020/Incidence.csv"), "Date")
    populations = _populations()
    dates = pd.date_range(_DAY_ONE, periods=len(table.frame), name="date")  # the file's own are all alike
    return Counts(pd.DataFrame({city: table.numbers(city) for city in populations}, dates), populations)


def mobility() -> Mobility:
    """Return the travel between the cities from 10 January 2020 to the 23rd, when Wuhan was closed."""
    file = public_file("china-li2020/Mobility.csv")
    return read_mobility(file, _populations(), travellers_column="Mobility Index", day_one=_DAY_ONE)

"""Where a table has its dates: down a column, across the header, or nowhere.

Each layout ends as the same frame, with a row for each date and a column for each region.
"""

from typing import Any

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.dates import is_date, is_week
from lowreg4dvar.inputs.errors import InputError, listing
from lowreg4dvar.inputs.table import Table
from lowreg4dvar.inputs.timegrid import Moment, as_times


def dates_down(
    table: Table, dates: pd.DatetimeIndex, regions: np.ndarray | None, names: list[str], blamed: str
) -> pd.DataFrame:
    """Return the counts of a table whose dates run down a column.

    The result has the columns ``names``; or, with ``regions``, one for each region that the rows name. An
    error about a repeated date names the column ``blamed``.
    """
    values = pd.DataFrame({name: table.measured(name, counts=True, by=regions) for name in names}, dates)
    if regions is not None:
        frame = once(table, values.set_axis([dates, regions]), blamed)
        return frame[names[0]].unstack()[list(dict.fromkeys(regions))]
    hint = ""
    if len(dates) > 2 and dates.nunique() == 1:
        hint = (
            f" If the rows are consecutive days, date the first: {table.naming('first_date', '2020-01-10')}."
        )
    elif len(names) == 1:
        hint = f" If there are several regions, name their column: {table.naming('region_column', 'region')}."
        hint += f" If rows differ in their date of report, {table.naming('report_date_column', 'reported')}."
    return once(table, values, blamed, hint)


def consecutive_days(table: Table, first: Moment, regions: np.ndarray) -> pd.DatetimeIndex:
    """Return the dates of a table that has none: each region's rows are the days from ``first`` on."""
    if not isinstance(start := as_times(first)[0], pd.Timestamp):
        raise InputError(f"{table.naming('first_date', first)} is no date. Write it as 2020-01-10.")
    gaps = np.diff(table.frame.index, prepend=table.frame.index[0]) > 1
    if gaps.any() and not table.options.skip_rows:
        table.refuse(
            gaps,
            table.frame.columns[0],
            "follows an empty row. Write NA for a day without a count, or remove it.",
        )
    elapsed = pd.Series(regions).groupby(regions, dropna=False).cumcount()
    return pd.DatetimeIndex(start.tz_localize(None).normalize() + pd.to_timedelta(elapsed, unit="D"))


def once(table: Table, values: pd.DataFrame, column: str, hint: str = "") -> pd.DataFrame:
    """Return the values with one row for each key of the index.

    A copy of a row is left out. Other repeats are refused, unless the option ``repeats`` settles them.
    """
    rule = table.options.repeats
    repeats = values.index.duplicated()
    if not repeats.any():
        return values
    if rule is None:
        table.refuse(
            repeats & ~table.frame.duplicated().to_numpy(),
            column,
            f"appears twice. Keep one row with {table.naming('repeats', 'last')}, or add them up with "
            f"{table.naming('repeats', 'all')}.{hint}",
        )
        table.note(f"copies of earlier rows are left out: {listing(table.frame.index[repeats])}.")
    if rule == "all":
        return values.groupby(level=list(range(values.index.nlevels)), sort=False).sum(min_count=1)
    return values[~values.index.duplicated(rule or "first")]


def region_columns(table: Table, others: list[Any]) -> list[str]:
    """Return the headers of a wide table's columns of counts, which are all but the ``others``."""
    names = [name for name in table.frame if name not in others]
    numeric = [name for name in names if table.is_numeric(name)]
    if not numeric:
        raise InputError(f"{table.name}: no column beside the dates has counts. Add them.")
    if unused := [name for name in names if name not in numeric and not table.blank(name).all()]:
        table.note(f"the columns {listing(unused)} have no counts, and are not used.")
    return [
        name for name in names if name in numeric or (name not in unused and not name.startswith("column "))
    ]


class _Headers(Table):
    """A table's headers as the cells of one column, so that their dates are read like any others."""

    def refuse(self, bad: np.ndarray, column: str, problem: str) -> None:
        if bad.any():
            raise InputError(f"{self.name}: the header {self.frame[column][bad].iloc[0]!r} {problem}")

    def skipping(self, bad: np.ndarray) -> str:
        return self.choosing({"unused": next(iter(self.frame["header"][bad]), "")})


def dates_across(
    table: Table, regions: np.ndarray, column: str, population: Any
) -> tuple[pd.DataFrame, bool]:
    """Return the counts of a table whose headers are dates, and whether those name weeks."""
    names = [name for name in table.frame if name not in (column, population)]
    dated = [name for name in names if is_date(name) or name[:1].isdigit()]
    if not dated and table.options.time_format:
        dated = [name for name in names if any(map(str.isdigit, name))]
    if not dated:
        raise InputError(
            f"{table.name}: the headers {listing(names, 3)} are no dates. Give their form, "
            f"as in {table.naming('date_format', '%d/%m/%Y')}, or their row: {table.naming('header', 1)}."
        )
    if unused := [name for name in names[names.index(dated[0]) :] if name not in dated]:
        table.note(f"the columns {listing(unused)} are no dates, and are not used.")
    cells = pd.DataFrame({"header": dated}, dtype=object)
    headers = _Headers(cells, table.name, notes=table.notes, options=table.options, naming=table.naming)
    dates = headers.days("header", "date_format")
    headers.refuse(dates.duplicated(), "header", "is the same day as an earlier one. Keep one column.")
    headers.refuse_strays("header", dates, lambda: np.zeros(len(dates), np.intp), counts=True)
    counts = np.column_stack([table.with_gaps(name, counts=True) for name in dated])
    for row, series in enumerate(counts):
        table.refuse_markers(series, lambda index, row=row: (row, dated[index]), counts=True)
    values = pd.DataFrame(counts, regions, dates)
    return once(table, values, column).T, is_week(dated[0])

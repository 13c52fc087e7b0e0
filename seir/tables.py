"""Counts by date and region, from long and wide tables."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError, listing
from lowreg4dvar.inputs.table import Table, TableSource, read_table


@dataclass(frozen=True)
class Counts:
    """A table's series.

    Attributes:
        frame: a row for each date and a column for each region, with NaN where nothing was reported.
        populations: by region, where the table has them.
        notes: what the reader left out or had to settle.
    """

    frame: pd.DataFrame
    populations: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def read_counts(
    source: TableSource,
    *,
    date_column: str = "date",
    value_column: str = "cases",
    region_column: str | None = None,
    population_column: str | None = None,
    date_format: str | None = None,
    wide: bool = False,
) -> Counts:
    """Read a long table, with a row for each date and perhaps each region, or a wide one.

    With ``wide``, a table with a ``region_column`` has a column for each date, and one without has a
    column for each region. ``date_format`` is a ``strptime`` format, for dates that are not in ISO form.
    """
    table = read_table(source, region_column if wide and region_column else date_column, "the counts")
    regions = table.text(region_column) if region_column else np.full(len(table.frame), value_column)
    if region_column:
        table.refuse(regions == "", region_column, "is no region. Fill it in, or remove the row.")
    if wide and region_column:
        frame = _dates_across(table, regions, region_column, date_format)
    else:
        dates = table.times(date_column, date_format, "date_format")
        if not isinstance(dates, pd.DatetimeIndex):
            raise InputError(f"{table.name}: '{date_column}' holds numbers. Give dates, or a date_format.")
        dates = dates.tz_localize(None).normalize()
        rows = pd.MultiIndex.from_arrays([dates, regions])
        hint = "" if region_column or wide else " If the table has several regions, name their column."
        table.refuse(rows.duplicated(), date_column, f"appears twice. Keep one row.{hint}")
        if wide:
            columns = [name for name in table.frame if name != table.find(date_column)]
            frame = pd.DataFrame({name: _counts(table, name) for name in columns}, dates)
        else:
            frame = pd.Series(_counts(table, value_column), rows).unstack()[list(dict.fromkeys(regions))]
    populations = {}
    if population_column:
        populations = pd.Series(_counts(table, population_column)).groupby(regions).first().dropna().to_dict()
    frame = frame.sort_index().rename_axis(index="date").rename(columns=str)
    return Counts(frame, populations, tuple(table.notes))


def _counts(table: Table, column: str) -> np.ndarray:
    """The column's numbers. If all its fractions look like 1.500, they may well be thousands."""
    values, cells = table.numbers(column), pd.Series(table.text(column))
    marked = cells.str.contains("[.,]").to_numpy()
    if cells[marked].str.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}").all():
        table.refuse(marked, column, "may have a thousands mark. Remove it, or write a fourth decimal.")
    return values


def _dates_across(
    table: Table, regions: np.ndarray, region_column: str, date_format: str | None
) -> pd.DataFrame:
    table.refuse(pd.Index(regions).duplicated(), region_column, "appears twice. Keep one row.")
    headers = table.frame.columns
    dates = pd.to_datetime(headers, format=date_format or "ISO8601", errors="coerce")
    unread = [name for name in headers[dates.isna()] if name[0].isdigit()]
    if unread or dates.isna().all():
        raise InputError(
            f"{table.name}: the headers {listing(unread or headers, 3)} are not dates that can be read. "
            "Give their form, such as date_format = '%d/%m/%Y'."
        )
    return pd.DataFrame([_counts(table, name) for name in headers[dates.notna()]], dates.dropna(), regions)

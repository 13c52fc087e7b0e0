"""Reading a ``Mobility`` from a table of trips."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lowreg4dvar.inputs.errors import InputError, suggestion
from lowreg4dvar.inputs.spellings import one_spelling, spelt_as
from lowreg4dvar.inputs.table import Table, TableSource, read_table
from lowreg4dvar.inputs.table_file import TableFile
from lowreg4dvar.optim.space import Array

from ..checks import Day, as_day
from ..tables import chosen_column
from .mobility import Mobility


def read_mobility(
    source: TableSource,
    regions: Iterable[str] | None = None,
    *,
    origin_column: str = "origin",
    destination_column: str = "destination",
    day_column: str | None = "day",
    travellers_column: str = "travellers",
    day_one: Day | None = None,
    date_format: str | None = None,
    **options: Any,
) -> Mobility:
    """Read a table with a row for each origin, destination and day. A pair with no row has no travel.

    Args:
        source: a text file, a workbook, a data frame or a ``TableFile``.
        regions: the names that may appear, such as the keys of the populations; by default those that do.
            Case and accents do not matter.
        origin_column: the column of the region that the travellers leave.
        destination_column: the column of the region that they reach.
        day_column: the column of dates or numbered days; None for a table that holds on every day.
        travellers_column: the column of their number.
        day_one: the date of day 1, where the days are numbered.
        date_format: a ``strptime`` format, for dates whose form is not recognised.
        options: the others of docs/tables.md, such as ``decimal``, ``date_order`` and ``repeats``.
    """
    file = TableFile.of(source, **{"time_format": date_format} | options)
    table = read_table(file, origin_column, "the mobility", option="origin_column")
    if day_column:
        undated = f" If the table holds on every day, set {table.naming('day_column', None)}."
        day_column = chosen_column(table, day_column, "day_column", undated)
        table = table.with_times(day_column)
    ends = [table.pick(origin_column), chosen_column(table, destination_column, "destination_column")]
    names, origin, destination = _routes(table, ends, regions)
    travellers_column = chosen_column(table, travellers_column, "travellers_column")
    travellers = table.measured(travellers_column, counts=True)
    table.refuse(~(travellers >= 0), travellers_column, "is no number of travellers. Write 0 or more.")
    days = _days(table, day_column, day_one) if day_column else pd.Index(0 * origin)
    keys = pd.MultiIndex.from_arrays([days, origin, destination])
    rule = table.options.repeats
    if rule is None:
        table.refuse(
            keys.duplicated(),
            ends[1],
            f"appears twice for this origin{' and day' if day_column else ''}. Keep one row with "
            f"{table.naming('repeats', 'last')}, or add them up with {table.naming('repeats', 'all')}.",
        )
    elif rule != "all":
        travellers = np.where(keys.duplicated(rule), 0, travellers)
    notes = list(table.notes)
    leaves = origin != destination
    if not leaves.all():
        notes.append(f"{table.name}: {np.sum(~leaves)} rows stay within a region, and so move nobody.")

    def matrix(rows: np.ndarray) -> sparse.coo_array:
        rows = rows & leaves
        return sparse.coo_array((travellers[rows], (destination[rows], origin[rows])), (len(names),) * 2)

    if not day_column:
        return Mobility(tuple(names), usual=matrix(leaves), notes=tuple(notes))
    return Mobility(tuple(names), {day: matrix(days == day) for day in days.unique()}, notes=tuple(notes))


def _routes(table: Table, ends: list[str], regions: Iterable[str] | None) -> tuple[pd.Index, Array, Array]:
    """Return the regions, and the place among them of each row's origin and of its destination."""
    cells = np.concatenate([table.text(column) for column in ends])
    labels = pd.Categorical(cells, pd.unique(cells))
    if regions is None:
        labels = one_spelling(table, labels)
    names = labels.categories if regions is None else pd.Index(list(regions))
    spelt = np.asarray(spelt_as(labels, names.unique()), dtype=object)
    for column, own in zip(ends, spelt.reshape(2, -1), strict=True):
        table.refuse(own == "", column, "is no region. Fill it in, or remove the row.")
        if (unknown := ~pd.Index(own).isin(names)).any():
            table.refuse(unknown, column, f"is not a known region. {suggestion(own[unknown][0], names)}")
    origin, destination = names.unique().get_indexer(spelt).reshape(2, -1)
    return names, origin, destination


def _days(table: Table, column: str, day_one: Day | None) -> pd.DatetimeIndex:
    numbers = None
    numbered = table.holds_numbers(column) or (day_one is not None and table.is_numeric(column))
    if table.options.time_format is None and numbered:
        numbers = table.numbers(column)
    if numbers is None or numbers.min() > 1e7:  # as in 20200110
        if day_one is not None:
            raise InputError(
                f"{table.name}: '{column}' holds dates already. Leave out {table.naming('day_one', day_one)}."
            )
        return table.days(column, "date_format")
    spreadsheet = f"For a spreadsheet's days set {table.naming('date_format', 'excel')}."
    if day_one is None:
        raise InputError(
            f"{table.name}: '{column}' holds numbers. Give the date of day 1, as in "
            f"{table.naming('day_one', '2020-01-10')}. {spreadsheet}"
        )
    table.refuse(
        (numbers % 1 != 0) | (abs(numbers) > 20_000),
        column,
        f"is not the number of a day. Count whole days from 1. {spreadsheet}",
    )
    return as_day("the date of day 1", day_one) + pd.to_timedelta(numbers - 1, unit="D")

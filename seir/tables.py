"""Counts by date and region, from long and wide tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.dates import is_week
from lowreg4dvar.inputs.errors import InputError, listing, suggestion
from lowreg4dvar.inputs.spellings import one_spelling
from lowreg4dvar.inputs.table import Table, read_table
from lowreg4dvar.inputs.table_file import TableFile, TableSource
from lowreg4dvar.inputs.text import folded
from lowreg4dvar.inputs.timegrid import Moment

from .count_layouts import consecutive_days, dates_across, dates_down, region_columns
from .kinds import Stated, settle_kind
from .reports import Kind


@dataclass(frozen=True)
class Counts:
    """A table's series.

    Attributes:
        frame: a row for each date and a column for each region, with NaN where nothing was reported.
        populations: by region, where the table has them.
        notes: what the reader left out or had to settle.
        kind: what to fit them as.
    """

    frame: pd.DataFrame
    populations: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    kind: Kind = "daily"


def read_counts(
    source: TableSource,
    *,
    date_column: str | int = "date",
    value_column: str | int = "cases",
    region_column: str | int | None = None,
    population_column: str | int | None = None,
    date_format: str | None = None,
    wide: bool = False,
    first_date: Moment | None = None,
    region: str | Sequence[str] | None = None,
    kind: Stated = None,
    **options: Any,
) -> Counts:
    """Read a long table, with a row for each date and perhaps each region, or a wide one.

    Columns are chosen by name or by number.

    Args:
        date_format: a ``strptime`` format, for dates whose form is not recognised.
        wide: with a ``region_column`` there is a column for each date, and without, one for each region.
        first_date: the rows of each region are consecutive days from this one, whatever dates they have.
        region: keep only these. Case and accents do not matter.
        kind: check that they are daily, weekly or cumulative. ``"auto"`` asks unless it is plain.
        options: the others of docs/tables.md, such as ``decimal``, ``date_order`` and ``missing``.
    """
    file = TableFile.of(source, **{"time_format": date_format} | options)
    across = bool(wide and region_column)
    if across and first_date:
        raise InputError(f"The dates are in the header. Leave out {file.naming('first_date', first_date)}.")
    if across:
        table = read_table(file, region_column or "", "the counts", option="region_column")
    elif first_date and not wide:
        table = read_table(file, value_column, "the counts", option="value_column")
    else:
        table = read_table(file, date_column, "the counts", option="date_column")
        dated = table.pick(date_column)
        table = table if first_date else table.with_times(dated)
    placed = chosen_column(table, region_column, "region_column") if region_column else ""
    peopled = chosen_column(table, population_column, "population_column") if population_column else ""
    names = [] if wide else [chosen_column(table, value_column, "value_column")]
    title = "".join(names) if str(value_column).isdecimal() else str(value_column)
    regions = _regions(table, placed) if placed else np.full(len(table.frame), title, dtype=object)

    if across:
        frame, weeks = dates_across(table, regions, placed, peopled)
    else:
        names = names or region_columns(table, [dated, peopled])
        dates = (
            consecutive_days(table, first_date, regions) if first_date else table.days(dated, "date_format")
        )
        if not first_date:
            table.refuse_strays(dated, dates, lambda: pd.factorize(regions)[0], counts=True)
        weeks = not first_date and is_week(table.labels(dated)[0])
        frame = dates_down(
            table, dates, regions if placed else None, names, names[0] if first_date else dated
        )
        frame = frame if wide or placed else frame.set_axis([title], axis=1)
    frame = _select(table, frame.sort_index().rename_axis(index="date").rename(columns=str), region)
    people = _populations(table, peopled, regions) if peopled else {}
    settled = settle_kind(frame, kind, table, weeks=weeks or "%V" in (table.options.time_format or ""))
    return Counts(frame, people, tuple(table.notes), settled)


def chosen_column(table: Table, column: str | int, option: str, hint: str = "") -> str:
    """The header that an ``option`` asks for, by name or number."""
    if not str(column).isdecimal() and str(column) not in table:
        raise InputError(
            f"{table.name}: has no column '{column}'. {suggestion(column, table.frame.columns)} "
            f"Choose it by its name or number, as in {table.naming(option, table.frame.shape[1])}.{hint}"
        )
    return table.pick(column)


def _regions(table: Table, column: str) -> np.ndarray:
    """Each row's, in the commonest of its spellings with or without capitals and accents."""
    labels = table.labels(column)
    table.refuse(labels == "", column, "is no region. Fill it in, or remove the row.")
    return np.asarray(one_spelling(table, labels), dtype=object)


def _populations(table: Table, column: str, regions: np.ndarray) -> dict[str, float]:
    """Each region's first."""
    given = pd.Series(table.measured(column, counts=True, by=regions), regions).dropna().groupby(level=0)
    first, least, most = given.first(), given.min(), given.max()
    if differing := [
        f"{name} {first[name]:,.0f} (of {least[name]:,.0f} to {most[name]:,.0f})"
        for name in first.index[least < most]
    ]:
        table.note(
            f"'{column}' differs between a region's rows, and the first is used: {listing(differing)}."
        )
    return first.to_dict()


def _select(table: Table, frame: pd.DataFrame, wanted: str | Sequence[str] | None) -> pd.DataFrame:
    spellings = {folded(name): name for name in frame} | {name: name for name in frame}
    chosen = []
    for name in [wanted] if isinstance(wanted, str) else wanted or ():
        if name not in spellings and folded(name) not in spellings:
            raise InputError(
                f"{table.name}: nothing matches {table.naming('region', name)}. {suggestion(name, frame)}"
            )
        chosen.append(spellings.get(name) or spellings[folded(name)])
    return frame[list(dict.fromkeys(chosen))] if chosen else frame

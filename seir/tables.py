"""Counts by date and region, from long and wide tables.

``lowreg4dvar.inputs`` finds the table in its file and reads its cells. This module knows the layouts of
epidemic data, and settles what kind of counts they are and what a day without one means.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.dates import is_week
from lowreg4dvar.inputs.errors import InputError, choose, listing, suggestion
from lowreg4dvar.inputs.spellings import one_spelling
from lowreg4dvar.inputs.table import Table, read_table
from lowreg4dvar.inputs.table_file import TableFile, TableSource
from lowreg4dvar.inputs.text import folded
from lowreg4dvar.inputs.timegrid import Moment

from .checks import Day, as_day
from .count_layouts import consecutive_days, dates_across, dates_down, region_columns
from .events import imported_header, read_events
from .kinds import Stated, settle_kind
from .reporting.absent import READINGS, Absent, describe_absent, infer_absent
from .reporting.completeness import Completeness
from .reports import WEEK, Kind


@dataclass(frozen=True)
class Counts:
    """The result of ``read_counts``: a table's series by region, and what is known of how to fit them.

    Attributes:
        frame: a row for each date and a column for each region, with NaN where nothing was reported.
        populations: by region, where the table has them.
        notes: what the reader left out or had to settle.
        kind: ``"daily"``, ``"cumulative"`` or ``"weekly"``, for the argument of ``fit``.
        absent: by region, what its days without a count stand for, where that is not simply missing.
        completeness: by region, where the table has dates of report.
        imported: like ``frame``, the part of the counts that was infected elsewhere, where the table has it.
    """

    frame: pd.DataFrame
    populations: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    kind: Kind = "daily"
    absent: dict[str, Absent] = field(default_factory=dict)
    completeness: dict[str, Completeness] = field(default_factory=dict)
    imported: pd.DataFrame | None = None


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
    absent: Absent | Literal["auto"] | None = None,
    line_list: bool = False,
    report_date_column: str | int | None = None,
    as_of: Day | None = None,
    imported_column: str | int | None = None,
    start: Day | None = None,
    end: Day | None = None,
    **options: Any,
) -> Counts:
    """Read epidemic counts from a file or a data frame.

    A long table has a row for each date, and perhaps each region. A wide one has a column for each region or
    each date.

    Columns are chosen by name or by number.

    Args:
        source: a text file, a workbook, a data frame or a ``TableFile``.
        date_column: the column of dates.
        value_column: the column of counts.
        region_column: the column of regions' names, in a table of several regions.
        population_column: the column of their populations.
        date_format: a ``strptime`` format, for dates whose form is not recognised.
        wide: with a ``region_column`` there is a column for each date, and without, one for each region.
        first_date: the rows of each region are consecutive days from this one, whatever dates they have.
        region: keep only these, whatever faults the others have. Case and accents do not matter.
        kind: check that they are daily, weekly or cumulative. ``"auto"`` asks unless it is plain.
        absent: as in ``fit``. ``"auto"`` infers it for each region, and asks if the counts leave a doubt.
        line_list: each row is one case, and a day without a row had none.
        report_date_column: each row has the cases of one date that one report added. With the kind
            ``"cumulative"`` it has that date's total as known by then. The completeness is estimated.
        as_of: leave out the reports after this day.
        imported_column: how many of a row's cases were infected elsewhere; in a line list, whether it was.
        start, end: the first and the last date to keep.
        options: the others of docs/tables.md, such as ``decimal``, ``date_order`` and ``missing``.

    Examples:
        >>> import pandas as pd
        >>> table = pd.DataFrame({"date": ["2020-03-01", "2020-03-02", "2020-03-03"], "cases": [3, 5, 4]})
        >>> read_counts(table).frame["cases"].tolist()
        [3.0, 5.0, 4.0]
    """
    file = TableFile.of(source, **{"time_format": date_format} | options)
    layout = _Layout(
        date_column=date_column,
        value_column=None if wide or line_list else value_column,
        region_column=region_column,
        population_column=population_column,
        report_date_column=report_date_column,
        imported_column=imported_column,
        wide=wide,
        first_date=first_date,
        line_list=line_list,
        wanted=[region] if isinstance(region, str) else list(region or ()),
        kind=choose("kind", kind, [None, "auto", "daily", "cumulative", "weekly"]),
        absent=choose("absent", absent, [None, "auto", *READINGS]),
        as_of=None if as_of is None else as_day("as_of", as_of),
        start=None if start is None else as_day("start", start),
        end=None if end is None else as_day("end", end),
    )
    layout.refuse_contradictions(file)
    table = layout.open(file)
    if not (region_column and layout.wanted):
        return layout.counts(table)
    regions = _regions(table, chosen_column(table, region_column, "region_column"))
    own = np.isin(regions, _chosen(table, list(map(str, dict.fromkeys(regions))), layout.wanted))
    try:
        return layout.counts(table.only(own))
    except InputError as fault:
        try:  # the other regions' rows may show how its dates or numbers are written
            return layout.counts(table)
        except InputError:
            raise fault from None


@dataclass(frozen=True, kw_only=True)
class _Layout:
    """The arguments of ``read_counts``, and the steps of reading with them."""

    date_column: str | int
    value_column: str | int | None
    region_column: str | int | None
    population_column: str | int | None
    report_date_column: str | int | None
    imported_column: str | int | None
    wide: bool
    first_date: Moment | None
    line_list: bool
    wanted: list[str]
    kind: Stated
    absent: Absent | Literal["auto"] | None
    as_of: pd.Timestamp | None
    start: pd.Timestamp | None
    end: pd.Timestamp | None

    @property
    def across(self) -> bool:
        return bool(self.wide and self.region_column)

    def refuse_contradictions(self, file: TableFile) -> None:
        def name(option: str) -> str:
            return file.naming(option, "").split()[0].partition("=")[0]

        if self.across and self.first_date:
            raise InputError(
                f"The dates are in the header. Leave out {file.naming('first_date', self.first_date)}."
            )
        exclusive = {
            "wide": ["line_list", "report_date_column", "imported_column"],
            "first_date": ["line_list", "report_date_column"],
        }
        for option, others in exclusive.items():
            for other in others:
                if getattr(self, option) and getattr(self, other):
                    raise InputError(
                        f"{name(other)} needs a long table with dates. Leave out {name(option)}."
                    )
        if self.line_list and self.kind == "cumulative":
            raise InputError(f"A line list has no running totals. Leave out {name('kind')}.")
        if (self.line_list or self.report_date_column) and self.absent in ("missing", "next"):
            raise InputError(f"In such a table a day without a row had no case. Leave out {name('absent')}.")
        if self.as_of and not self.report_date_column:
            raise InputError(f"{name('as_of')} needs the dates of report. Give {name('report_date_column')}.")

    def open(self, file: TableFile) -> Table:
        if self.across:
            return read_table(
                file, self.region_column or "", "the counts", option="region_column", needed=self._ours
            )
        if self.first_date and self.value_column:
            return read_table(file, self.value_column, "the counts", option="value_column", needed=self._ours)
        table = read_table(file, self.date_column, "the counts", option="date_column", needed=self._ours)
        if self.first_date:
            return table
        dated = table.pick(self.date_column)
        if table.options.undated is None:
            table = table.only(self._ours(table) | ~table.blank(dated))
        return table.with_times(dated)

    def _ours(self, table: Table) -> np.ndarray:
        """Tell which rows may be of a wanted region."""
        if not (self.wanted and self.region_column and str(self.region_column) in table):
            return np.ones(len(table.frame), dtype=bool)
        labels = table.labels(table.pick(self.region_column))
        wanted = ["", *map(folded, self.wanted)]
        return np.isin([folded(str(label)) for label in labels.categories], wanted)[labels.codes]

    def column(self, table: Table, option: str, hint: str = "") -> str:
        """Return the header that one of the options asks for, or an empty string if it is not given."""
        column = getattr(self, option)
        return chosen_column(table, column, option, hint) if column else ""

    def counts(self, table: Table) -> Counts:
        placed = self.column(table, "region_column")
        peopled = self.column(table, "population_column")
        counted = self.column(
            table, "value_column", f" If each row is a case, {table.naming('line_list', True)}."
        )
        title = counted if str(self.value_column).isdecimal() else str(self.value_column or "cases")
        regions = _regions(table, placed) if placed else np.full(len(table.frame), title, dtype=object)
        if self.line_list or self.report_date_column:
            counts = self._events(table, regions, counted)
        else:
            counts = self._series(table, regions, placed, peopled, counted)
        people = _populations(table, peopled, regions) if peopled else {}
        return replace(counts, populations=people, notes=tuple(table.notes))

    def _events(self, table: Table, regions: np.ndarray, counted: str) -> Counts:
        imported = self.column(table, "imported_column")
        dated = table.pick(self.date_column)
        events = read_events(
            table,
            regions,
            dated=dated,
            reported=self.column(table, "report_date_column"),
            counted=counted,
            imported=imported,
            kind=self.kind,
            as_of=self.as_of,
        )
        if self.kind == "weekly" and not events.weekly:
            raise InputError(
                f"{table.name}: its dates are not weeks apart. Leave out {table.naming('kind', 'weekly')}."
            )
        if events.weekly and self.kind != "weekly":
            table.note("the dates are whole weeks apart, and are taken as the last days of weekly sums.")
        return Counts(
            self._within(table, events.counts("cases", self.end)),
            kind="weekly" if events.weekly else "daily",
            completeness=events.completeness(table),
            imported=self._within(table, events.counts("imported", self.end)) if imported else None,
        )

    def _series(self, table: Table, regions: np.ndarray, placed: str, peopled: str, counted: str) -> Counts:
        imported = None
        listed = None
        if self.across:
            frame, weeks = dates_across(table, regions, placed, peopled)
        else:
            dated = "" if self.first_date and counted else table.pick(self.date_column)
            if self.first_date:
                dates = consecutive_days(table, self.first_date, regions)
            else:
                dates = table.days(dated, "date_format")
                table.refuse_strays(dated, dates, lambda: pd.factorize(regions)[0], counts=True)
            weeks = not self.first_date and is_week(table.labels(dated)[0])

            def down(names: list[str]) -> pd.DataFrame:
                blamed = names[0] if self.first_date else dated
                found = dates_down(table, dates, regions if placed else None, names, blamed)
                return found if self.wide or placed else found.set_axis([regions[0]], axis=1)

            frame = down(
                [counted] if counted else _chosen(table, region_columns(table, [dated, peopled]), self.wanted)
            )
            if self.imported_column:
                imported = self._within(
                    table, down([imported_header(table, self.column(table, "imported_column"))])
                )
            listed = dates.groupby(regions) if placed else None
        frame = self._within(table, frame)
        weeks = weeks or "%V" in (table.options.time_format or "")
        kind = settle_kind(frame, self.kind, table, weeks=weeks, spaced=self.absent in ("next", "zero"))
        readings = {
            name: self._absent(table, own[own.index.isin(listed[name])] if listed else own, kind)
            for name, own in frame.items()
        }
        absent: dict[str, Absent] = {
            name: reading for name, reading in readings.items() if reading != "missing"
        }
        return Counts(frame, kind=kind, absent=absent, imported=imported)

    def _within(self, table: Table, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the wanted regions on the wanted dates, in order."""
        frame = frame.sort_index().rename_axis(index="date").rename(columns=str)
        kept = frame.loc[self.start : self.end, _chosen(table, list(frame), self.wanted)]
        if kept.empty:
            raise InputError(
                f"{table.name}: its dates run from {frame.index[0]:%Y-%m-%d} to {frame.index[-1]:%Y-%m-%d}, "
                "and none lies between the start and the end that are given. Change those."
            )
        return kept

    def _absent(self, table: Table, series: pd.Series, kind: Kind) -> Absent:
        if self.absent is None or kind == "cumulative" or series.count() < 3:
            return "missing"
        if self.absent != "auto":
            return self.absent
        unit = WEEK if kind == "weekly" else 1
        reading = infer_absent(series, unit)
        text = describe_absent(series, unit, reading, [table.naming("absent", own) for own in READINGS])
        if reading is None:
            raise InputError(f"{table.name}: '{series.name}' {text}")
        if reading != "missing" or (np.diff(series.index) > np.timedelta64(unit, "D")).any():
            table.note(f"'{series.name}' {text}")
        return reading


def chosen_column(table: Table, column: str | int, option: str, hint: str = "") -> str:
    """Return the header that an ``option`` asks for, by name or number."""
    if not str(column).isdecimal() and str(column) not in table:
        raise InputError(
            f"{table.name}: has no column '{column}'. {suggestion(column, table.frame.columns)} "
            f"Choose it by its name or number, as in {table.naming(option, table.frame.shape[1])}.{hint}"
        )
    return table.pick(column)


def _regions(table: Table, column: str) -> np.ndarray:
    """Return each row's region, in the commonest of its spellings with or without capitals and accents."""
    labels = table.labels(column)
    table.refuse(labels == "", column, "is no region. Fill it in, or remove the row.")
    return np.asarray(one_spelling(table, labels), dtype=object)


def _populations(table: Table, column: str, regions: np.ndarray) -> dict[str, float]:
    """Return each region's population, from the first of its rows that has one."""
    given = pd.Series(table.measured(column, counts=True, by=regions), regions).dropna().groupby(level=0)
    first = given.first()
    least = given.min()
    most = given.max()
    if differing := [
        f"{name} {first[name]:,.0f} (of {least[name]:,.0f} to {most[name]:,.0f})"
        for name in first.index[least < most]
    ]:
        table.note(
            f"'{column}' differs between a region's rows, and the first is used: {listing(differing)}."
        )
    return first.to_dict()


def _chosen(table: Table, names: list[str], wanted: list[str]) -> list[str]:
    """Return the names that are wanted, or all if none is."""
    spellings = {folded(name): name for name in names} | {name: name for name in names}
    for name in wanted:
        if name not in spellings and folded(name) not in spellings:
            raise InputError(
                f"{table.name}: nothing matches {table.naming('region', name)}. {suggestion(name, names)}"
            )
    return list(dict.fromkeys(spellings.get(name) or spellings[folded(name)] for name in wanted)) or names

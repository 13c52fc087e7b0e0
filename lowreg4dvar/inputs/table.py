"""Tables from text files, workbooks and data frames: the one reader of both packages."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import clock_changes, dates
from .cells import Cells
from .delimited import DelimitedFile
from .errors import InputError, listing
from .layout import bare
from .numerals import is_number
from .table_file import TableFile
from .table_file import TableSource as TableSource
from .text import reading

_FEW_UNDATED = 0.05  # of the rows. More suggest that a blank means "as above".


@dataclass
class Table(Cells):
    """Cells, of which a column may hold times."""

    def with_times(self, column: str) -> Self:
        """Without the undated rows, or with the time above in them."""
        blank, rule = self.blank(column), self.options.undated
        if not blank.any():
            return self
        if blank.all():
            self.refuse(blank, column, "is no time, and no row has one. Check the column.")
        if rule == "above":
            self.refuse(blank & (np.arange(len(blank)) == 0), column, "has no time above it. Fill it in.")
            cells = self._as_written(column)
            return replace(self, frame=self.frame.assign(**{cells.name: cells.mask(blank).ffill()}))
        if rule is None and blank.sum() > max(1, _FEW_UNDATED * len(blank)):
            self.refuse(
                blank,
                column,
                f"is no time, as in {blank.sum():,} rows. Leave them out with {self.naming('undated', 'drop')}, "
                f"or give each the time above it with {self.naming('undated', 'above')}.",
            )
        self.note(f"rows without a time are left out: {listing(self.frame.index[blank])}.")
        return self.only(~blank)

    def times(
        self, column: str, time_format: str | None = None, option: str = "time_format", by: Sequence[str] = ()
    ) -> pd.Index:
        """The column as numbers or as date-times, whichever it starts with. None may be blank.

        ``option`` is what messages call the format. The columns ``by`` tell the series apart, of which each
        may pass through an hour twice when the clocks go back.
        """
        time_format, zone = time_format or self.options.time_format, self.options.time_zone
        self.refuse(self.blank(column), column, "is no time. Fill it in, or remove the row.")
        cells = self._cells(column)
        if time_format is None and self.holds_numbers(column):
            return pd.Index(self.numbers(column))
        if cells.dtype.kind == "M" and (cells.dt.tz or not zone):
            return pd.DatetimeIndex(cells).tz_convert(ZoneInfo(zone)) if zone else pd.DatetimeIndex(cells)
        wall, offsets = self._clock_times(column, time_format, option)
        if offsets.notna().any():
            return (wall - offsets).tz_localize("UTC").tz_convert(ZoneInfo(zone) if zone else "UTC")

        def series() -> NDArray[np.intp]:
            keys = [self._cells(name) for name in by if name in self] or [np.zeros(len(cells))]
            return self.frame.groupby(keys, dropna=False, observed=True).ngroup().to_numpy()

        if zone is None:
            if self.written and (change := clock_changes.suspected_change(wall, series)):
                self.refuse(
                    change[0],
                    column,
                    "repeats or skips an hour just when clocks change. Name the zone, such as "
                    f"{self.naming('time_zone', change[1])}, or {self.naming('time_zone', 'UTC')} for a clock "
                    "that never changes.",
                )
            return wall
        remedy = f"For a clock that never changes, set {self.naming('time_zone', 'UTC')}."
        self.refuse(
            clock_changes.skipped(wall, zone), column, f"is skipped by the clocks of {zone}. {remedy}"
        )
        times = clock_changes.localise(wall, zone, series)
        self.refuse(
            times.isna(),
            column,
            f"comes twice in {zone}, and the order of the rows does not show which is meant. Write the times "
            f"with their offsets, or leave it out with {self.skipping(times.isna())}.",
        )
        return times

    def days(self, column: str, option: str = "time_format") -> pd.DatetimeIndex:
        """The column's calendar days: as they are written, unless a time zone is asked for."""
        if self.options.time_format is None and self.holds_numbers(column):
            compact = (self.numbers(column) > 1e7) & (self.numbers(column) < 1e8)
            self.refuse(
                ~compact,
                column,
                f"is a number, not a date. For a spreadsheet's days set {self.naming(option, 'excel')}.",
            )
        wall, offsets = self._clock_times(column, self.options.time_format, option)
        if self.options.time_zone and offsets.notna().any():
            wall = (wall - offsets).tz_localize("UTC").tz_convert(ZoneInfo(self.options.time_zone))
        return wall.tz_localize(None).normalize()

    def holds_numbers(self, column: str) -> bool:
        cells = self._cells(column)
        return pd.api.types.is_numeric_dtype(cells) or any(is_number(str(cell)) for cell in cells.iloc[:1])

    def _clock_times(
        self, column: str, form: str | None, option: str
    ) -> tuple[pd.DatetimeIndex, pd.TimedeltaIndex]:
        """What the clock showed, and how far it was ahead of UTC, in all rows or in none."""
        if form and dates.is_epoch(form):
            wall = dates.from_epoch(self.numbers(column), form)
            codes, offsets = (
                np.arange(len(wall)),
                np.full(len(wall), 0 if form == "unix" else "NaT", "m8[us]"),
            )
        else:
            codes, cells = self._distinct(column)
            if cells and dates.is_clock(cells[0]) and not form:
                return self._with_dates(column)._clock_times(column, form, option)
            try:
                if form and self._cells(column).dtype.kind != "M":
                    wall, offsets = dates.with_format(cells, form)
                else:
                    wall, offsets, note = dates.parse_dates(cells, self.options.date_order, self.options.year)
                    if note:
                        self.note(f"{note}.")
            except dates.UnsettledError as error:
                cell, problem, wanted, values = error.args
                choices = " or ".join(self.naming(wanted, value) for value in values)
                self.refuse(codes == cell, column, f"{problem}. Say which, as in {choices}.")
            except (ValueError, re.error) as error:
                raise InputError(
                    f"{self.name}: {self.naming(option, form)} cannot be used: {error}"
                ) from None
        unread, zoned = np.isnat(wall)[codes], ~np.isnat(offsets)[codes]
        self.refuse(
            unread,
            column,
            f"is not a time that can be read{' in the form given' if form else ' like the others' * (not unread.all())}. "
            f"Write it as 2018-02-18 10:30, give the column's form as in {self.naming(option, '%d/%m/%Y %H:%M')}, "
            f"or leave out the row with {self.skipping(unread)}.",
        )
        self.refuse(
            zoned != zoned[:1], column, "and the first row differ in having a time zone. Use one form."
        )
        return pd.DatetimeIndex(wall[codes]), pd.TimedeltaIndex(offsets[codes])

    def _with_dates(self, column: str) -> Self:
        """With a column of clock times completed by the one column of dates."""
        dated = [name for name, cell in self.frame.iloc[0].items() if dates.is_date(str(cell))]
        name = self._cells(column).name
        if len(dated) != 1:
            both = self.naming("columns", {column: f"{dated[0] if dated else 'date'}+{name}"})
            self.refuse(
                np.ones(len(self.frame), bool), column, f"has no date. Join a column of dates: {both}."
            )
        self.note(f"the times in '{name}' are on the days in '{dated[0]}'.")
        self.refuse(self.blank(dated[0]), dated[0], "is no date. Fill it in, or remove the row.")
        joined = self._joined([dated[0], name])
        self.refuse(joined.map(dates.is_clock).to_numpy(bool), column, "has no date. Fill it in.")
        return replace(self, frame=self.frame.assign(**{name: joined}))

    def _joined(self, columns: Sequence[str | int]) -> pd.Series:
        parts = zip(*(self.labels(self.pick(column)) for column in columns), strict=True)
        return pd.Series([" ".join(cells).strip() for cells in parts], self.frame.index, dtype=object)


def read_table(
    source: TableSource,
    key: str | int | Sequence[str],
    name: str = "the table",
    text: Collection[str] | None = None,
    option: str | None = None,
) -> Table:
    """Read a text file or a workbook, or wrap a data frame, which messages then call ``name``.

    Args:
        key: the header is the line that names this column, or one of these. With a number there may be none.
        text: to read a large file fast, the only columns that are wanted as text.
        option: the one that chooses the key's column, if it has one of its own.
    """
    file = TableFile.of(source)
    options, notes = file.options, [] if file.log is None else file.log
    keys = [str(key)] if isinstance(key, str | int) else list(key)
    chosen = dict(options.columns) | {k: k for k in keys if "+" in k}
    sought = [str(chosen.get(k, k)) for k in keys]
    sought += [part.strip() for k in sought if "+" in k for part in k.split("+")]
    if options.join_on:
        sought = [options.join_on.partition("=")[0].strip()]
    if options.header == 0 or sought[-1].isdecimal() or sought[0].isdecimal():
        sought = ["1"]
    if isinstance(file.source, pd.DataFrame):
        frame = file.source.reset_index() if set(sought) & set(file.source.index.names) else file.source
        frame = frame.set_axis(range(1, len(frame) + 1)).rename(columns=str)
        table = Table(frame, name, notes=notes, options=options, naming=file.naming)
    else:
        choose = file.naming(option, 1) if option else file.naming("columns", {keys[0]: 1})
        remedy = f"Name that column, or choose one by its name or number, as in {choose}."
        with reading(file.source):
            table = _from_file(file, DelimitedFile(file, sought, remedy, notes), text, notes)
    if (repeated := table.frame.columns.duplicated()).any():
        raise InputError(
            f"{table.name}: has two columns named '{table.frame.columns[repeated][0]}'. Rename one."
        )
    if table.frame.empty:
        raise InputError(f"{table.name}: has a header and no rows. Add the data below it.")
    if options.join and options.join_on:
        table = _looked_up(table, options.join, options.join_on)
    return _renamed(table, chosen) if chosen else table


def _from_file(
    file: TableFile, cells: DelimitedFile, text: Collection[str] | None, notes: list[str]
) -> Table:
    every, names = range(len(cells.columns)), set(map(bare, text or ()))
    written = cache(lambda: cells.read(every))
    frame = written() if text is None else cells.read([i for i in every if bare(cells.columns[i]) in names])
    settled = file.options, file.naming, cells.points_are_decimal
    return Table(frame, str(file.source), cells.decimal, notes, written, *settled)


def _looked_up(table: Table, path: str, on: str) -> Table:
    """With the other columns of the row of a second table that each row refers to."""
    own, _, theirs = (part.strip() for part in on.partition("="))
    shared = table.options.model_dump(include={"encoding"})
    other = read_table(TableFile(Path(path), **shared).named(table.naming), theirs or own)
    key = other.pick(theirs or own)
    keys = pd.Index(other.text(key))
    other.refuse(keys.duplicated(), key, "appears twice. Keep one row.")
    rows = keys.get_indexer(table.text(table.pick(own)))
    table.refuse(rows < 0, table.pick(own), f"is not in the column '{key}' of {other.name}. Add it there.")
    table.notes += other.notes
    added = other.frame[[name for name in other.frame if name != key and name not in table]]
    return replace(table, frame=table.frame.join(added.iloc[rows].set_axis(table.frame.index)))


def _renamed(table: Table, chosen: dict[str, str | int]) -> Table:
    """With the chosen columns under the names that they stand for. ``a+b`` joins two with a space."""
    names, joined = {}, {}
    for name, column in chosen.items():
        if isinstance(column, str) and "+" in column and column not in table:
            joined[name] = table._joined([part.strip() for part in column.split("+")])
        elif names.setdefault(table.pick(column), name) != name:
            raise InputError(f"{table.name}: the column '{column}' is chosen twice. Choose it for one name.")
    displaced = {old: f"unused {old}" for old in table.frame if bare(old) in map(bare, chosen)}
    names, written = displaced | names, table.written
    frame = table.frame.rename(columns=names).assign(**joined)
    if frame.columns.has_duplicates:
        raise InputError(
            f"{table.name}: has two columns named '{frame.columns[frame.columns.duplicated()][0]}'. Rename one."
        )
    return replace(table, frame=frame, written=written and cache(lambda: written().rename(columns=names)))

"""A table's columns as times and days."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import clock_changes, dates
from .cells import Cells
from .errors import InputError, listing
from .numerals import is_number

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
                f"is no time, as in {blank.sum():,} rows. Leave them out with "
                f"{self.naming('undated', 'drop')}, or give each the time above it with "
                f"{self.naming('undated', 'above')}.",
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
                    f"{self.naming('time_zone', change[1])}, or "
                    f"{self.naming('time_zone', 'UTC')} for a clock that never changes.",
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
        if form and not dates.applies(form, str(self._as_written(column).iloc[0]).strip()):
            form = None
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
                if form:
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
        how = " in the form given" if form else " like the others"
        self.refuse(
            unread,
            column,
            f"is not a time that can be read{how if form or not unread.all() else ''}. Write it as "
            f"2018-02-18 10:30, give the column's form as in {self.naming(option, '%d/%m/%Y %H:%M')}, "
            f"or leave it out with {self.skipping(unread)}.",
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
        joined = self.joined([dated[0], name])
        self.refuse(joined.map(dates.is_clock).to_numpy(bool), column, "has no date. Fill it in.")
        return replace(self, frame=self.frame.assign(**{name: joined}))

    def joined(self, columns: Sequence[str | int]) -> pd.Series:
        parts = zip(*(self.labels(self.pick(column)) for column in columns), strict=True)
        return pd.Series([" ".join(cells).strip() for cells in parts], self.frame.index, dtype=object)

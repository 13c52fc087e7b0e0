"""A table's columns as times and days.

``dates.py`` parses the text. This module adds what needs the whole table: a time zone from the header or from
another column, a clock time joined to its date, and the errors that name the row.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import clock_changes, dates, zones
from .date_checks import date_form, strays
from .errors import InputError, listing
from .measured_cells import MeasuredCells
from .numerals import is_number

_FEW_UNDATED = 0.05  # of the rows. More suggest that a blank means "as above".
_NUMBER = "number"  # the time_format of times that are no dates
_ZONE_HEADER = re.compile("(?<![a-z])(?:tz|(?:time)?zone|utc|gmt)", re.IGNORECASE)
_DURATION_HEADER = re.compile(
    r"(?<![a-z])(?:m?s|sec(?:ond)?s?|min(?:ute)?s?|h|hours?|elapsed)(?![a-z])", re.I
)


@dataclass
class Table(MeasuredCells):
    """A table whose columns can be read as labels, numbers, measurements or times."""

    def with_times(self, column: str) -> Self:
        """Return the table with a time in every row: undated rows are left out, or get the time above."""
        blank = self.blank(column)
        rule = self.options.undated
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
        """Return a column as numbers or as date-times, whichever it starts with. No cell may be blank.

        ``option`` is what messages call the format. The columns ``by`` tell the series apart, of which each
        may pass through an hour twice when the clocks go back.
        """
        time_format = time_format or self.options.time_format
        zone = self.options.time_zone
        self.refuse(self.blank(column), column, "is no time. Fill it in, or remove the row.")
        cells = self._cells(column)
        if time_format in (None, _NUMBER) and self.holds_numbers(column):
            numbers = self.numbers(column, logged=True)
            time_format = None if time_format else self._date_form(column, numbers, option)
            if time_format is None:
                return pd.Index(numbers)
        if cells.dtype.kind == "M" and (cells.dt.tz or not zone):
            return pd.DatetimeIndex(cells).tz_convert(zones.zone(zone)) if zone else pd.DatetimeIndex(cells)
        wall, offsets = self._clock_times(column, time_format, option)

        def series() -> NDArray[np.intp]:
            keys = [self._cells(name) for name in by if name in self] or [np.zeros(len(cells))]
            return self.frame.groupby(keys, dropna=False, observed=True).ngroup().to_numpy()

        if self.written:
            self.refuse_strays(column, wall, series, counts=False)
        if offsets.isna().all():
            offsets = self._offsets_beside(column, wall)
        if offsets.notna().any():
            return (wall - offsets).tz_localize("UTC").tz_convert(zones.zone(zone or "UTC"))
        stated = zones.in_header(self._header(column), zone)
        if stated and not clock_changes.suspected_change(wall, series):
            if zone:
                self.note(f"the times are in {stated[0]}, as their header says, and are moved to {zone}.")
                return (wall - stated[1]).tz_localize("UTC").tz_convert(zones.zone(zone))
            self.note(
                f"the times are as a clock in {stated[0]} showed them. For a window with a time zone, set "
                f"{self.naming('time_zone', 'UTC')}, which converts them."
            )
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
        """Return a column's calendar days: as they are written, unless a time zone is asked for."""
        if self.options.time_format in (None, _NUMBER) and self.holds_numbers(column):
            compact = (self.numbers(column) > 1e7) & (self.numbers(column) < 1e8)
            self.refuse(
                ~compact,
                column,
                f"is a number, not a date. For a spreadsheet's days set {self.naming(option, 'excel')}.",
            )
        wall, offsets = self._clock_times(column, self.options.time_format, option)
        if self.options.time_zone and offsets.isna().all() and (wall != wall.normalize()).any():
            stated = zones.in_header(self._header(column), self.options.time_zone)
            offsets = (
                pd.TimedeltaIndex([stated[1]] * len(wall)) if stated else self._offsets_beside(column, wall)
            )
        if self.options.time_zone and offsets.notna().any():
            wall = (wall - offsets).tz_localize("UTC").tz_convert(zones.zone(self.options.time_zone))
        return wall.tz_localize(None).normalize()

    def refuse_strays(
        self, column: str, times: pd.DatetimeIndex, series: clock_changes.Series, *, counts: bool
    ) -> None:
        """Raise for a date that lies far from those of the rows around it, as after a slip in its year."""
        if self.options.outliers is None:
            astray = strays(times, series, counts)
            self.refuse(
                astray,
                column,
                "lies far from the dates around it, as if its year or month were mistyped. Correct it, or "
                f"leave it out with {self.skipping(astray)}; if it is right, set "
                f"{self.naming('outliers', 'keep')}.",
            )

    def holds_numbers(self, column: str) -> bool:
        """Return whether a column of times holds plain numbers, judged by its first cells."""
        cells = self._cells(column)
        return pd.api.types.is_numeric_dtype(cells) or _starts_with_numbers(cells)

    def _header(self, column: str) -> str:
        """Return a column's header as the file has it, whatever name the column was chosen for."""
        name = self._cells(column).name
        return self.headers.get(name, name)

    def _date_form(self, column: str, numbers: NDArray[np.float64], option: str) -> str | None:
        """The format of a file's numbers if they are certainly dates. If they only may be, it asks."""
        found = (
            date_form(numbers) if self.written and not _DURATION_HEADER.search(self._header(column)) else None
        )
        if found is None:
            return None
        form, certain = found
        plain = f"If they are plain numbers, set {self.naming(option, _NUMBER)}."
        if not certain:
            self.refuse(
                np.ones(len(numbers), bool),
                column,
                f"and the other times look like dates. If they are, set {self.naming(option, form)}. {plain}",
            )
        self.note(f"times such as {numbers[0]:.0f} are read as dates. {plain}")
        return form

    def _offsets_beside(self, column: str, wall: pd.DatetimeIndex) -> pd.TimedeltaIndex:
        """How far the clock was ahead of UTC by a column of zones, such as the USGS's tz_cd, or else NaT."""
        place = self.frame.columns.get_loc(self._cells(column).name)
        headers = [*self.frame.columns[place + 1 :], *self.frame.columns[:place]]
        offsets = np.full(len(wall), "NaT", "m8[us]")
        for header in filter(_ZONE_HEADER.search, headers):
            names = self.labels(header)
            words = {"WEST", "WET", "Z"} if header.casefold() == "zone" else set()  # of a field's zones too
            if not any(map(zones.is_zone, set(names.categories[:3]) - words)):
                continue
            for name in names.categories:
                rows = np.asarray(names == name)
                if (ahead := zones.offset(name, self.options.time_zone)) is not None:
                    offsets[rows] = ahead
                elif name in zones.AMBIGUOUS:
                    where = self.naming("time_zone", zones.AMBIGUOUS[name])
                    self.refuse(
                        rows, header, f"has no known offset: {name} is ambiguous. Say which, as in {where}."
                    )
                elif name and (zone := zones.standard_name(name)):
                    local = wall[rows].tz_localize(zones.zone(zone), ambiguous="NaT", nonexistent="NaT")
                    offsets[rows] = wall[rows] - local.tz_convert(None)
            self.refuse(
                np.isnat(offsets),
                header,
                "does not settle this time's offset. Write it like +02:00, or pass over the column with "
                f"{self.choosing({'unused': header})}.",
            )
            self.note(f"the times are in the zones of the column '{header}'.")
            break
        return pd.TimedeltaIndex(offsets)

    def _clock_times(
        self, column: str, form: str | None, option: str
    ) -> tuple[pd.DatetimeIndex, pd.TimedeltaIndex]:
        """What the clock showed, and how far it was ahead of UTC, in all rows or in none."""
        if form == _NUMBER or (
            form and not dates.applies(form, str(self._as_written(column).iloc[0]).strip())
        ):
            form = None
        if form and dates.is_epoch(form):
            wall = dates.from_epoch(self.numbers(column), form)
            codes = np.arange(len(wall))
            offsets = np.full(len(wall), 0 if form == "unix" else "NaT", "m8[us]")
        else:
            codes, cells = self._distinct(column)
            if cells and dates.is_clock(cells[0]) and not form:
                return self._with_dates(column)._clock_times(column, form, option)
            try:
                if form:
                    wall, offsets = dates.with_format(cells, form)
                else:
                    given = self.options
                    wall, offsets, note = dates.parse_dates(
                        cells, given.date_order, given.year, given.time_zone
                    )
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
        unread = np.isnat(wall)[codes]
        zoned = ~np.isnat(offsets)[codes]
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
            both = self.choosing({column: f"{dated[0] if dated else 'date'}+{name}"})
            self.refuse(
                np.ones(len(self.frame), bool), column, f"has no date. Join a column of dates: {both}."
            )
        self.note(f"the times in '{name}' are on the days in '{dated[0]}'.")
        self.refuse(self.blank(dated[0]), dated[0], "is no date. Fill it in, or remove the row.")
        joined = self.joined([dated[0], name])
        self.refuse(joined.map(dates.is_clock).to_numpy(bool), column, "has no date. Fill it in.")
        return replace(self, frame=self.frame.assign(**{name: joined}))

    def joined(self, columns: Sequence[str | int]) -> pd.Series:
        """Return the cells of several columns joined by spaces, such as a date and a clock time."""
        parts = zip(*(self.labels(self.pick(column)) for column in columns), strict=True)
        return pd.Series([" ".join(cells).strip() for cells in parts], self.frame.index, dtype=object)


def _starts_with_numbers(cells: pd.Series) -> bool:
    """Whether the first cell is a number, or a faulty one above two others."""
    numbers = [is_number(str(cell)) for cell in cells.iloc[:3]]
    return any(numbers[:1]) or numbers[1:] == [True, True]

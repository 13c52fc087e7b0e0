"""Dates and times as people write them. The whole column settles the order of day and month.

One cell such as ``03/04/21`` is ambiguous. So every order is tried on all cells, and those that fail on some
cell are dropped. If the orders that remain disagree, ``UnsettledError`` asks the user.
"""

import re
import warnings
from datetime import date, timedelta

import numpy as np
import pandas as pd

from . import zones
from .text import folded

_MONTHS = (  # how they start in English, Spanish, Portuguese, French, German and Italian
    "jan ene gen|feb fev|mar mrz|apr abr avr|may mai mag|jun juin giu|jul juil lug|aug ago aou|sep set|"
    "oct okt out ott|nov|dec dic dez"
)
_MONTH = {start: month for month, starts in enumerate(_MONTHS.split("|"), 1) for start in starts.split()}

_NUMERIC = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?", re.ASCII)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)", re.ASCII)
_DAY_MONTH = re.compile(
    r"(\d\d?)(?:st|nd|rd|th|\.| de)?[-/ ]?([a-z]{3,10})\.?(?:,| de)?[-/ ]?(\d{4}|\d\d)", re.ASCII
)
_MONTH_DAY = re.compile(r"([a-z]{3,10})\.?[-/ ](\d\d?)(?:st|nd|rd|th)?,?[-/ ](\d{4}|\d\d)", re.ASCII)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_WEEK = re.compile(
    r"(?:(\d{4})[-/ ]?)?(?:w|wk|week|semana|semaine|kw|woche|settimana)"
    r"[ ._]?(\d\d?)(?:-([1-7])|,?[-/ ](\d{4}))?",
    re.ASCII,
)
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? ?(?:([AP])\.? ?M\.?)? ?"
    r"((?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?|[A-Z]{1,4})?",
    re.ASCII,
)
_BEFORE_CLOCK = re.compile(r"(?:,? +|T|_)(?=\d\d?:\d\d)")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?|\d{8}T\d{4}(?:\d\d)?", re.ASCII)
_BARE_CLOCK = re.compile(r"([\dW-]+)T(\d\d)(\d\d)?(\d\d)?((?:[Z.+-].*)?)")
_EPOCHS = {"excel": ("1899-12-30", 86400), "unix": ("1970-01-01", 1)}
_WIDTHS = {"Y": 4, "G": 4, "j": 3} | dict.fromkeys("ymdHIMSV", 2)  # in digits, of strptime's directives
_YEARS = range(1678, 2262)  # those that pandas holds at any resolution
_HOUR = np.timedelta64(3600, "s")
_NO_OFFSET = np.timedelta64("NaT", "us")


class UnsettledError(Exception):
    """The cells leave something open, such as the order of day and month.

    Its arguments are the cell's index, what is open about it, an option, and values of that option that would
    settle it.
    """


def is_date(cell: str) -> bool:
    """Return whether a cell looks like a date, with or without a clock time."""
    day = folded(_BEFORE_CLOCK.split(cell[:60], maxsplit=1)[0])
    return bool(_NUMERIC.fullmatch(day) or is_week(day) or _named(day) or _ISO.fullmatch(cell))


def is_week(cell: str) -> bool:
    """Return whether a cell names a whole week, such as ``2021-W05``."""
    return bool((week := _WEEK.fullmatch(folded(cell))) and not week[3])


def is_clock(cell: str) -> bool:
    """Return whether a cell is a clock time without a date."""
    return bool(_CLOCK.fullmatch(cell.upper()))


def is_epoch(time_format: str | None) -> bool:
    """Return whether a ``time_format`` is one that counts from an origin: ``"excel"`` or ``"unix"``."""
    return time_format in _EPOCHS


def applies(time_format: str, first: str) -> bool:
    """Return whether a ``time_format`` is meant for a column that starts with this cell.

    It is not meant for ISO dates that it cannot read, such as a workbook's, or those of probes beside a
    logger's file.
    """
    if not _ISO.match(first):
        return True
    try:
        return "%" in time_format and not np.isnat(with_format([first], time_format)[0][0])
    except (ValueError, re.error):
        return False


def from_epoch(numbers: np.ndarray, epoch: str) -> np.ndarray:
    """Turn a spreadsheet's days, or seconds since 1970, into date-times, to the millisecond."""
    origin, seconds = _EPOCHS[epoch]
    sane = np.where(np.abs(numbers) < 6e9 / seconds, numbers, np.nan)
    return np.datetime64(origin, "us") + np.rint(sane * seconds * 1000).astype("m8[ms]")


def with_format(cells: list[str], time_format: str) -> tuple[np.ndarray, np.ndarray]:
    """Parse cells by a ``strptime`` format. Return the clock times and their offsets from UTC."""
    if "%V" in time_format and not re.search("%[uwaA]", time_format):
        cells = [f"{cell} 7" for cell in cells]
        time_format = f"{time_format} %u"
    cells = [cell if cell not in ("now", "today") else "" for cell in cells]
    cells, late = _with_all_digits(cells, time_format)
    zoned = bool(re.search("%[zZ]", time_format))
    times = _strptime(cells, time_format, utc=zoned)
    if not zoned:
        return _in_range(times) + late, np.full(len(cells), _NO_OFFSET)
    without = re.sub("%[zZ]", "", time_format).strip()
    wall = _in_range(_strptime(cells, without, exact=False))
    offsets = wall - _in_range(times)
    return np.where(np.isnat(offsets), np.datetime64("NaT", "us"), wall + late), offsets


def _strptime(cells: list[str], time_format: str, **options: bool) -> pd.DatetimeIndex:
    """Parse by a format, with NaT for a cell that does not fit it."""
    with warnings.catch_warnings():
        # Python 3.13 and later warn of a format that has a day but no year.
        warnings.filterwarnings("ignore", "Parsing dates involving a day", DeprecationWarning)
        return pd.to_datetime(cells, format=time_format, errors="coerce", **options)


def _with_all_digits(cells: list[str], time_format: str) -> tuple[list[str], np.ndarray]:
    """The cells as ``strptime`` needs them, and the time to add to each.

    A run such as ``%H%M`` that was stored as a number has lost its leading zeros, and ``strptime`` would read
    130 as 13:00. Nor does it know 2400, which is the next day's 0000.
    """
    pattern = ""
    runs = []
    for part in re.findall(rf"(?:%[{''.join(_WIDTHS)}])+|%.|\s+|.", time_format):
        if part[0] == "%" and part[1:2] in _WIDTHS:
            runs.append((part, sum(_WIDTHS[letter] for letter in part[1::2])))
            pattern += rf"(\d{{1,{runs[-1][1]}}})(?!\d)"
        else:
            pattern += r"\s+" if part.isspace() else r"\S+?" if part[0] == "%" else re.escape(part)
    form = re.compile(pattern, re.IGNORECASE)
    late = np.zeros(len(cells), "m8[D]")
    padded = list(cells)
    joined = any(len(part) > 2 for part, _ in runs)
    for index, cell in enumerate(cells):
        found = form.fullmatch(cell) if len(cell) < 60 and (joined or "24:00" in cell) else None
        if not found:
            continue
        for group, (part, width) in reversed(list(enumerate(runs, 1))):
            digits = found[group].zfill(width)
            if part.startswith("%H") and digits.rstrip("0") == "24":
                digits = "0" * width
                late[index] = 1
            padded[index] = padded[index][: found.start(group)] + digits + padded[index][found.end(group) :]
    return padded, late


def parse_dates(
    cells: list[str], order: str | None, year: int | None, place: str | None = None
) -> tuple[np.ndarray, np.ndarray, str]:
    """Parse a column of dates or date-times whose form is not given.

    Args:
        cells: the column's distinct cells.
        order: ``"dmy"``, ``"mdy"`` or ``"ymd"``; None to settle it from the cells.
        year: of weeks that name none.
        place: a time zone, which settles abbreviations such as CDT.

    Returns:
        What the clock showed (NaT where a cell cannot be read), its offset from UTC (NaT where none is
        given), and a note on how the dates were read, which may be empty.
    """
    if all(map(_ISO.fullmatch, cells)):
        times = _in_range(pd.to_datetime(cells, format="ISO8601", errors="coerce"))
        if not np.isnat(times).any():
            return times, np.full(len(cells), _NO_OFFSET), ""
    parts = [_BEFORE_CLOCK.split(_with_colons(cell), maxsplit=1) for cell in cells]
    on, days = pd.factorize(np.array([part[0] for part in parts], dtype=object))
    at, clocks = pd.factorize(np.array([part[-1] if part[1:] else "0:00" for part in parts], dtype=object))
    for index, clock in enumerate(clocks):
        if (name := clock.upper()[-3:]) in zones.AMBIGUOUS and _clock(clock, place)[0] is None:
            problem = f"has no known offset: {name} is ambiguous, and no time_format settles that"
            raise UnsettledError(int(np.argmax(at == index)), problem, "time_zone", [zones.AMBIGUOUS[name]])
    since_midnight, offsets = (
        np.array([_clock(c, place) for c in clocks], dtype="m8[us]").reshape(-1, 2)[at].T
    )
    days = [folded(day) for day in days]
    if year is None and days and (week := _WEEK.fullmatch(days[0])) and not (week[1] or week[4]):
        raise UnsettledError(0, "is a week without its year", "year", [2020])
    unordered = [_is_unordered(day) for day in days]
    orders = [order] if order else ["dmy", "mdy", "ymd"] if any(unordered) else ["ymd"]
    readings = {
        o: np.array([_day(day, o, year) for day in days], dtype="M8[D]")[on] + since_midnight for o in orders
    }
    orders = _likely(readings)
    times = readings[orders[0]]
    note = ""
    differ = np.any([readings[other].view(np.int64) != times.view(np.int64) for other in orders], axis=0)
    if differ.any():
        first = int(differ.argmax())
        meanings = dict.fromkeys(f"{pd.Timestamp(readings[o][first]).date()}" for o in orders)
        raise UnsettledError(first, f"could be {' or '.join(meanings)}", "date_order", orders)
    shown = on == unordered.index(True) if any(unordered) else on == 0
    if ((any(unordered) and not order) or (days and is_week(days[0]))) and not np.isnat(times).any():
        note = (
            f"dates are read as in '{cells[shown.argmax()]}' = {pd.Timestamp(times[shown.argmax()]).date()}"
        )
    return times, offsets, note


def _with_colons(cell: str) -> str:
    """ISO 8601 lets a clock time leave out its colons, and its minutes."""
    if "T" in cell and (found := _BARE_CLOCK.fullmatch(cell)):
        return "{}T{}:{}:{}{}".format(*found.groups("00"))
    return cell


def _in_range(times: pd.DatetimeIndex) -> np.ndarray:
    times = times.tz_localize(None)
    return times.where((times.year >= _YEARS[0]) & (times.year <= _YEARS[-1])).as_unit("us").to_numpy()


def _likely(readings: dict[str, np.ndarray]) -> list[str]:
    """The orders that the whole column leaves open."""
    unread = {order: np.isnat(times).sum() for order, times in readings.items()}
    orders = [order for order in readings if unread[order] == min(unread.values())]
    if len(orders) == 1 or unread[orders[0]]:
        return orders[:1]
    times = {order: np.unique(readings[order]) for order in orders}
    spans = {order: np.ptp(times[order]) for order in orders}
    # Most dates such as 25/12/21 could start with the year, but they would then spread over more years.
    if "ymd" in orders and spans["ymd"] > min(spans.values()):
        orders.remove("ymd")
    # A logger's record runs on through midnight in one order, and jumps by a month in the other.
    nights = {o: np.diff(times[o])[np.diff(times[o].astype("M8[D]")).astype(bool)] for o in orders}
    running = [order for order in orders if 2 * np.sum(nights[order] <= 6 * _HOUR) > len(nights[order])]
    return running if len(running) == 1 else orders


def _is_unordered(day: str) -> bool:
    return bool((found := _NUMERIC.fullmatch(day)) and len(found[1]) < 4)


def _named(day: str) -> tuple[str, int, str] | None:
    """The year, the month and the day of a date that names its month."""
    day = _WEEKDAY.sub("", day)
    if found := _DAY_MONTH.fullmatch(day):
        number, name, year = found.groups()
    elif found := _MONTH_DAY.fullmatch(day):
        name, number, year = found.groups()
    else:
        return None
    month = _MONTH.get(name[:3]) or _MONTH.get(name[:4])
    return (year, month, number) if month else None


def _day(day: str, order: str, year: int | None) -> date | None:
    """A week is dated by its Sunday."""
    fields: tuple[str, str | int, str] | None
    try:
        if week := _WEEK.fullmatch(day):
            found = date.fromisocalendar(
                int(week[1] or week[4] or year or 0), int(week[2]), int(week[3] or 7)
            )
            return found if found.year in _YEARS else None
        if numeric := _NUMERIC.fullmatch(day):
            by = dict(zip("ymd" if len(numeric[1]) == 4 else order, numeric.group(1, 3, 4), strict=True))
            fields = by["y"], by["m"], by["d"]
        elif compact := _COMPACT.fullmatch(day):
            fields = compact[1], compact[2], compact[3]
        elif not (fields := _named(day)):
            return None
        century = {2: 1900 if int(fields[0]) >= 69 else 2000}.get(len(fields[0]), 0)
        found = date(century + int(fields[0]), int(fields[1]), int(fields[2]))
    except ValueError:
        return None
    return found if found.year in _YEARS else None


def _clock(clock: str, place: str | None) -> tuple[int | None, int | None]:
    """Microseconds since midnight, and those ahead of UTC if it says."""
    found = _CLOCK.fullmatch(" ".join(clock.upper().split()))
    if not found:
        return None, None
    hour, minute, second = (int(part or 0) for part in found.group(1, 2, 3))
    fraction, half, zone = found.groups()[3:]
    seconds = ((hour % 12 + 12 * (half == "P") if half else hour) * 60 + minute) * 60 + second
    ahead = zones.offset(zone, place) if zone else None
    if max(minute, second) > 59 or seconds > 86400 or (half and hour > 12) or (zone and ahead is None):
        return None, None
    microseconds = seconds * 10**6 + round(float(f"0.{fraction or 0}") * 1e6)
    return microseconds, None if ahead is None else ahead // timedelta(microseconds=1)

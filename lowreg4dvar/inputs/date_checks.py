"""Checks on a column of times that would otherwise be misread without any sign of it.

``date_form`` finds dates that are written as one number, such as 20210131, which a plain reading would take
for a time. ``strays`` finds dates that a slip in the year or the month has moved far from the rows around
them.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_YEARS = (1900, 2100)
# By the count of their digits. Six or seven make a date too easily, and must show it by their steps.
_LONG_FORMS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_SHORT_FORMS = {6: ["%y%m%d", "%Y%m"], 7: ["%Y%j"]}
_SERIALS = (29221, 51136)  # a spreadsheet's days from 1980 to 2040
_LONGEST_STEP = 31  # days. With longer steps, such numbers are more likely seconds.
_SAMPLED = 2000  # distinct numbers

_MONTH = 26  # days: a wrong month moves a date by 28 or more, less a step
_YEAR = 365.25
_JUMP = 8  # usual steps
_SLACK = 3  # usual steps by which the rows may miss their places once the slip is undone
_FEW = 0.1  # of a series' rows
_FEWEST = 5  # rows that show a series' order and step
_APART = 180  # days between a row or two of counts and all others, which no outbreak bridges


def date_form(numbers: NDArray[np.float64]) -> tuple[str, bool] | None:
    """Return the ``time_format`` in which these numbers would be dates, and whether that is certain."""
    distinct = np.unique(numbers)
    if _SERIALS[0] <= distinct[0] and distinct[-1] <= _SERIALS[1]:
        return (
            ("excel", False) if len(distinct) < 2 or np.median(np.diff(distinct)) <= _LONGEST_STEP else None
        )
    distinct = distinct[:_SAMPLED]
    if (distinct % 1).any() or not 1e5 <= np.median(distinct) < 1e14:
        return None
    digits = len(f"{np.median(distinct):.0f}")
    if form := _LONG_FORMS.get(digits):
        valid = _as_dates(distinct, form, digits).notna()
        return (form, bool(valid.all())) if valid.mean() > 0.5 else None
    for form in _SHORT_FORMS.get(digits, []):
        dates = _as_dates(distinct, form, digits)
        if len(dates) > 2 and dates.notna().all() and _unevenness(dates.asi8) < _unevenness(distinct) / 2:
            return form, False
    return None


def _as_dates(numbers: NDArray[np.float64], form: str, digits: int) -> pd.DatetimeIndex:
    cells = [cell if len(cell := f"{number:.0f}") == digits else "" for number in numbers]
    dates = pd.to_datetime(cells, format=form, errors="coerce")
    return dates.where((dates.year >= _YEARS[0]) & (dates.year <= _YEARS[1]))


def _unevenness(times: np.ndarray) -> float:
    steps = np.abs(np.diff(times))
    return float(steps.max() / max(np.median(steps), 1))


def strays(
    times: pd.DatetimeIndex, series: Callable[[], NDArray[np.intp]], counts: bool
) -> NDArray[np.bool_]:
    """Return which rows are astray. ``series`` gives a number that is the same for the rows of one series."""
    days = np.asarray((times - times[0]) / pd.Timedelta(days=1))
    astray = np.zeros(len(days), dtype=bool)
    if (np.abs(np.diff(days)) >= _MONTH).any():
        for rows in pd.Series(days).groupby(series()).indices.values():
            astray[rows] = _in_one_series(days[rows], counts)
    return astray


def _in_one_series(days: NDArray[np.float64], counts: bool) -> NDArray[np.bool_]:
    """The series is cut at its jumps, and each short piece is set against its neighbours."""
    astray = np.zeros(len(days), dtype=bool)
    steps = np.diff(days)
    if np.count_nonzero(steps) < _FEWEST - 1:
        return astray
    step = np.median(np.abs(steps[steps != 0]))
    jumps = np.abs(steps) >= max(_MONTH, _JUMP * step)
    directions = np.sign(steps[~jumps])
    ordered = abs(directions.sum()) >= (1 - _FEW) * np.count_nonzero(directions)
    pieces = np.split(np.arange(len(days)), 1 + np.flatnonzero(jumps))
    longest = max(pieces, key=len)
    for piece in pieces:
        if piece is longest or len(piece) > max(2, _FEW * len(days)):
            continue
        sides = [steps[index] for index in (piece[0] - 1, piece[-1]) if 0 <= index < len(steps)]
        if len(sides) == 2:  # away and back again
            slip = abs(sum(sides)) <= 2 * _SLACK * step
        else:
            years = round(sides[0] / _YEAR)
            slip = years != 0 and abs(sides[0] - years * _YEAR) <= _SLACK * step + 1 and step >= 1 / 24
        astray[piece] = (ordered and slip) or (counts and _is_apart(days, piece))
    return astray


def _is_apart(days: NDArray[np.float64], piece: NDArray[np.intp]) -> bool:
    """A file that was sorted after the slip has it at one end, further off than the rest is long."""
    if len(piece) > 2:
        return False
    rest = np.delete(days, piece)
    gap = max(days[piece].min() - rest.max(), rest.min() - days[piece].max())
    return bool(gap > max(_APART, np.ptp(rest)))

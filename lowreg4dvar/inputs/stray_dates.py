"""Dates that a slip in the year or the month has moved far from the rows around them."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_MONTH = 26  # days: a wrong month moves a date by 28 or more, less a step
_YEAR = 365.25
_JUMP = 8  # usual steps
_SLACK = 3  # usual steps by which the rows may miss their places once the slip is undone
_FEW = 0.1  # of a series' rows
_FEWEST = 5  # rows that show a series' order and step
_APART = 180  # days between a row or two of counts and all others, which no outbreak bridges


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

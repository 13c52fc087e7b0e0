"""Small line charts, laid out for the template ``chart.html`` to draw as SVG.

A hundred of them cost less than importing Matplotlib, which only the ticks of date-times need.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .units import labelled

_FINE = 4  # the paths' whole coordinates count quarters of a pixel
_BAR = 3 * _FINE  # half of a bar's width
_LETTER = 6.5  # the width of a digit, in pixels
_LETTERS = 42  # that fit along a map on a narrow screen
#: Ticks of years, months, days, hours, minutes and seconds; and those that begin a longer unit.
_DATES = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"]
_FIRST_DATES = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
_SLACK = 1e-5  # of a step: what rounding may put between a tick and the end of its axis
_LABEL = 13  # the height of an axis's label


@dataclass(frozen=True)
class Axis:
    """A chart's axis: the values at its two ends, and each tick's label and value."""

    low: float
    high: float
    ticks: list[tuple[str, float]]

    @classmethod
    def around(cls, values: ArrayLike, intervals: int, *, whole: bool = False) -> "Axis":
        """Return an axis that spans these values with a margin, in at most so many intervals.

        With ``whole``, its ticks are whole numbers.
        """
        finite = np.asarray(values, dtype=float)[np.isfinite(values)]
        low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
        margin = 0.05 * (high - low if high - low > 1e-11 * abs(high) else abs(high) or 1.0)
        return cls._ticked(low - margin, high + margin, intervals, whole)

    @classmethod
    def between(cls, low: float, high: float) -> "Axis":
        """Return an axis with just these ends, and as many round ticks as fit a narrow screen."""
        for intervals in range(7, 1, -1):
            axis = cls._ticked(low, high, intervals, False)
            letters = 2 + max(len(label) for label, _ in axis.ticks)
            if letters * (high - low) / (axis.ticks[1][1] - axis.ticks[0][1]) <= _LETTERS:
                break
        return axis

    @classmethod
    def _ticked(cls, low: float, high: float, intervals: int, whole: bool) -> "Axis":
        """Take the finest step of 1, 2 or 5 that gives at most so many intervals, and two ticks or more."""
        power = 10.0 ** math.floor(math.log10((high - low) / intervals))
        ticks: list[float] = []
        for multiple in (10, 5, 2, 1, 0.5, 0.2):
            finer = max(power * multiple, whole)
            if len(ticks) >= 2 and (high - low) / finer > intervals + _SLACK:
                break
            step = finer
            first = math.ceil(low / step - _SLACK)
            ticks = [step * count for count in range(first, math.floor(high / step + _SLACK) + 1)]
        digits = 2 + int(math.log10(max(abs(low), abs(high), step) / step))
        labels = (f"{tick:.{max(digits, 7)}g}" for tick in ticks)
        return cls(low, high, list(zip(labels, ticks, strict=True)))

    @classmethod
    def of_powers(cls, exponents: ArrayLike, intervals: int) -> "Axis":
        """Return a logarithmic axis, for values that are given as exponents of ten."""
        axis = cls.around(exponents, intervals, whole=True)
        return cls(axis.low, axis.high, [(f"1e{label}", tick) for label, tick in axis.ticks])

    @classmethod
    def of_times(cls, times: pd.Series, intervals: int, margin: float = 0.05) -> tuple["Axis", NDArray[Any]]:
        """Return an axis for these times, and the times as values on it. Date-times show their own zone."""
        if not pd.api.types.is_datetime64_any_dtype(times):
            axis = cls.around(times, intervals) if margin else cls.between(times.min(), times.max())
            return axis, times.to_numpy()
        from matplotlib import dates

        days = dates.date2num(times.dt.tz_localize(None).to_numpy())
        margin *= np.ptp(days) or 1.0
        low = days.min() - margin
        high = days.max() + margin
        locator = dates.AutoDateLocator(minticks=2, maxticks=intervals + 2)
        ticks = locator.tick_values(*dates.num2date([low, high]))
        ticks = ticks[(low <= ticks) & (ticks <= high)]
        ticks = ticks[:: len(ticks) // (intervals + 2) + 1]
        formatter = dates.ConciseDateFormatter(locator, formats=_DATES, zero_formats=_FIRST_DATES)
        labels = formatter.format_ticks(ticks) if len(ticks) else []
        return cls(low, high, list(zip(labels, ticks, strict=True))), days

    def place(self, values: ArrayLike, start: float, end: float) -> NDArray[Any]:
        """Return the places of values on a drawing, in which the axis runs from ``start`` to ``end``."""
        return start + (end - start) * (np.asarray(values) - self.low) / (self.high - self.low)

    def marks(self, start: float, end: float) -> list[tuple[str, float]]:
        """Return the labels of the ticks that are on the axis, each with its place."""
        slack = _SLACK * (self.high - self.low)
        shown = [(label, tick) for label, tick in self.ticks if self.low - slack <= tick <= self.high + slack]
        return [(label, round(float(self.place(tick, start, end)), 1)) for label, tick in shown]


class Chart:
    """One chart, as the SVG paths and labels that the template draws. Places are pixels from the top left.

    Attributes:
        paths: SVG paths, each with the classes that style it.
        note: stands beside the title.
        below: a strip that is drawn under it, if it has one.
    """

    def __init__(
        self, title: str, size: tuple[int, int], x: Axis, y: Axis, labels: tuple[str, str] = ("", "")
    ) -> None:
        self.title = title
        self.width, self.height = size
        self._x = x
        self._y = y
        self.x_label, self.y_label = labels
        self.note = ""
        self.below: Chart | None = None
        self.top = 6 + _LABEL * bool(self.y_label)
        self.bottom = self.height - 18 - _LABEL * bool(self.x_label)
        self.right = self.width - 10
        self.y_ticks = y.marks(self.bottom, self.top)
        self.left = 7 + _LETTER * max([4, *(len(label) for label, _ in self.y_ticks)])
        for label, place in x.marks(self.left, self.right)[-1:]:  # the last label must not be cut off
            self.right -= max(0, round(place + _LETTER * len(label) / 2 - self.width))
        self.x_ticks = x.marks(self.left, self.right)
        self.fine = _FINE
        self.paths: list[tuple[str, str]] = []

    def strip(self, height: int, y: Axis, label: str) -> "Chart":
        """Return another chart under this one, on the same horizontal axis. Call it before drawing."""
        below = Chart(label, (self.width, height), self._x, y, (self.x_label, label))
        self.height = self.bottom + 4
        self.left = below.left = max(self.left, below.left)
        self.right = below.right = min(self.right, below.right)
        below.x_ticks = self._x.marks(self.left, self.right)
        self.x_ticks = [("", place) for _, place in below.x_ticks]
        self.x_label = ""
        self.below = below
        return below

    def dots(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        """Draw points. Of those that crowd one spot only the first is drawn, so an outlier always is."""
        points = self._points(x, y)
        points = points[np.isfinite(points).all(axis=1)].astype(int)
        crowded = pd.Index(points // (2 * _FINE) @ [1 << 16, 1]).duplicated()
        self.paths.append((f"dots {style}", _path("M%d %dh0", points[~crowded])))

    def line(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        """Draw a line through points whose x ascends. It breaks where y is not finite.

        Only the extremes in each column of pixels are kept, so a long record makes a short path.
        """
        points = self._points(x, y)
        path = ""
        for rows in _runs(np.isfinite(points[:, 1])):
            run = points[rows].astype(int)
            order = np.argsort(run // [_FINE, 1] @ [1 << 16, 1], kind="stable")
            edge = np.diff(run[order, 0] // _FINE, prepend=-1, append=-1) != 0
            kept = run[np.sort(order[edge[:-1] | edge[1:]])]
            path += f"M{_path('%d %d ', kept)}h0"
        self.paths.append((f"line {style}", path))

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, style: str) -> None:
        """Shade between two lines, under all else. It breaks and is thinned as a line is.

        Where it has one x alone, it is a bar.
        """
        lower = self._points(x, low)
        upper = self._points(x, high)
        path = ""
        for run in _runs(np.isfinite(lower[:, 1] + upper[:, 1])):
            across = lower[run, 0].astype(int)
            first = np.flatnonzero(np.diff(across // _FINE, prepend=-1))
            below = np.maximum.reduceat(lower[run, 1], first)
            above = np.minimum.reduceat(upper[run, 1], first)
            across = across[first]
            if len(first) == 1:
                across = across + _BAR * np.array([-1, 1])
                below = below.repeat(2)
                above = above.repeat(2)
            outline = np.column_stack([[*across, *across[::-1]], [*above, *below[::-1]]]).astype(int)
            path += f"M{_path('%d %d ', outline)}z"
        self.paths.insert(0, (f"band {style}", path))

    def _points(self, x: ArrayLike, y: ArrayLike) -> NDArray[Any]:
        across = self._x.place(x, self.left, self.right)
        down = self._y.place(y, self.bottom, self.top)
        return np.rint(_FINE * np.column_stack([across, down.clip(0, self.bottom)]))


def time_label(times: pd.Index | pd.Series, unit: str) -> str:
    """Return the label of an axis of these times. Date-times need none."""
    return "" if pd.api.types.is_datetime64_any_dtype(times) else labelled("time", unit)


def _runs(known: NDArray[Any]) -> list[NDArray[Any]]:
    """The indices of each unbroken stretch."""
    rows = np.flatnonzero(known)
    return np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else []


def _path(step: str, points: NDArray[Any]) -> str:
    return (step * len(points)) % tuple(points.ravel().tolist())

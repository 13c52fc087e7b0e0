"""Small line charts, laid out for the template ``chart.html`` to draw as SVG.

A hundred of them cost less than importing Matplotlib's figures. Its locators still choose the ticks.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from numpy.typing import ArrayLike, NDArray

_FINE = 4  # the paths' whole coordinates count quarters of a pixel
_BAR = 3 * _FINE  # half of a bar's width
_LETTER = 6.5  # the width of a digit, in pixels


@dataclass(frozen=True)
class Axis:
    """The values at its two ends, and each tick's label and value."""

    low: float
    high: float
    ticks: list[tuple[str, float]]

    @classmethod
    def around(cls, values: ArrayLike, intervals: int, *, whole: bool = False) -> "Axis":
        finite = np.asarray(values, dtype=float)[np.isfinite(values)]
        low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
        margin = 0.05 * (high - low if high - low > 1e-11 * abs(high) else abs(high) or 1.0)
        low, high = low - margin, high + margin
        locator = ticker.MaxNLocator(intervals, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=2 - whole)
        ticks = locator.tick_values(low, high)
        digits = 2 + int(np.log10(np.abs(ticks).max() / (ticks[1] - ticks[0])))
        labels = (f"{tick + 0.0:.{max(digits, 5)}g}" for tick in ticks)
        return cls(low, high, list(zip(labels, ticks, strict=True)))

    @classmethod
    def of_powers(cls, exponents: ArrayLike, intervals: int) -> "Axis":
        axis = cls.around(exponents, intervals, whole=True)
        return cls(axis.low, axis.high, [(f"1e{label}", tick) for label, tick in axis.ticks])

    @classmethod
    def of_times(cls, times: pd.Series, intervals: int) -> tuple["Axis", NDArray[Any]]:
        """With the times as values on it. Date-times show the clock of their own zone."""
        if not pd.api.types.is_datetime64_any_dtype(times):
            return cls.around(times, intervals), times.to_numpy()
        days = dates.date2num(times.dt.tz_localize(None).to_numpy())
        margin = 0.05 * (np.ptp(days) or 1.0)
        low, high = days.min() - margin, days.max() + margin
        locator = dates.AutoDateLocator(minticks=2, maxticks=5)
        ticks = locator.tick_values(*dates.num2date([low, high]))
        ticks = ticks[(low <= ticks) & (ticks <= high)]
        ticks = ticks[:: len(ticks) // (intervals + 2) + 1]
        labels = dates.ConciseDateFormatter(locator).format_ticks(ticks) if len(ticks) else []
        return cls(low, high, list(zip(labels, ticks, strict=True))), days

    def place(self, values: ArrayLike, start: float, end: float) -> NDArray[Any]:
        return start + (end - start) * (np.asarray(values) - self.low) / (self.high - self.low)

    def marks(self, start: float, end: float) -> list[tuple[str, float]]:
        """The labels that are on it, with their places."""
        shown = [(label, tick) for label, tick in self.ticks if self.low <= tick <= self.high]
        return [(label, round(float(self.place(tick, start, end)), 1)) for label, tick in shown]


class Chart:
    """Places are in pixels, from the top left.

    Attributes:
        paths: SVG paths, each with the classes that style it.
    """

    def __init__(self, title: str, size: tuple[int, int], x: Axis, y: Axis) -> None:
        self.title, (self.width, self.height), self._x, self._y = title, size, x, y
        self.top, self.bottom, self.right = 6, self.height - 18, self.width - 10
        self.y_ticks = y.marks(self.bottom, self.top)
        self.left = 7 + _LETTER * max([4, *(len(label) for label, _ in self.y_ticks)])
        for label, place in x.marks(self.left, self.right)[-1:]:  # the last label must not be cut off
            self.right -= max(0, round(place + _LETTER * len(label) / 2 - self.width))
        self.x_ticks = x.marks(self.left, self.right)
        self.fine = _FINE
        self.paths: list[tuple[str, str]] = []

    def dots(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        """Of those that crowd one spot only the first is drawn, so an outlier always is."""
        points = self._points(x, y)
        points = points[np.isfinite(points).all(axis=1)].astype(int)
        crowded = pd.Index(points // (2 * _FINE) @ [1 << 16, 1]).duplicated()
        self.paths.append((f"dots {style}", _path("M%d %dh0", points[~crowded])))

    def line(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        """x ascends, and the line breaks where y is not finite. Each pixel's column keeps its extremes."""
        points, path = self._points(x, y), ""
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
        lower, upper, path = self._points(x, low), self._points(x, high), ""
        for run in _runs(np.isfinite(lower[:, 1] + upper[:, 1])):
            across = lower[run, 0].astype(int)
            first = np.flatnonzero(np.diff(across // _FINE, prepend=-1))
            below, above = (
                np.maximum.reduceat(lower[run, 1], first),
                np.minimum.reduceat(upper[run, 1], first),
            )
            across = across[first]
            if len(first) == 1:
                across, below, above = across + _BAR * np.array([-1, 1]), below.repeat(2), above.repeat(2)
            outline = np.column_stack([[*across, *across[::-1]], [*above, *below[::-1]]]).astype(int)
            path += f"M{_path('%d %d ', outline)}z"
        self.paths.insert(0, (f"band {style}", path))

    def _points(self, x: ArrayLike, y: ArrayLike) -> NDArray[Any]:
        across, down = self._x.place(x, self.left, self.right), self._y.place(y, self.bottom, self.top)
        return np.rint(_FINE * np.column_stack([across, down.clip(0, self.bottom)]))


def _runs(known: NDArray[Any]) -> list[NDArray[Any]]:
    """The indices of each unbroken stretch."""
    rows = np.flatnonzero(known)
    return np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else []


def _path(step: str, points: NDArray[Any]) -> str:
    return (step * len(points)) % tuple(points.ravel().tolist())

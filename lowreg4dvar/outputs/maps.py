"""What lies over a map's image: the axes, the sensors and their names.

Places are in percent of the image, from its top left. So the image follows the page's width, and the text
keeps its size.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .charts import Axis

#: The width of a map's image in pixels, on a phone and on a large screen.
NARROW = 270
WIDE = 440

_LETTER = 6.0  # the width of a name's letter, in pixels
_LINE = 11.0  # its height
_GAP = 6.0  # from a sensor to its name
_DOT = 3.5  # a sensor's radius
_LONGEST_NAME = 16
_MOST_NAMED = 150
_MOST_TRACK_POINTS = 300

#: Where a name may stand: its anchor, and the box's left and top in widths and lines, and then in gaps.
_SIDES = [
    ("start", 0.0, -0.5, 1, 0),
    ("end", -1.0, -0.5, -1, 0),
    ("middle", -0.5, -1.0, 0, -1),
    ("middle", -0.5, 0.0, 0, 1),
]


@dataclass(frozen=True)
class Name:
    """A sensor's name on a map.

    Attributes:
        anchor: which end of the text is at the sensor's side. Empty if there is no room for the text.
        dx, dy: from the sensor to the text, in pixels.
        roomy: it is shown on large screens alone.
    """

    full: str
    text: str
    x: float
    y: float
    anchor: str = ""
    dx: float = 0.0
    dy: float = 0.0
    roomy: bool = False


class Overlay:
    """The axes of an image, and the marks on it.

    Attributes:
        aspect: the image's width over its height.
        paths: SVG paths in a box of 100 by 100, each with the classes that style it.
    """

    def __init__(
        self, x: Axis, y: Axis, labels: tuple[str, str], aspect: float, *, down: bool = False
    ) -> None:
        self._x = x
        self._y = y
        self._rows = (0, 100) if down else (100, 0)
        self.x_label, self.y_label = labels
        self.aspect = aspect
        self.x_ticks = x.marks(0, 100)
        self.y_ticks = y.marks(*self._rows)
        self.paths: list[tuple[str, str]] = []
        self.names: list[Name] = []

    @property
    def margin(self) -> int:
        """The room in pixels that the labels of the vertical axis need."""
        return 10 + round(6.5 * max([4, *(len(label) for label, _ in self.y_ticks)]))

    def dots(self, x: ArrayLike, y: ArrayLike, styles: pd.Series) -> None:
        """Mark sensors, each in its style. The first ones lie on top."""
        points = self._points(x, y)
        for style in styles.unique()[::-1]:
            path = "".join(f"M{across:g} {down:g}h0" for across, down in points[styles == style].tolist())
            self.paths += [(f"rim {style}", path), (f"dot {style}", path)]

    def track(self, x: ArrayLike, y: ArrayLike) -> None:
        """Draw the way of one sensor, under the dots."""
        points = self._points(x, y)
        points = points[np.linspace(0, len(points) - 1, min(len(points), _MOST_TRACK_POINTS)).astype(int)]
        self.paths.insert(0, ("track", "M" + " ".join(f"{across:g} {down:g}" for across, down in points)))

    def name(self, x: ArrayLike, y: ArrayLike, names: pd.Index) -> None:
        """Write as many names as fit without covering a sensor or each other, the first ones first."""
        points = self._points(x, y)[:_MOST_NAMED]
        wide = _Sheet(points, WIDE, self.aspect)
        narrow = _Sheet(points, NARROW, self.aspect)
        for number, (full, (across, down)) in enumerate(zip(names, points.tolist(), strict=False)):
            text = full if len(full) <= _LONGEST_NAME else f"{full[: _LONGEST_NAME - 1]}…"
            roomy = wide.free_sides(number, text)
            tight = roomy & narrow.free_sides(number, text)
            if not roomy.any():
                self.names.append(Name(full, text, across, down))
                continue
            side = int(np.argmax(tight if tight.any() else roomy))
            for sheet in [wide, narrow] if tight.any() else [wide]:
                sheet.take(number, text, side)
            anchor, _, top, right, below = _SIDES[side]
            baseline = below * _GAP + (top + 0.8) * _LINE
            self.names.append(Name(full, text, across, down, anchor, right * _GAP, baseline, not tight.any()))

    def _points(self, x: ArrayLike, y: ArrayLike) -> NDArray[Any]:
        return np.column_stack([self._x.place(x, 0, 100), self._y.place(y, *self._rows)]).round(2)


class _Sheet:
    """The boxes that are taken on an image of one width, as rows of left, top, right and bottom."""

    def __init__(self, points: NDArray[Any], width: float, aspect: float) -> None:
        self._size = np.array([width, width / aspect]) * min(aspect, 1)
        self._points = points * self._size / 100
        self._taken = np.hstack([self._points - _DOT, self._points + _DOT])

    def free_sides(self, sensor: int, text: str) -> NDArray[Any]:
        boxes = self._boxes(sensor, text)
        inside = (boxes[:, :2] >= -_GAP).all(axis=1) & (boxes[:, 2:] <= self._size + _GAP).all(axis=1)
        overlaps = (boxes[:, None, :2] < self._taken[:, 2:]) & (boxes[:, None, 2:] > self._taken[:, :2])
        return inside & ~overlaps.all(axis=2).any(axis=1)

    def take(self, sensor: int, text: str, side: int) -> None:
        self._taken = np.vstack([self._taken, self._boxes(sensor, text)[side]])

    def _boxes(self, sensor: int, text: str) -> NDArray[Any]:
        size = np.array([_LETTER * len(text), _LINE])
        shifts = np.array([side[1:] for side in _SIDES])
        corners = self._points[sensor] + shifts[:, :2] * size + shifts[:, 2:] * _GAP
        return np.hstack([corners, corners + size])

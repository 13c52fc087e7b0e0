"""Colour scales, and fields painted in them.

A picture is a PNG image with a palette, which is small enough to embed many of them in one page.
"""

from dataclasses import dataclass
from functools import cache
from io import BytesIO
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image

from .charts import Axis

#: Colours at equal steps, between which a scale runs linearly. Those of the state are from viridis.
STATE = "440154 481f70 443983 3b528b 31688e 287c8e 21918c 20a486 35b779 5ec962 90d743 c8e020 fde725"
SD = "fafcfe c9dcee 97aed6 8876ba 833c97 4a0a52"
SIGNED = "0b3b6e 3f8cc0 aed3e6 f7f7f7 f6bea2 cf5544 701020"

_SHADES = 128  # an eye tells no more apart, and fewer make smaller files
_BLANK = _SHADES


@dataclass(frozen=True)
class Scale:
    """The values at the two ends of a colour map."""

    low: float
    high: float
    colour_map: str

    @classmethod
    def over(cls, values: ArrayLike, colour_map: str) -> "Scale":
        """Return the scale that spans these values. That of a level field has it in the middle."""
        low = float(np.asarray(values).min())
        high = float(np.asarray(values).max())
        if high - low > 1e-9 * abs(high):
            return cls(low, high, colour_map)
        half = abs(high) / 2 or 1.0
        return cls(low - half, high + half, colour_map)

    @property
    def ticks(self) -> list[tuple[str, float]]:
        """Round values, each with its place along the colour bar in percent."""
        return Axis.between(self.low, self.high).marks(0, 100)

    def colours(self, count: int) -> list[list[int]]:
        """Return red, green and blue, in equal steps from ``low`` to ``high``."""
        return _colours(self.colour_map, count)

    def paint(self, values: NDArray[Any]) -> Image.Image:
        """Return the image of ``values[across, up]``, which is transparent where they are NaN."""
        shades = values - self.low
        shades *= _SHADES / (self.high - self.low)
        shades = np.fmin(shades.clip(0, _SHADES - 1, out=shades), _BLANK, out=shades).astype(np.uint8)
        image = Image.fromarray(np.ascontiguousarray(shades.T[::-1]))
        image.putpalette(np.ravel([*self.colours(_SHADES), [255] * 3]).tolist())
        image.info["transparency"] = _BLANK
        return image

    def png(self, values: NDArray[Any]) -> bytes:
        """Return that image as a PNG file."""
        data = BytesIO()
        self.paint(values).save(data, "png", compress_level=1)
        return data.getvalue()


@cache
def _colours(colour_map: str, count: int) -> list[list[int]]:
    anchors = np.array([list(bytes.fromhex(colour)) for colour in colour_map.split()])
    places = np.linspace(0, len(anchors) - 1, count)
    channels = [np.interp(places, np.arange(len(anchors)), channel) for channel in anchors.T]
    return np.rint(channels).astype(int).T.tolist()

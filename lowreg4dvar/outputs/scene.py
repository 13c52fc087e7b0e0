"""Fields sampled at pixels: all that their pictures need of the mesh.

``fem.saving.scene`` makes a ``Scene`` on all ranks. From there on, drawing needs neither the mesh nor MPI.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

#: The films of the state and of its standard deviation. No parameter can have these names.
STATES = "state in time"
STATE_SD = "sd in time"

_THINNEST = 0.2  # of the longest side; a thinner side is stretched
_STRETCHED = 0.625
_MOST_VALUES = 50_000  # that a quantile is taken of


def in_time(name: str) -> str:
    """Return the name of the film of a parameter that is a field and changes."""
    return f"parameter {name} in time"


@dataclass(frozen=True)
class Estimated:
    """What kind of field an estimated parameter is. The image of one that ``changes`` is of the end."""

    log_normal: bool = False
    changes: bool = False


@dataclass(frozen=True)
class View:
    """A box, or a cut through one.

    Attributes:
        corners: the lowest and the highest. They agree on the axis across a cut, which has one pixel.
        images: by field, the values at the pixels' centres as ``image[x, y, z]``, and NaN off the mesh.
        films: by field that changes, such an image for each of the scene's times.
    """

    corners: NDArray[Any]
    images: dict[str, NDArray[Any]]
    films: dict[str, NDArray[Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Scene:
    """One view of a line or a flat mesh, or the cuts through a body across x, y and z.

    Attributes:
        corners: of what is shown, which is the mesh's bounding box unless it is ``cropped``.
        extents: each field's least and greatest value, which the pixels may miss.
        times: those of the films' frames, as the user gives times.
    """

    corners: NDArray[Any]
    views: list[View]
    extents: dict[str, tuple[float, float]]
    times: pd.Index = field(default_factory=lambda: pd.Index([]))
    cropped: bool = False

    @property
    def dimension(self) -> int:
        return self.corners.shape[1]

    def values(self, name: str) -> NDArray[Any]:
        """Return a field at an even sample of the pixels on the mesh; if they all miss it, its extent."""
        parts = [(view.images | view.films)[name].ravel() for view in self.views]
        values = np.concatenate([part[:: part.size // _MOST_VALUES | 1] for part in parts])
        values = values[np.isfinite(values)]
        return values if values.size else np.array(self.extents[name])

    def bulk(self, name: str, tail: float) -> tuple[float, float]:
        """Return the range of a field without this share of its pixels at each end."""
        low, high = np.quantile(self.values(name), [tail, 1 - tail])
        return (float(low), float(high)) if low < high else self.extents[name]


def drawn_sides(sides: NDArray[Any]) -> NDArray[Any]:
    """Return a box's sides as they are drawn, with the longest as 1. A thin side is stretched."""
    shares = sides / sides.max()
    return np.where(shares < _THINNEST, _STRETCHED, shares)

"""Fields sampled at pixels: all that their pictures need of the mesh."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class View:
    """A box, or a cut through one.

    Attributes:
        corners: the lowest and the highest. They agree on the axis across a cut, which has one pixel.
        images: by field, the values at the pixels' centres as ``image[x, y, z]``, and NaN off the mesh.
    """

    corners: NDArray[Any]
    images: dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Scene:
    """One view of a line or a flat mesh, or the cuts through a body across x, y and z.

    Attributes:
        corners: of the mesh's bounding box.
        extents: each field's least and greatest value, which the pixels may miss.
    """

    corners: NDArray[Any]
    views: list[View]
    extents: dict[str, tuple[float, float]]

    @property
    def dimension(self) -> int:
        return self.corners.shape[1]

    def values(self, name: str) -> NDArray[Any]:
        """A field at all pixels on the mesh; if they all miss it, its extent."""
        values = np.concatenate([view.images[name].ravel() for view in self.views])
        values = values[np.isfinite(values)]
        return values if values.size else np.array(self.extents[name])

"""Which simplex each pixel lies in, and where in it, in any dimension.

This is scan conversion, vectorised with NumPy. Its barycentric coordinates make a sparse matrix from a
field's nodal values to an image, which then serves every field and every frame.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_SLACK = 1e-7  # so that no pixel falls between two neighbours


def touching(points: NDArray[Any], cells: NDArray[Any], shape: tuple[int, ...]) -> NDArray[np.intp]:
    """Return the cells whose bounding boxes hold a pixel. A fine mesh, or a body beside a cut, has few."""
    found = np.arange(len(cells))
    for axis in np.argsort(shape):
        found = found[_span(points[:, axis][cells[found].T], shape[axis])[1] > 0]
    return found


def rasterise(
    points: NDArray[Any], simplices: NDArray[Any], shape: tuple[int, ...]
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[Any]]:
    """Return each covered pixel's flat index, its simplex, and a row for each barycentric coordinate.

    The pixels are the points with whole coordinates from 0 up to ``shape``. Each simplex is cut into
    lines along the last axis, so even a long thin one costs no more than its lines and its pixels.
    """
    corners = points.T[:, simplices.T]  # axis, corner, simplex
    slopes = _slopes(corners)
    owner = np.arange(len(simplices))
    owner = owner[np.isfinite(slopes).all(axis=(0, 1))]
    weights = np.eye(len(shape) + 1, 1).repeat(len(owner), axis=1)
    pixel = np.zeros_like(owner)
    for axis, size in enumerate(shape):
        slope = slopes[axis].take(owner, axis=1)
        weights -= slope * corners[axis, 0, owner]
        if axis < len(shape) - 1:
            first, count = _span(corners[axis].take(owner, axis=1), size)
        else:
            first, count = _whole(*_ends(weights, slope), size)
        place = np.arange(count.sum()) + (first + count - count.cumsum()).repeat(count)
        owner = owner.repeat(count)
        pixel = size * pixel.repeat(count) + place
        weights = weights.repeat(count, axis=1) + slope.repeat(count, axis=1) * place
    return pixel, owner, weights


def _slopes(corners: NDArray[Any]) -> NDArray[Any]:
    """Return the gradients of the barycentric coordinates as (axis, corner, simplex), by Cramer's rule."""
    dimension = len(corners)
    edges = np.eye(3)[..., None].repeat(corners.shape[2], axis=2)
    edges[:dimension, :dimension] = corners[:, 1:] - corners[:, :1]
    normals = np.stack([np.cross(edges[:, k - 2], edges[:, k - 1], axis=0) for k in range(dimension)], axis=1)
    with np.errstate(all="ignore"):
        slopes = normals[:dimension] / (normals[:, 0] * edges[:, 0]).sum(axis=0)
        return np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)


def _ends(weights: NDArray[Any], slope: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the ends of the part of each line on which no ``weights + slope * place`` is negative."""
    with np.errstate(all="ignore"):
        zero = -(weights + _SLACK) / (slope + 0.0)  # adding 0 turns −0, so a level weight bounds from below
    return np.where(slope >= 0, zero, -np.inf).max(axis=0), np.where(slope < 0, zero, np.inf).min(axis=0)


def _span(places: NDArray[Any], size: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    return _whole(places.min(axis=0) - _SLACK, places.max(axis=0) + _SLACK, size)


def _whole(low: NDArray[Any], high: NDArray[Any], size: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first pixel in each interval, and how many it holds."""
    first = np.ceil(np.fmin(low, size).clip(0))
    last = np.floor(np.fmax(high, -1).clip(max=size - 1))
    return first.astype(int), (last - first + 1).clip(0).astype(int)

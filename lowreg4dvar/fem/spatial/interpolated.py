"""Interpolation between scattered points, by the radial basis function r with a constant.

That is ordinary kriging with a linear variogram. It needs no length, and along a line of points it is
piecewise linear, and constant beyond the ends. Distances are measured in the mesh's extent along each axis,
so that in a thin body the neighbours in depth do not drown those in the plane, nor lose their profile a short
way off.
"""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from dolfinx import fem

from ...inputs.errors import InputError
from ...inputs.readings import Interpolated
from ...inputs.sensor_tables import as_points
from ...optim.space import Array
from ..meshes.domain import Domain, point_text

_FARTHEST = 10.0  # extents of the mesh, beyond which a point is taken to be in another unit


def interpolant(given: Interpolated, domain: Domain, scalar: Callable[[Any], Any]) -> Any:
    """Return the UFL expression, in which ``scalar`` turns each of the values into one."""
    from scipy.interpolate import RBFInterpolator

    low, high = domain.corners
    points = (_places(given, domain) - low) / (high - low)
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    nodes = (space.tabulate_dof_coordinates()[:, : domain.dimension] - low) / (high - low)

    def through(values: Array) -> fem.Function:
        function = fem.Function(space)
        function.x.array[:] = RBFInterpolator(points, values, kernel="linear", degree=0)(nodes)
        return function

    if all(isinstance(value, Real) and np.isfinite(float(value)) for value in given.values):
        return through(np.array(given.values, dtype=float))
    terms = [
        through(unit) * scalar(value) for unit, value in zip(np.eye(len(points)), given.values, strict=True)
    ]
    while len(terms) > 1:  # a long chain of sums would be too deep for the recursions that walk it
        terms = [sum(terms[first : first + 2]) for first in range(0, len(terms), 2)]
    return terms[0]


def _places(given: Interpolated, domain: Domain) -> Array:
    points = as_points(given.points)
    if len(points) != len(given.values) or points.shape[1] < domain.dimension:
        raise InputError(
            f"has {len(given.values)} values, and points of the shape {points.shape}. Give each value a "
            f"point in the {domain.dimension}D mesh."
        )
    points = points[:, : domain.dimension]
    low, high = domain.corners
    distinct, counts = np.unique(points, axis=0, return_counts=True)
    for point in distinct[counts > 1]:
        raise InputError(f"has two values at {point_text(point)}. Leave one out.")
    for point in points[~(abs(points - (low + high) / 2) < _FARTHEST * (high - low)).all(axis=1)]:
        raise InputError(
            f"has a value at {point_text(point)}, far from the mesh, which spans {point_text(low)} to "
            f"{point_text(high)}. Check the coordinates and their unit."
        )
    return points

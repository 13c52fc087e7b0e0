"""Checks of coefficients' values, which name the first place at fault.

A negative diffusivity or a 1/0 in a formula would otherwise show only as a failed solve, far from its cause.
"""

from typing import Any

import basix
import numpy as np

from ...inputs.errors import InputError
from ...optim.space import Array
from ..compiling import compiled_expression
from ..meshes.domain import owned_cells, point_text
from ..meshes.geometry import cell_nodes
from ..parallel import anywhere, together
from .coefficients import Symbols, is_uniform
from .dofs import Dofs

_SYMMETRIC = 1e-13  # the relative difference between a matrix and its transpose that is rounding


def first_place(bad: Array, dofs: Dofs) -> str | None:
    """Return the coordinates of the first marked dof in words, or None if no rank marks any.

    All ranks call it together, and get the same answer.
    """
    if not anywhere(dofs.comm, bad.any()):
        return None
    own = point_text(dofs.coordinates[:, bad.argmax()]) if bad.any() else None
    return next(filter(None, dofs.comm.allgather(own)))


def require_finite(values: Array, dofs: Dofs, name: str) -> None:
    """Refuse values at the dofs that are not all finite. The message calls them ``name``."""
    if place := first_place(~np.isfinite(values), dofs):
        raise InputError(f"{name} is not finite near {place}. Look for 1/0 or a root of a negative.")


def check_diffusivity(diffusivity: Any, dofs: Dofs, symbols: Symbols) -> bool:
    """Refuse a matrix k that is not positive definite at some quadrature point; say if it is symmetric."""
    mesh = dofs.mesh
    dimension = dofs.mesh.topology.dim
    points = basix.make_quadrature(mesh.basix_cell(), 2 * dofs.degree + 2)[0]
    cells = owned_cells(mesh)[: 1 if is_uniform(diffusivity) else None]
    compiled = compiled_expression(diffusivity, points, mesh.comm)
    symmetric = True
    for when in symbols.moments(diffusivity):
        with together(mesh.comm):
            k = compiled.eval(mesh, cells).reshape(-1, dimension, dimension)
            with np.errstate(all="ignore"):
                even = (k + k.mT) / 2
                minors = [np.linalg.det(even[:, :size, :size]) for size in range(1, dimension + 1)]
                bad = ~(np.min(minors, axis=0) > 0) | ~np.isfinite(k).all(axis=(1, 2))
            if bad.any():
                first = k[bad.argmax()]
                nodes = mesh.geometry.x[cell_nodes(mesh)[bad.argmax() // len(points)], :dimension]
                scalar = np.array_equal(first, np.diag([first[0, 0]] * dimension), equal_nan=True)
                value, rule = (f"{first[0, 0]:g}", "") if scalar else (first.tolist(), " definite")
                place = point_text(nodes.mean(axis=0))
                raise InputError(f"is {value} near {place}{when}. It must be positive{rule} everywhere.")
            symmetric &= np.allclose(k, k.mT, rtol=_SYMMETRIC, atol=0)
    return not anywhere(mesh.comm, not symmetric)

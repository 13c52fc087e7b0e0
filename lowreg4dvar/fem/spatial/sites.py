"""What sensors read, as the rows of one sparse matrix: point values, averages and other functionals.

A *site* is one thing that is read. Each is a linear functional of the state, so after this module no
algorithm needs to know which kind it is.
"""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
import ufl
from scipy import sparse
from ufl.algorithms import compute_form_data
from ufl.algorithms.check_arities import ArityMismatch

from ...inputs.errors import InputError, located
from ...inputs.footprints import Footprint, LinearFunctional, Region, Segment
from ...inputs.readings import Sites
from ...optim.space import Array
from ..meshes.domain import cell_widths
from ..parallel import anywhere
from .checks import require_finite
from .coefficients import Symbols
from .dofs import Dofs
from .points import checked_evaluation

_POINTS_PER_CELL = 16  # along a segment, at which the midpoint rule errs far less than the elements do
_POINTS = (256, 4096)  # the fewest and the most along one segment
_REGION_DEGREE = 8  # of the rule that finds a region's edge within a cell
_LINEAR = "Return an integral that is linear in the state, such as lambda y: y.dx(0) * ufl.ds."


def site_evaluation(
    sites: Sites,
    dofs: Dofs,
    symbols: Symbols,
    name: Callable[[int], str],
    required: Array,
    notes: list[str] | None,
) -> tuple[sparse.csr_array, Array]:
    """Return this rank's columns of the matrix from the dofs to the sites, and which sites are in the mesh.

    Args:
        symbols: without parameters, for the formulas of regions.
        name: gives what messages call a site, by its number.
        required: marks the points that must be in the mesh. A footprint always must.
    """
    has_footprint = sites.sensors.isin(list(sites.footprints))
    points = np.where(has_footprint[:, None], np.nan, sites.points)
    matrix, inside = checked_evaluation(dofs, points, name, required & ~has_footprint, notes)
    if not has_footprint.any():
        return matrix, inside
    rows = []
    for site in np.flatnonzero(has_footprint).tolist():
        with located(name(site)):
            rows.append(sparse.csr_array(_row(sites.footprints[sites.sensors[site]], dofs, symbols)[None]))
    placing = sparse.eye_array(len(points), format="csr")[:, np.flatnonzero(has_footprint)]
    return sparse.csr_array(matrix + placing @ sparse.vstack(rows)), inside | has_footprint


def _row(footprint: Footprint, dofs: Dofs, symbols: Symbols) -> Array:
    match footprint:
        case Segment(start, end):
            return _along(_ends(start, end, dofs), dofs)
        case Region(where):
            return _over(where, dofs, symbols)
        case LinearFunctional(form):
            return _assembled(form, dofs)


def _ends(start: Any, end: Any, dofs: Dofs) -> Array:
    dimension = dofs.mesh.topology.dim
    try:
        ends = np.array([np.ravel(start), np.ravel(end)], dtype=float)
    except (TypeError, ValueError):
        ends = np.empty(0)
    if ends.shape != (2, dimension) or not np.isfinite(ends).all():
        raise InputError(
            f"its segment runs from {start!r} to {end!r}. Give each end a number for each axis of the "
            f"{dimension}D mesh."
        )
    return ends


def _along(ends: Array, dofs: Dofs) -> Array:
    """Return the mean along a segment, by the midpoint rule."""
    checked_evaluation(dofs, ends, lambda _: "its segment's end")
    crossings = np.sum(abs(ends[1] - ends[0]) / cell_widths(dofs.mesh))
    count = int(np.clip(_POINTS_PER_CELL * round(crossings), *_POINTS))
    points = ends[0] + (np.arange(count)[:, None] + 0.5) / count * (ends[1] - ends[0])
    return checked_evaluation(dofs, points, lambda _: "a point of its segment")[0].sum(axis=0) / count


def _over(where: Any, dofs: Dofs, symbols: Symbols) -> Array:
    """Return the weighted mean over a region."""
    tags = symbols.domain.cells
    if isinstance(where, Integral) or (isinstance(where, str) and _is_a_tag(where, symbols)):
        weight = symbols.constant(1.0)
        measure = dofs.measure(subdomain_data=[(0, _owned(tags.find(where), dofs))])(0)  # type: ignore[arg-type]
    else:
        weight = symbols.scalar(where)
        measure = dofs.measure(degree=_REGION_DEGREE)
    if symbols.varies(weight):
        raise InputError("its region depends on time. Give a fixed one.")
    row = dofs.assemble(weight * dofs.test * measure)
    require_finite(row, dofs, "its region's weight")
    total = dofs.comm.allreduce(row.sum())
    if not total > 0:
        raise InputError(
            f"its region {where!r} holds no part of the mesh that the cells resolve. Check its coordinates, "
            "refine the mesh, or let the sensor read a point."
        )
    return row / total


def _is_a_tag(text: str, symbols: Symbols) -> bool:
    """A single word that is no coordinate can only be meant as one."""
    word = text.isdecimal() or (text.isidentifier() and text not in ("x", "y", "z", "t"))
    return word or text in symbols.domain.cells.names


def _owned(cells: Array, dofs: Dofs) -> Array:
    topology = dofs.mesh.topology
    return np.sort(cells[cells < topology.index_map(topology.dim).size_local]).astype(np.int32)


def _assembled(function: Callable[[Any], Any], dofs: Dofs) -> Array:
    try:
        form = function(dofs.test)
        if not isinstance(form, ufl.Form) or form.arguments() != (dofs.test,):
            raise InputError(f"its functional is no integral of the state alone. {_LINEAR}")
        compute_form_data(form)
    except InputError:
        raise
    except (ArityMismatch, TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"its functional fails ({error}). {_LINEAR}") from None
    row = dofs.assemble(form)
    require_finite(row, dofs, "its functional")
    if not anywhere(dofs.comm, row.any()):
        raise InputError("its functional is zero for every state. Check the tags of its measure.")
    return row

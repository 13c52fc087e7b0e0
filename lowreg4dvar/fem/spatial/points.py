"""Point values as one sparse matrix, whose transpose is the Dirac source.

This is the observation operator in space. Each point is located in its cell by Newton's method, with
tolerances in the reference cell, so that it works at any scale and on curved cells.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from dolfinx import geometry
from dolfinx import mesh as dmesh
from scipy import sparse

from ...inputs.errors import InputError
from ...inputs.sensor_tables import AXES
from ...optim.space import Array
from ..meshes.domain import owned_cells, point_text
from ..meshes.geometry import cell_nodes, geometry_degree, has_simplices
from ..meshes.outline import least_of_each
from ..meshes.raw_mesh import lagrange
from .dofs import Dofs

_ON_THE_CELL = 1e-6  # in reference coordinates, so it holds at any scale
_SETTLED = 1e-3  # the same for a point put on the boundary, which far from the origin is not exact
# Newton's method for a point's place in the reference cell. It takes one step on an affine cell.
_NEWTON_STEPS = 25
_NEWTON_TOLERANCE = 1e-10
_NEWTON_FAILED = 1e-8  # a last step that is longer shows that the point is not in this cell
_BULGE = 0.25  # of a cell's size: how far a curved cell may reach beyond its nodes' bounding box


def evaluation(dofs: Dofs, points: Array, slack: float = _ON_THE_CELL) -> tuple[sparse.csr_array, Array]:
    """Return the matrix from the dofs to the values at points, and a mask of the points in the mesh.

    The matrix has this rank's columns. Every rank passes all points. One cell on one rank answers for each,
    also on a node, an edge or a partition's border. A point may lie up to ``slack`` cells outside the mesh.
    """
    comm = dofs.comm
    mesh = dofs.mesh
    dimension = dofs.mesh.topology.dim
    placed = np.isfinite(points).all(axis=1) & ~dofs.outline.off_plane(points)
    cells = np.zeros(len(points), dtype=int)
    reference = np.zeros((len(points), dimension))
    outside = np.full(len(points), np.inf)
    cells[placed], reference[placed], outside[placed] = _locate(mesh, points[placed, :dimension], slack)
    nearest = comm.allreduce(outside, op=np.minimum)
    inside = placed & (nearest <= slack)
    owner = comm.allreduce(np.where(outside == nearest, comm.rank, comm.size), op=np.minimum)
    mine = np.flatnonzero(inside & (owner == comm.rank))

    numbering = dofs.space.dofmap.index_map
    local = dofs.space.dofmap.list[cells[mine]]
    values = _tabulate(dofs.space.element.basix_element, reference[mine])[0]
    entries = np.repeat(mine, local.shape[1]), numbering.local_to_global(local.ravel()), values.ravel()
    rows, columns, values = map(np.concatenate, zip(*comm.allgather(entries), strict=True))
    columns = columns - numbering.local_range[0]
    own = (columns >= 0) & (columns < dofs.size)
    return sparse.csr_array((values[own], (rows[own], columns[own])), shape=(len(points), dofs.size)), inside


def checked_evaluation(
    dofs: Dofs,
    points: Array,
    name: Callable[[int], str],
    required: Array | bool = True,
    notes: list[str] | None = None,
) -> tuple[sparse.csr_array, Array]:
    """Return the evaluation matrix and the mask of points in the mesh, for points that a user gave.

    A point that only rounding or a bend of the boundary keeps out of the mesh is read at the nearest place in
    it, and ``notes`` says so. Any other that is outside and ``required`` is an error, whose message calls it
    ``name(index)``.
    """
    dimension = dofs.mesh.topology.dim
    outline = dofs.outline
    if points.shape[1] < dimension:
        raise InputError(f"{name(0)} has no {AXES[points.shape[1]]}, and the mesh is {dimension}D. Add it.")
    matrix, inside = evaluation(dofs, points)
    known = np.isfinite(points).all(axis=1)
    astray = outline.off_plane(points)
    if (outside := ~inside & known & ~astray).any():
        settled = np.full((len(points), dimension), np.nan)
        settled[outside] = outline.settle(points[outside, :dimension])
        if np.isfinite(settled).any():
            more, moved = evaluation(dofs, settled, _SETTLED)
            matrix = matrix + more
            inside = inside | moved
            gaps = np.where(moved, np.linalg.norm(settled - points[:, :dimension], axis=1), 0)
            if notes is not None and moved.any():
                others = f" It is the furthest of {moved.sum():,} that are." * int(moved.sum() > 1)
                notes.append(
                    f"{name(int(gaps.argmax()))} is {gaps.max():.3g} outside the mesh, and is read at the "
                    f"nearest place on its boundary.{others}"
                )
    lost = np.flatnonzero(required & ~inside)
    if not lost.size:
        return matrix, inside
    first = lost[0]
    others = f" ({lost.size - 1} more are not in it)" if lost.size > 1 else ""
    if not known[first]:
        raise InputError(f"{name(first)} has no position. Add it to the sensors, or withhold it.")
    point = f"{name(first)} at {point_text(points[first])}"
    if astray[first] and outline.file_axes:
        raise InputError(
            f"{point} is outside the {dimension}D mesh{others}. Give it only the file's {outline.file_axes}, "
            f"as its {' and '.join(AXES[:dimension])}."
        )
    if astray[first]:
        axes = AXES[dimension : points.shape[1]]
        plane = ", ".join(f"{axis} = {value:.10g}" for axis, value in zip(axes, outline.plane, strict=False))
        raise InputError(
            f"{point} is outside the {dimension}D mesh{others}, which lies at {plane}. "
            f"Give it that, or no {' and '.join(axes)}."
        )
    distance = outline.distance(points[first, :dimension])
    nodes = dofs.mesh.geometry.x[:, :dimension]
    low = dofs.comm.allreduce(nodes.min(axis=0, initial=np.inf), np.minimum)
    high = dofs.comm.allreduce(nodes.max(axis=0, initial=-np.inf), np.maximum)
    raise InputError(
        f"{point} is {distance:.3g} outside the {dimension}D mesh{others}. "
        f"Check its coordinates and their unit: the mesh spans {point_text(low)} to {point_text(high)}."
    )


def _tabulate(element: Any, reference: Array, derivatives: int = 0) -> Array:
    """The basis and its derivatives, as (derivative, point, function)."""
    return element.tabulate(derivatives, reference)[..., 0]


def _locate(mesh: dmesh.Mesh, points: Array, slack: float) -> tuple[Array, Array, Array]:
    """For each point this rank's best cell, the place in it, and how far that is outside the cell.

    DOLFINx's own collision test has an absolute tolerance, so it only supplies the candidates.
    """
    dimension = mesh.topology.dim
    owned = owned_cells(mesh)
    cells = np.zeros(len(points), dtype=int)
    places = np.zeros_like(points)
    distances = np.full(len(points), np.inf)
    if not (len(owned) and len(points)):
        return cells, places, distances
    degree = geometry_degree(mesh)
    padding = mesh.h(dimension, owned).max() * (slack + (_BULGE if degree > 1 else 0))
    tree = geometry.bb_tree(mesh, dimension, padding=padding, entities=owned)
    found = geometry.compute_collisions_points(tree, np.pad(points, ((0, 0), (0, 3 - dimension))))
    which = np.repeat(np.arange(len(points)), np.diff(found.offsets))
    if not which.size:
        return cells, places, distances

    element = lagrange(mesh.topology.cell_name(), degree)
    nodes = mesh.geometry.x[cell_nodes(mesh)[found.array], :dimension] - points[which, None]
    reference = np.tile(element.points.mean(axis=0), (len(which), 1))
    for _ in range(_NEWTON_STEPS):  # Newton's method for the place that the cell's map takes to the point
        table = np.einsum("dpn,pnx->pxd", _tabulate(element, reference, 1), nodes)
        regular = np.linalg.det(table[..., 1:]) != 0
        step = np.full_like(reference, np.inf)
        step[regular] = np.linalg.solve(table[regular, :, 1:], table[regular, :, :1])[..., 0]
        moved = np.clip(reference - step, -1, 2)
        settled = np.abs(moved - reference).max() < _NEWTON_TOLERANCE
        reference = moved
        if settled:
            break
    far_side = reference.sum(axis=1) if has_simplices(mesh) else reference.max(axis=1)
    outside = np.maximum(np.maximum(-reference.min(axis=1), far_side - 1), 0)
    outside[np.abs(step).max(axis=1) > _NEWTON_FAILED] = np.inf
    best = least_of_each(which, outside)
    hit = which[best]
    cells[hit] = found.array[best]
    places[hit] = reference[best]
    distances[hit] = outside[best]
    return cells, places, distances

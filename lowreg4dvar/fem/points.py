"""Point values as one sparse matrix, whose transpose is the Dirac source."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import geometry
from dolfinx import mesh as dmesh
from scipy import sparse

from ..inputs.errors import InputError
from ..inputs.sensor_tables import AXES
from ..optim.space import Array
from .dofs import Dofs
from .domain import owned_cells, point_text
from .raw_mesh import lagrange

_ON_THE_CELL = 1e-6  # in reference coordinates, so it holds at any scale


def evaluation(dofs: Dofs, points: Array, slack: float = _ON_THE_CELL) -> tuple[sparse.csr_array, Array]:
    """This rank's columns of the matrix from dofs to values at points, and which points are in the mesh.

    Every rank passes all points. One cell on one rank answers for each, also on a node, an edge or
    a partition's border. A point may lie up to ``slack`` cells outside the mesh.
    """
    comm, mesh, dimension = dofs.comm, dofs.mesh, dofs.mesh.topology.dim
    placed = np.isfinite(points).all(axis=1) & ~points[:, dimension:].any(axis=1)
    cells, reference, outside = _locate(mesh, np.where(placed[:, None], points, 0)[:, :dimension], slack)
    nearest = comm.allreduce(outside, op=np.minimum)
    inside = placed & (nearest <= slack)
    owner = comm.allreduce(np.where(outside == nearest, comm.rank, comm.size), op=np.minimum)
    mine = np.flatnonzero(inside & (owner == comm.rank))

    numbering, local = dofs.space.dofmap.index_map, dofs.space.dofmap.list[cells[mine]]
    values = _tabulate(dofs.space.element.basix_element, reference[mine])[0]
    entries = np.repeat(mine, local.shape[1]), numbering.local_to_global(local.ravel()), values.ravel()
    rows, columns, values = map(np.concatenate, zip(*comm.allgather(entries), strict=True))
    columns = columns - numbering.local_range[0]
    own = (columns >= 0) & (columns < dofs.size)
    return sparse.csr_array((values[own], (rows[own], columns[own])), shape=(len(points), dofs.size)), inside


def checked_evaluation(
    dofs: Dofs, points: Array, name: Callable[[int], str], required: Array | bool = True
) -> tuple[sparse.csr_array, Array]:
    """The same, but a ``required`` point outside the mesh is an error that calls it ``name(index)``."""
    mesh, dimension = dofs.mesh, dofs.mesh.topology.dim
    if points.shape[1] < dimension:
        raise InputError(f"{name(0)} has no {AXES[points.shape[1]]}, and the mesh is {dimension}D. Add it.")
    matrix, inside = evaluation(dofs, points)
    lost = np.flatnonzero(required & ~inside)
    if not lost.size:
        return matrix, inside
    point, others = points[lost[0]], f" ({lost.size - 1} more are not in it)" if lost.size > 1 else ""
    if not np.isfinite(point).all():
        raise InputError(f"{name(lost[0])} has no position. Add it to the sensors, or withhold it.")
    cells = owned_cells(mesh)
    padded = np.tile(np.pad(point, (0, 3 - len(point))), (len(cells), 1))
    squares = geometry.squared_distance(mesh, dimension, cells, padded) if len(cells) else [np.inf]
    distance = np.sqrt(dofs.comm.allreduce(np.min(squares), op=MPI.MIN))
    raise InputError(
        f"{name(lost[0])} at {point_text(point)} is {distance:.3g} outside the {dimension}D mesh{others}. "
        "Check its coordinates and their unit."
    )


def _tabulate(element: Any, reference: Array, derivatives: int = 0) -> Array:
    """The basis and its derivatives, as (derivative, point, function)."""
    return element.tabulate(derivatives, reference)[..., 0]


def _locate(mesh: dmesh.Mesh, points: Array, slack: float) -> tuple[Array, Array, Array]:
    """For each point this rank's best cell, the place in it, and how far that is outside the cell.

    DOLFINx's own collision test has an absolute tolerance, so it only supplies the candidates.
    """
    dimension, owned = mesh.topology.dim, owned_cells(mesh)
    cells, places = np.zeros(len(points), dtype=int), np.zeros_like(points)
    distances = np.full(len(points), np.inf)
    if not len(owned):
        return cells, places, distances
    degree = mesh.geometry.cmaps[0].degree
    padding = mesh.h(dimension, owned).max() * (slack + (0.25 if degree > 1 else 0))
    tree = geometry.bb_tree(mesh, dimension, padding=padding, entities=owned)
    found = geometry.compute_collisions_points(tree, np.pad(points, ((0, 0), (0, 3 - dimension))))
    which = np.repeat(np.arange(len(points)), np.diff(found.offsets))
    if not which.size:
        return cells, places, distances

    element = lagrange(mesh.topology.cell_name(), degree)
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][found.array], :dimension] - points[which, None]
    reference = np.tile(element.points.mean(axis=0), (len(which), 1))
    for _ in range(25):  # Newton's method for the place that the cell's map takes to the point
        table = np.einsum("dpn,pnx->pxd", _tabulate(element, reference, 1), nodes)
        regular = np.linalg.det(table[..., 1:]) != 0
        step = np.full_like(reference, np.inf)
        step[regular] = np.linalg.solve(table[regular, :, 1:], table[regular, :, :1])[..., 0]
        moved = np.clip(reference - step, -1, 2)
        settled, reference = np.abs(moved - reference).max() < 1e-10, moved
        if settled:
            break
    far_side = reference.sum(axis=1) if mesh.ufl_cell().is_simplex else reference.max(axis=1)
    outside = np.maximum(np.maximum(-reference.min(axis=1), far_side - 1), 0)
    outside[np.abs(step).max(axis=1) > 1e-8] = np.inf
    order = np.lexsort((outside, which))
    best = order[np.diff(which[order], prepend=-1) > 0]
    hit = which[best]
    cells[hit], places[hit], distances[hit] = found.array[best], reference[best], outside[best]
    return cells, places, distances

"""From the cells in a file to a mesh that is sound: what can be mended is, and the rest is refused.

DOLFINx accepts almost any list of cells, and then solves another problem than the one meant: parts that touch
without sharing nodes are insulated from each other, and overlapping cells count twice.
"""

from dataclasses import replace

import basix
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...inputs.errors import InputError
from ...inputs.sensor_tables import AXES
from ...optim.space import Array
from .domain import point_text, rounding
from .raw_mesh import RawMesh, lagrange


def cleaned(mesh: RawMesh) -> RawMesh:
    """Return a mesh without unused nodes, repeated cells, or the coordinates in which it is flat.

    Parts that touch are joined. Cells that overlap, fold or have no volume are refused.
    """
    mesh = _flattened(_compacted(mesh))
    mesh = _joined(mesh)
    _refuse_overlaps(mesh)
    return mesh


def exterior_facets(mesh: RawMesh) -> Array:
    """Return the vertices of the facets that only one cell has. A cell that is repeated counts once."""
    distinct = _first_alike(np.sort(mesh.cells)) == np.arange(len(mesh.cells))
    facets = _facets(mesh)[distinct]
    facets = facets.reshape(-1, facets.shape[2])
    first = _first_alike(np.sort(facets))
    return facets[np.bincount(first)[first] == 1]


def is_facet(mesh: RawMesh, vertices: Array) -> Array:
    """Say for each row of vertices whether a cell has that facet."""
    near = np.isin(mesh.cells, vertices).sum(axis=1) >= vertices.shape[1]
    facets = _facets(replace(mesh, cells=mesh.cells[near]))
    return is_among(vertices, facets.reshape(-1, vertices.shape[1]))


def is_among(rows: Array, others: Array) -> Array:
    """Say for each row whether one of the others has the same entries, in any order."""
    return _first_alike(np.sort(np.vstack([others, rows])))[len(others) :] < len(others)


def _compacted(mesh: RawMesh) -> RawMesh:
    first = _first_alike(np.sort(mesh.cells))
    kept = np.flatnonzero(first == np.arange(len(first)))
    used = np.zeros(len(mesh.points), dtype=bool)
    used[mesh.cells] = True
    number = np.where(used, used.cumsum() - 1, -1)
    return replace(
        mesh,
        points=mesh.points[used],
        cells=number[mesh.cells[kept]],
        cell_groups={tag: np.searchsorted(kept, first[rows]) for tag, rows in mesh.cell_groups.items()},
        facet_groups={tag: np.where(at < 0, -1, number[at]) for tag, at in mesh.facet_groups.items()},
    )


def _first_alike(rows: Array) -> Array:
    """For each row, the first that equals it."""
    order = np.lexsort(rows.T)
    new = np.r_[True, np.diff(rows[order], axis=0).any(axis=1)]
    first = np.empty_like(order)
    first[order] = order[new][new.cumsum() - 1]
    return first


def _flattened(mesh: RawMesh) -> RawMesh:
    points = mesh.points
    dimension = mesh.dimension
    if not np.isfinite(points).all():
        raise InputError("has a node whose coordinates are not numbers. Make the mesh again.")
    varying = np.flatnonzero(np.ptp(points, axis=0) > rounding(points))
    if len(varying) > dimension:
        place = "along an axis" if dimension == 1 else "in a plane of constant x, y or z"
        raise InputError(
            f"has {dimension}D cells that do not lie {place}. Move them there; or, if this is the "
            "skin of a body, save the body's cells too: in gmsh, put it in a physical group."
        )
    if len(varying) < dimension or varying[-1] < dimension:
        return replace(mesh, points=points[:, :dimension], plane=tuple(points[0, dimension:].tolist()))
    own = " and ".join(AXES[axis] for axis in varying)
    model = " and ".join(AXES[:dimension])
    note = (
        f"extends only along {own}, which the model calls {model}. Formulas, sensors, probes and results "
        f"have the file's {own} as their {model}."
    )
    return replace(mesh, points=points[:, varying], file_axes=own, notes=(*mesh.notes, note))


def _joined(mesh: RawMesh) -> RawMesh:
    """Parts that touch become one body. Nodes that coincide within a part are the two lips of a slit."""
    from scipy.spatial import KDTree

    count = len(mesh.points)
    notes = list(mesh.notes)
    parts, part = _parts(count, mesh.cells[:, :1], mesh.cells[:, 1:])
    tree = KDTree(mesh.points, balanced_tree=False)
    pairs = tree.query_pairs(rounding(mesh.points), output_type="ndarray")
    within = part[pairs[:, 0]] == part[pairs[:, 1]]
    if within.any():
        notes.append(
            f"has a slit: nodes coincide at {point_text(mesh.points[pairs[within].min()])}, and the cells on "
            "its two sides are not joined. If they should be, merge the nodes with gmsh's Coherence Mesh."
        )
    if len(pairs := pairs[~within]):
        place = point_text(mesh.points[pairs.min()])
        _, node = _parts(count, *pairs.T)
        mesh = replace(
            mesh,
            points=mesh.points[np.unique(node, return_index=True)[1]],
            cells=node[mesh.cells],
            facet_groups={tag: np.where(at < 0, -1, node[at]) for tag, at in mesh.facet_groups.items()},
        )
        mesh = _compacted(mesh)
        parts, _ = _parts(len(mesh.points), mesh.cells[:, :1], mesh.cells[:, 1:])
        cells = np.arange(len(mesh.cells))
        facets = _facets(mesh)
        neighbours = _first_alike(np.sort(facets).reshape(-1, facets.shape[2])) // facets.shape[1]
        if _parts(len(cells), cells.repeat(facets.shape[1]), neighbours)[0] != parts:
            raise InputError(
                f"has parts that touch, as at {place}, but share no facet. Fuse them before meshing, with "
                "gmsh's Coherence or BooleanFragments."
            )
        notes.append(f"has parts that touch, as at {place}. Their coinciding nodes are merged.")
    if parts > 1:
        notes.append(f"has {parts:,} separate parts, between which nothing flows.")
    return replace(mesh, notes=tuple(notes))


def _parts(count: int, these: Array, those: Array) -> tuple[int, Array]:
    """How many connected parts these links leave of so many things, and each thing's part."""
    these, those = (side.ravel() for side in np.broadcast_arrays(these, those))
    links = sparse.coo_array((np.ones(len(these), dtype=bool), (these, those)), shape=(count, count))
    return connected_components(links, directed=False)


def _facets(mesh: RawMesh) -> Array:
    """As (cell, facet, vertex)."""
    return mesh.cells[:, basix.topology(basix.CellType[mesh.shape])[-2]]


def _orientations(mesh: RawMesh) -> Array:
    """The sign of each cell's Jacobian. Either will do, if it holds throughout the cell."""
    affine = mesh.cells.shape[1] == mesh.dimension + 1
    places = basix.make_quadrature(basix.CellType[mesh.shape], 0 if affine else 4)[0]
    nodes = mesh.points[mesh.cells] - mesh.points[mesh.cells[:, :1]]
    noise = 4 * np.spacing(np.abs(mesh.points).max())
    signs = None
    for slopes in lagrange(mesh.shape, mesh.degree).tabulate(1, places)[1:, :, :, 0].swapaxes(0, 1):
        jacobians = slopes @ nodes
        volumes = np.linalg.det(jacobians)
        sides = np.linalg.norm(jacobians, axis=2)
        shortest = sides.min(axis=1)
        flat = np.abs(volumes) * shortest <= (1e-12 * shortest + noise) * sides.prod(axis=1)
        _refuse(mesh, flat, "a cell of no volume", "Make the mesh again.")
        signs = np.sign(volumes) if signs is None else signs
        remedy = "Check the order of its nodes." if mesh.degree == 1 else "Set Mesh.HighOrderOptimize = 1."
        _refuse(mesh, signs * volumes < 0, "a cell that folds over itself", remedy)
    return np.asarray(signs)


def _refuse_overlaps(mesh: RawMesh) -> None:
    """No two cells may lie on the same side of a facet."""
    shape = basix.CellType[mesh.shape]
    dimension = mesh.dimension
    facets = _facets(mesh)
    corners = basix.geometry(shape) - basix.geometry(shape).mean(axis=0)
    local = np.array(basix.topology(shape)[-2])
    # A facet's lowest vertices span it. The cell's side of them follows from the reference cell.
    spans = np.array(list(np.ndindex((local.shape[1],) * dimension)))
    table = np.sign(np.linalg.det(corners[local[:, spans]])).reshape(-1, *[local.shape[1]] * dimension)
    lowest = np.argsort(facets)[..., :dimension]
    sides = table[np.arange(len(local)), *np.moveaxis(lowest, 2, 0)] == _orientations(mesh)[:, None]
    keys = np.sort(facets)
    keys[..., 0] = 2 * keys[..., 0] + sides
    first = _first_alike(keys.reshape(-1, local.shape[1]))
    repeated = (first != np.arange(len(first))).reshape(sides.shape).any(axis=1)
    _refuse(mesh, repeated, "cells that overlap", "Look for a misplaced node, or a region meshed twice.")


def _refuse(mesh: RawMesh, cells: Array, fault: str, remedy: str) -> None:
    if cells.any():
        place = point_text(mesh.points[mesh.cells[cells.argmax()]].mean(axis=0))
        raise InputError(f"has {fault} at {place}. {remedy}")

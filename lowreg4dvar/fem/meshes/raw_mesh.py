"""A whole mesh as plain arrays, on its way between a file and the ranks.

Refinement is done on these arrays too, so that it keeps tags and curved cells, for every shape of cell.
"""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import Self

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import pandas as pd
import ufl
from dolfinx import mesh as dmesh

from ...optim.space import Array
from .domain import Domain, Tags, partitioner
from .geometry import geometry_degree
from .original_order import mesh_rows
from .outline import Outline

#: By a shape and its count of nodes: the degree, and gmsh's number for the type.
KINDS = {
    ("point", 1): (1, 15),
    ("interval", 2): (1, 1),
    ("interval", 3): (2, 8),
    ("triangle", 3): (1, 2),
    ("triangle", 6): (2, 9),
    ("quadrilateral", 4): (1, 3),
    ("quadrilateral", 9): (2, 10),
    ("tetrahedron", 4): (1, 4),
    ("tetrahedron", 10): (2, 11),
    ("hexahedron", 8): (1, 5),
    ("hexahedron", 27): (2, 12),
}
GMSH_CELLS = {number: kind for kind, (_, number) in KINDS.items()}

# The children of a simplex, as pairs of its vertices whose midpoints are their corners.
_SIMPLEX_CHILDREN = {
    "triangle": "00 01 02, 01 11 12, 02 12 22, 12 02 01",
    "tetrahedron": "00 01 02 03, 01 11 12 13, 02 12 22 23, 03 13 23 33, "
    "01 02 03 13, 01 02 12 13, 02 03 13 23, 02 12 13 23",
}


@dataclass(frozen=True)
class RawMesh:
    """Cells of one shape and geometric degree.

    Attributes:
        cells: each cell's nodes, in DOLFINx's order.
        cell_groups: rows of ``cells``, by tag.
        facet_groups: the vertices of facets, by tag.
        plane: the constant coordinates that were taken off ``points``.
        file_axes: the file's names for the axes of ``points``, in words, if they are not the first ones.
        notes: what had to be settled in reading it.
    """

    shape: str
    degree: int
    points: Array
    cells: Array
    cell_groups: dict[int, Array] = field(default_factory=dict)
    facet_groups: dict[int, Array] = field(default_factory=dict)
    cell_names: dict[str, int] = field(default_factory=dict)
    facet_names: dict[str, int] = field(default_factory=dict)
    plane: tuple[float, ...] = ()
    file_axes: str = ""
    notes: tuple[str, ...] = ()

    @classmethod
    def gather(cls, mesh: dmesh.Mesh) -> Self:
        """Return a DOLFINx mesh whole on every rank, without tags, in its original order."""
        points, cells = (np.concatenate(mesh.comm.allgather(run)) for run in mesh_rows(mesh))
        return cls(mesh.topology.cell_name(), geometry_degree(mesh), points, cells)

    @property
    def dimension(self) -> int:
        return len(basix.topology(basix.CellType[self.shape])) - 1

    def refined(self) -> Self:
        """Return the mesh with each cell halved in every direction. Curved cells keep their shape."""
        facet_shape = basix.cell.sub_entity_type(basix.CellType[self.shape], self.dimension - 1, 0).name
        keys, places = _child_nodes(self.shape, self.degree, self.cells)
        facet_keys = [_child_nodes(facet_shape, 1, facets)[0] for facets in self.facet_groups.values()]
        _, first, number = np.unique(
            np.vstack([keys, *facet_keys]), axis=0, return_index=True, return_inverse=True
        )
        cells, *facets = np.split(number, np.cumsum([len(keys), *map(len, facet_keys)])[:-1])
        shapes = lagrange(self.shape, self.degree).tabulate(0, places)[0, :, :, 0]
        points = (shapes @ self.points[self.cells]).reshape(-1, self.dimension)
        brood = 2**self.dimension
        return replace(
            self,
            points=points[np.minimum(first, len(points) - 1)],  # a tagged facet may belong to no cell
            cells=cells.reshape(-1, self.cells.shape[1]),
            cell_groups={
                tag: (brood * rows[:, None] + np.arange(brood)).ravel()
                for tag, rows in self.cell_groups.items()
            },
            facet_groups={
                tag: new.reshape(-1, old.shape[1])
                for (tag, old), new in zip(self.facet_groups.items(), facets, strict=True)
            },
        )


def distribute(raw: RawMesh | None, comm: MPI.Comm) -> Domain:
    """Part rank 0's mesh among the ranks."""
    empty = comm.bcast(raw and replace(raw, points=raw.points[:0], cells=raw.cells[:0]))
    raw = raw or empty
    element = basix.ufl.element("Lagrange", raw.shape, raw.degree, shape=(raw.dimension,))
    parting = partitioner(comm.allreduce(len(raw.cells)))
    mesh = dmesh.create_mesh(comm, raw.cells.astype(np.int64), ufl.Mesh(element), raw.points, parting)
    original = mesh.topology.original_cell_index
    cells = {tag: np.flatnonzero(np.isin(original, rows)) for tag, rows in raw.cell_groups.items()}
    facets = {}
    if raw.facet_groups:
        mesh.topology.create_connectivity(raw.dimension - 1, raw.dimension)
        held = mesh.topology.index_map(raw.dimension - 1)
        every = np.arange(held.size_local + held.num_ghosts, dtype=np.int32)
        nodes = mesh.geometry.input_global_indices[dmesh.entities_to_geometry(mesh, raw.dimension - 1, every)]
        for tag, vertices in raw.facet_groups.items():
            corners = nodes[:, : vertices.shape[1]]
            near = every[np.isin(corners, vertices).all(axis=1)]
            facets[tag] = near[_as_sets(corners[near]).isin(_as_sets(vertices))]
    domain = Domain(mesh, Tags("cell", cells, raw.cell_names), Tags("facet", facets, raw.facet_names))
    domain.outline = Outline(mesh, raw.plane, raw.file_axes)
    domain.notes = list(raw.notes)
    return domain


def lagrange(shape: str, degree: int) -> basix.finite_element.FiniteElement:
    """Return Basix's Lagrange element on a shape of cell, which is the constant for degree 0."""
    return basix.ufl.element("Lagrange" if degree else "DG", shape, degree).basix_element


def _as_sets(vertices: Array) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays(np.sort(vertices).T)


def _child_nodes(shape: str, degree: int, cells: Array) -> tuple[Array, Array]:
    """A key for each node of each child, and those nodes' places in the reference cell.

    The key lists the parent's vertices with the node's weights on them, so neighbours agree on it exactly.
    """
    if shape == "point":
        places = np.empty((1, 0))
        weights = np.ones((1, 1))
    else:
        corners = basix.geometry(basix.CellType[shape])
        linear = lagrange(shape, 1)
        if shape in _SIMPLEX_CHILDREN:
            pairs = [
                [list(map(int, pair)) for pair in c.split()] for c in _SIMPLEX_CHILDREN[shape].split(",")
            ]
            children = corners[np.array(pairs)].mean(axis=2)
        else:
            children = np.array([(corners + shift) / 2 for shift in product((0, 1), repeat=corners.shape[1])])
        places = np.vstack(linear.tabulate(0, lagrange(shape, degree).points)[0, :, :, 0] @ children)
        weights = linear.tabulate(0, places)[0, :, :, 0]
    sixty_fourths = np.rint(64 * weights).astype(np.int64)
    vertices = cells[:, None, : weights.shape[1]].astype(np.int64)
    keys = np.sort(np.where(sixty_fourths > 0, 65 * vertices + sixty_fourths, 0)).reshape(
        -1, weights.shape[1]
    )
    return np.pad(keys, ((0, 0), (8 - keys.shape[1], 0))), places

"""A mesh with its tagged parts, and the built-in meshes.

Coefficients and boundary conditions refer to parts of the mesh by *tags*, which are numbers and may have
names.
"""

import math
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral

from mpi4py import MPI

import numpy as np
from dolfinx import cpp
from dolfinx import mesh as dmesh
from numpy.typing import ArrayLike

from ...inputs.errors import InputError, listing
from ...optim.space import Array
from ..parallel import together
from .geometry import cell_nodes
from .limits import require_cells
from .outline import Outline


@dataclass(frozen=True)
class Tags:
    """Groups of cells or of facets. An entity may be in several, or in none.

    Attributes:
        groups: this rank's entities by tag. Every rank has every tag.
    """

    kind: str
    groups: Mapping[int, Array] = field(default_factory=dict)
    names: Mapping[str, int] = field(default_factory=dict)

    def find(self, tag: int | str) -> Array:
        """Return this rank's cells or facets with a tag, which is given by its number or its name."""
        number = tag
        if isinstance(tag, str):
            name = tag if tag in self.names else unicodedata.normalize("NFC", tag)
            number = self.names.get(name, int(tag) if tag.isdecimal() else tag)
        if not isinstance(number, str) and number in self.groups:
            return self.groups[number]
        raise InputError(f"the mesh has no {self.kind} tag {tag!r}. Its {self.kind} tags are: {self}.")

    def __str__(self) -> str:
        named = {number: f"{number} ({name})" for name, number in self.names.items()}
        return listing(named.get(number, number) for number in self.groups)


class Domain:
    """A DOLFINx mesh with the tags that coefficients and boundary conditions refer to.

    Args:
        mesh: a DOLFINx mesh whose cells have the dimension of its space.
        cell_tags: DOLFINx ``MeshTags`` on the cells.
        facet_tags: DOLFINx ``MeshTags`` on the facets.
        names: tags by name.

    Attributes:
        corners: the lowest and the highest corner of the bounding box.
        outline: the boundary, against which the package checks the places of sensors.
        notes: what had to be settled in reading the mesh.
        mesh: the DOLFINx mesh.
        dimension: 1, 2 or 3.
        cells: the cell tags: this rank's cells by tag in ``cells.groups``, and tags by name in
            ``cells.names``.
        facets: the facet tags, in the form of ``cells``.
    """

    def __init__(
        self,
        mesh: dmesh.Mesh,
        cell_tags: dmesh.MeshTags | Tags | None = None,
        facet_tags: dmesh.MeshTags | Tags | None = None,
        names: Mapping[str, int] | None = None,
    ) -> None:
        self.mesh = mesh
        self.dimension = mesh.topology.dim
        if mesh.geometry.dim != self.dimension:
            raise InputError(
                f"the mesh has {self.dimension}D cells in {mesh.geometry.dim}D space. Give it "
                f"{self.dimension} coordinates; curved surfaces and lines are not supported."
            )
        mesh.topology.create_connectivity(self.dimension - 1, self.dimension)
        self.outline = Outline(mesh)
        self.notes: list[str] = []
        self.cells = self._tags("cell", cell_tags, names or {})
        self.facets = self._tags("facet", facet_tags, names or {})
        low = mesh.geometry.x[:, : self.dimension].min(axis=0, initial=np.inf)
        high = mesh.geometry.x[:, : self.dimension].max(axis=0, initial=-np.inf)
        self.corners = np.array([mesh.comm.allreduce(low, np.minimum), mesh.comm.allreduce(high, np.maximum)])

    def _tags(self, kind: str, tags: dmesh.MeshTags | Tags | None, names: Mapping[str, int]) -> Tags:
        if tags is None or isinstance(tags, Tags):
            return tags or Tags(kind)
        numbers = np.unique(np.concatenate(self.mesh.comm.allgather(np.unique(tags.values)))).tolist()
        known = {name: number for name, number in names.items() if number in numbers}
        return Tags(kind, {number: tags.find(number) for number in numbers}, known)


def grid_mesh(corners: ArrayLike, cells: Sequence[int], comm: MPI.Comm = MPI.COMM_WORLD) -> dmesh.Mesh:
    """Make a regular mesh of an interval, a rectangle or a box, with DOLFINx's default simplices.

    Args:
        corners: the lowest and the highest corner, such as ``[0, 1]`` or ``[[0, 0], [2, 1]]``.
        cells: the number of cells along each axis.
        comm: the ranks that share the mesh.

    Examples:
        >>> grid_mesh([[0, 0], [2, 1]], [8, 4]).topology.dim
        2
    """
    low, high = np.asarray(corners, dtype=float).reshape(2, -1)
    if len(cells) != len(low) or not all(isinstance(count, Integral) and count >= 1 for count in cells):
        raise InputError(f"cells is {list(cells)}. It needs {len(low)} whole numbers of at least 1.")
    if not (np.isfinite([low, high]).all() and (low < high).all()):
        raise InputError(f"the corner {low.tolist()} must lie below {high.tolist()} in each coordinate.")
    with together(comm):
        simplices = math.factorial(len(cells)) * math.prod(map(int, cells))
        require_cells(simplices, len(cells) + 1, "making", comm.size)
    if len(cells) == 1:
        return dmesh.create_interval(comm, cells[0], [low[0], high[0]], partitioner=partitioner(cells[0]))
    return (dmesh.create_rectangle if len(cells) == 2 else dmesh.create_box)(comm, [low, high], list(cells))


def partitioner(cells: int) -> Callable[..., object] | None:
    """Return the partitioner for a mesh of so many cells. None stands for DOLFINx's default.

    A mesh of one cell goes to rank 0 directly. ParMETIS, the default of some DOLFINx builds, raises an error
    for it on one rank, and leaves the other ranks waiting.
    """

    def to_the_first_rank(comm: MPI.Comm, parts: int, shapes: object, nodes: Sequence[Array]) -> object:
        return cpp.graph.AdjacencyList_int32(np.zeros((int(np.size(nodes) > 0), 1), dtype=np.int32))

    return to_the_first_rank if cells == 1 else None


def owned_cells(mesh: dmesh.Mesh) -> Array:
    """Return the indices of the cells that this rank owns, without its ghosts."""
    return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)


def cell_widths(mesh: dmesh.Mesh) -> Array:
    """Return the cells' mean extent along each axis."""
    nodes = cell_nodes(mesh)[owned_cells(mesh)]
    sums = [np.ptp(mesh.geometry.x[nodes, axis], axis=1).sum() for axis in range(mesh.topology.dim)]
    return mesh.comm.allreduce(np.array(sums)) / mesh.comm.allreduce(len(nodes))


def rounding(points: Array) -> float:
    """Return the distance within which places among these points count as one."""
    return float(1e-9 * np.ptp(points, axis=0).max() + 8 * np.spacing(np.abs(points).max()))


def point_text(point: ArrayLike) -> str:
    """Return a point's coordinates as a message writes them."""
    return "(" + ", ".join(f"{coordinate:.10g}" for coordinate in np.ravel(point)) + ")"

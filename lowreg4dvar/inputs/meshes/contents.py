"""What a mesh file holds, in one form for all formats.

A reader reports all cells and all sets as it finds them. Which of them are the mesh, and which are its tags,
is decided later in ``fem.meshes``.
"""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[Any]

#: Each shape's dimension. The last four are known only so that a refusal can name them.
DIMENSIONS = {
    "point": 0,
    "interval": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
    "polygon": 2,
    "prism": 3,
    "pyramid": 3,
    "polyhedron": 3,
}


@dataclass(frozen=True)
class Group:
    """A set of cells or of nodes, with a number, a name or both.

    Attributes:
        rows: of a block's ``nodes``, or of the ``points`` for a set of nodes.
    """

    number: int | None
    name: str | None
    rows: Array


@dataclass(frozen=True)
class CellBlock:
    """Cells of one shape and one count of nodes.

    Attributes:
        points: the coordinates, which blocks may share. None if the file leaves them to another file.
        nodes: for each cell, rows of ``points``.
        arrays: a value for each cell, by the array's name. One of them may hold tags.
        groups: the sets that the file itself declares.
        name: of the grid or the part that the cells are in.
        order: whose convention the order of a cell's nodes follows.
    """

    shape: str
    points: Array | None
    nodes: Array
    arrays: dict[str, Array] = field(default_factory=dict)
    groups: list[Group] = field(default_factory=list)
    name: str = ""
    order: Literal["vtk", "gmsh"] = "vtk"

    @property
    def dimension(self) -> int:
        return DIMENSIONS[self.shape]


@dataclass(frozen=True)
class MeshContents:
    """A file's cells of all dimensions.

    Attributes:
        node_groups: sets of nodes, each with the points whose rows they are.
        notes: what had to be settled, as sentences whose subject is the file.
    """

    blocks: list[CellBlock]
    node_groups: list[tuple[Array, Group]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def rows_by_value(values: Array) -> dict[int, Array]:
    """Return the places of each of these whole numbers, from the least number to the greatest."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return dict(zip(map(int, distinct), np.split(order, starts[1:]), strict=False))


def shape_of_polygon(corners: int) -> str:
    """Return the plainest name for a polygon with so many corners."""
    return {3: "triangle", 4: "quadrilateral"}.get(corners, "polygon")

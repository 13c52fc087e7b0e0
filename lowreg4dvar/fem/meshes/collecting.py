"""From the blocks of any mesh file to one mesh with its tags.

The blocks of the highest dimension are the body, and those of the next tag its facets.
"""

from dataclasses import replace

import basix
import numpy as np
from dolfinx import io
from dolfinx import mesh as dmesh

from ...inputs.errors import InputError, listing, located
from ...inputs.meshes.contents import CellBlock, Group, MeshContents
from ...optim.space import Array
from .cleaning import cleaned, exterior_facets, is_among, is_facet
from .domain import point_text
from .limits import require_cells
from .numbering import Numbering
from .raw_mesh import KINDS, RawMesh
from .tagging import TagTable, groups_of, require_array

_OTHER_SHAPES = "Mesh it with triangles, quadrilaterals, tetrahedra or hexahedra alone."


def collected(
    contents: MeshContents, tag_array: str | None, apart: tuple[str, MeshContents] | None
) -> RawMesh:
    """Return the sound mesh that a file holds.

    Args:
        tag_array: the array that holds the tags, if the user has named one.
        apart: the name and the contents of a second file, with facet tags.
    """
    blocks = [block for block in contents.blocks if len(block.nodes)]
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension == 0:
        raise InputError("has no cells. Mesh the geometry, and in gmsh put its body in a physical group.")
    if tag_array is not None:
        require_array(blocks + (apart[1].blocks if apart else []), tag_array)
    collector = _Collector(tag_array, list(contents.notes))
    collector.add_body([block for block in blocks if block.dimension == dimension])
    collector.add_facets(blocks)
    required = collector.add_facet_file(*apart) if apart else set()
    collector.add_node_groups(contents.node_groups)
    return _without_strays(cleaned(collector.mesh()), required, apart[0] if apart else "")


class _Collector:
    """A mesh that gains its body first, and then its facet tags."""

    def __init__(self, tag_array: str | None, notes: list[str]) -> None:
        self._tag_array = tag_array
        self._notes = notes
        self._numbering = Numbering()
        self._cells = TagTable()
        self._facets = TagTable()

    def add_body(self, blocks: list[CellBlock]) -> None:
        """Take these cells. Those that repeat others, to tag them, become one with them in cleaning."""
        kept: list[tuple[CellBlock, Array]] = []
        for block in blocks:
            if not self._numbering.covers(block):
                kept.append((block, self._numbering.add(block)))
            elif (nodes := self._repeated(block, kept)) is not None:
                kept.append((block, nodes))
            else:
                self._notes.append(f"has a second mesh of the same place, '{block.name}', which is left out.")
        blocks = [block for block, _ in kept]
        shape, count = _one_kind(blocks)
        require_cells(sum(len(block.nodes) for block in blocks), count, "checking")
        permutation = io.utils.cell_perm_gmsh if blocks[0].order == "gmsh" else io.utils.cell_perm_vtk
        order = np.array(permutation(dmesh.CellType[shape], count))
        cells = np.vstack([nodes[:, order] for _, nodes in kept])
        self._body = RawMesh(shape, KINDS[shape, count][0], self._numbering.points, cells)
        starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
        groups = groups_of(blocks, "cell", self._tag_array, self._notes)
        self._cells.add(
            [(group, start + group.rows) for start, own in zip(starts, groups, strict=False) for group in own]
        )

    def _repeated(self, block: CellBlock, earlier: list[tuple[CellBlock, Array]]) -> Array | None:
        """Return the block's nodes if all its cells are among the earlier ones."""
        nodes = self._numbering.find(block.points, block.nodes)
        alike = [cells for _, cells in earlier if cells.shape[1] == nodes.shape[1]]
        return nodes if alike and is_among(nodes, np.vstack(alike)).all() else None

    def add_facets(self, blocks: list[CellBlock]) -> bool:
        """Take the tags of those of the blocks that are facets, and say whether there were any."""
        blocks = [
            block for block in blocks if block.dimension == self._body.dimension - 1 and len(block.nodes)
        ]
        shape = basix.cell.sub_entity_type(basix.CellType[self._body.shape], self._body.dimension - 1, 0).name
        corners = [0, 1, 3, 2] if shape == "quadrilateral" else list(range(self._body.dimension))
        found = []
        for block, groups in zip(
            blocks, groups_of(blocks, "facet", self._tag_array, self._notes), strict=True
        ):
            if groups and block.shape == shape:
                vertices = self._numbering.find(block.points, block.nodes[:, corners])
            else:  # they are no facets of these cells, and are reported with the other strays
                vertices = np.full((len(block.nodes), len(corners)), -1)
            found += [(group, vertices[group.rows]) for group in groups if len(group.rows)]
        self._facets.add(found)
        return bool(found)

    def add_facet_file(self, name: str, contents: MeshContents) -> set[int]:
        """Take a second file's facet tags, and return their numbers."""
        before = self._facets.groups()
        first_note = len(self._notes)
        self._notes += contents.notes
        with located(f"facet_file {name}"):
            if not self.add_facets(contents.blocks):
                raise InputError(
                    f"has no tagged facets, which for this mesh are {self._body.dimension - 1}D cells with "
                    "whole numbers on them. Check that it is the right file."
                )
        self._notes[first_note:] = [
            f"has the facet_file {name}, which {note}" for note in self._notes[first_note:]
        ]
        added = {
            tag for tag, facets in self._facets.groups().items() if len(facets) > len(before.get(tag, ()))
        }
        if shared := sorted(added & before.keys()):
            self._notes.append(
                f"has the facet tags {listing(shared)}, and so has {name}. Each holds those of both."
            )
        return added

    def add_node_groups(self, groups: list[tuple[Array, Group]]) -> None:
        """Tag the exterior facets whose vertices are all in a set of nodes, unless facets have its name."""
        if not groups:
            return
        exterior = exterior_facets(self._body)
        taken = self._facets.groups()
        members: dict[tuple[int | None, str | None], list[Array]] = {}
        for points, group in groups:
            if group.name not in self._facets.names and (group.name or group.number not in taken):
                key = None if group.number in taken else group.number, group.name
                members.setdefault(key, []).append(self._numbering.find(points, group.rows))
        found = []
        for (number, name), nodes in members.items():
            rows = np.flatnonzero(np.isin(exterior, np.concatenate(nodes)).all(axis=1))
            found.append((Group(number, name, rows), exterior[rows]))
        self._facets.add(found)

    def mesh(self) -> RawMesh:
        return replace(
            self._body,
            cell_groups=self._cells.groups(),
            facet_groups=self._facets.groups(),
            cell_names=self._cells.names,
            facet_names=self._facets.names,
            notes=tuple(self._notes),
        )


def _one_kind(blocks: list[CellBlock]) -> tuple[str, int]:
    """Return the shape and the count of nodes that all these cells have, if a mesh may have them."""
    kinds = sorted({(block.shape, block.nodes.shape[1]) for block in blocks}, key=lambda kind: kind[::-1])
    for shape, count in kinds:
        if (shape, count) not in KINDS:
            counts = " or ".join(str(known) for name, known in KINDS if name == shape)
            remedy = f"Save them with {counts} nodes." if counts else _OTHER_SHAPES
            raise InputError(f"has {shape} cells of {count} nodes. {remedy}")
    if len(kinds) > 1:
        found = listing(f"{shape} of {count} nodes" for shape, count in kinds)
        raise InputError(
            f"mixes kinds of cells: {found}. Mesh it with one kind: in gmsh, recombine all or none."
        )
    return kinds[0]


def _without_strays(mesh: RawMesh, required: set[int], facet_file: str) -> RawMesh:
    """Leave out tagged facets that no cell has, with a note. Those of the ``required`` tags are refused."""
    if not mesh.facet_groups:
        return mesh
    sizes = [len(facets) for facets in mesh.facet_groups.values()]
    sound = np.split(is_facet(mesh, np.vstack(list(mesh.facet_groups.values()))), np.cumsum(sizes)[:-1])
    groups = {}
    notes = list(mesh.notes)
    for (tag, facets), kept in zip(mesh.facet_groups.items(), sound, strict=True):
        groups[tag] = facets[kept]
        if kept.all():
            continue
        stray = facets[~kept][0]
        place = f", as at {point_text(mesh.points[stray].mean(axis=0))}" if (stray >= 0).all() else ""
        fault = f"{(~kept).sum():,} of the {len(kept):,} facets of tag {tag} belong to no cell{place}"
        if tag in required:
            raise InputError(f"facet_file {facet_file}: {fault}. Write both files from the same mesh.")
        notes.append(f"has stray facets: {fault}. They are left out.")
    return replace(mesh, facet_groups=groups, notes=tuple(notes))

"""The nodes, elements and tags of a gmsh file, in the formats 2.2 and 4.1.

DOLFINx's reader refuses untagged and doubly tagged cells. meshio's refuses partly tagged ones, loses an
entity's second tag, and allocates whatever a header or a node's number claims.
"""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...inputs.errors import InputError
from ...inputs.meshes.contents import DIMENSIONS
from ...optim.space import Array
from .gmsh_sections import Numbers, split_sections
from .raw_mesh import GMSH_CELLS

_UNSUPPORTED = {
    (6, 7, 13, 14, 18, 19): "prisms or pyramids. Mesh it with tetrahedra alone, or hexahedra alone.",
    (16, 17): "second-order cells without their inner nodes. Set Mesh.SecondOrderIncomplete = 0.",
}
_HEADER = re.compile(rb"\$MeshFormat\s+([\d.]+)[ \t]+([01])[ \t]+([48])[ \t\r]*\n")
_NAME = re.compile(rb'^[ \t]*(\d)[ \t]+(\d+)[ \t]+"?(.*?)"?[ \t\r]*$', re.MULTILINE)


@dataclass(frozen=True)
class Elements:
    """Elements of one kind.

    Attributes:
        nodes: the numbers of each element's nodes, in gmsh's order.
        tags: a row of physical tags for each element, where 0 is none.
    """

    kind: int
    nodes: Array
    tags: Array


class GmshFile:
    """The contents, in the file's own numbering.

    Attributes:
        numbers: of the nodes, whose coordinates are ``points``.
        names: physical tags by dimension and name.
        unmeshed: the dimension and the number of each entity that has no elements. Only 4.1 tells.
        held_partitions: the dimension and the partition of the elements in a file of format 2.2.
        missing_partitions: the same for the elements that a file of format 4.1 describes and lacks.
    """

    def __init__(self, data: bytes) -> None:
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            data = data.decode("utf-16", errors="replace").encode()
        if data.startswith(b"$MeshFormat\r") and b"\n" not in data:
            data = data.replace(b"\r", b"\n")
        header = _HEADER.search(data, 0, 100_000)
        if header is None:
            raise InputError("is not a gmsh mesh, as it has no $MeshFormat. Save it from gmsh as .msh.")
        version = header[1].decode()
        if version != "4.1" and version.partition(".")[0] != "2":
            raise InputError(f"is in gmsh's format {version}. Save it with Mesh.MshFileVersion = 4.1 or 2.2.")
        order = ">" if data.startswith(b"\0\0\0\1", header.end()) else "<"
        self._binary = header[2] == b"1"
        self._types = {"i": f"{order}i4", "n": f"{order}i{int(header[3])}", "x": f"{order}f8"}
        self._sections = split_sections(data, header.start())
        self.periodic = bytes(self._sections.get("Periodic", b"")[:8]).strip(b"0\0 \r\n") != b""
        self.names = {
            (int(dimension), _decoded(name)): int(tag)
            for dimension, tag, name in _NAME.findall(self._sections.get("PhysicalNames", b""))
        }
        self.unmeshed: list[tuple[int, int]] = []
        self.held_partitions: set[tuple[int, int]] = set()
        self.missing_partitions: set[tuple[int, int]] = set()
        self._partitions: dict[tuple[int, int], list[int]] = {}
        self.numbers, self.points = self._nodes_41() if version == "4.1" else self._nodes_22()
        self.blocks = list(self._elements_41() if version == "4.1" else self._elements_22())

    def _open(self, name: str, counted: bool = False) -> Numbers:
        if name not in self._sections:
            raise InputError(f"has no ${name}. Mesh the geometry, and save it without Mesh.SaveParametric.")
        return Numbers(name, self._sections[name], self._types if self._binary else None, counted)

    def _nodes_22(self) -> tuple[Array, Array]:
        section = self._open("Nodes", counted=True)
        if self._binary:
            rows = section.take([("number", self._types["i"]), ("x", self._types["x"], 3)], section.count)
            numbers = rows["number"]
            points = rows["x"]
        else:
            rows = section.take("x", 4 * section.count).reshape(-1, 4)
            numbers = section.whole(rows[:, 0])
            points = rows[:, 1:]
        section.finish()
        return numbers, points

    def _elements_22(self) -> Iterator[Elements]:
        """Records that follow each other with the same kind and count of tags are taken at once."""
        section = self._open("Elements", counted=True)
        rest = section.rest()
        left = section.count
        key = slice(0 if self._binary else 1, 3)
        while left:
            section.require(len(rest) >= 3)
            head = rest[:3].tolist()
            kind, each, tags = head if self._binary else (head[1], 1, head[2])
            width = self._binary + tags + _node_count(kind)
            record = 3 + each * width
            section.require(tags >= 0 and 0 < each <= left and record <= len(rest))
            records = rest[: min(len(rest) // record, left // each) * record].reshape(-1, record)
            run = 1
            while (alike := (records[run : 2 * run, key] == head[key]).all(axis=1)).size and alike.all():
                run += len(alike)
            run += int(alike.argmin()) if alike.size else 0
            rows = records[:run, 3:].reshape(-1, width)[:, self._binary :]
            yield Elements(kind, rows[:, tags:], rows[:, : min(tags, 1)])
            if tags >= 4:  # the physical group, the entity, a count of partitions, and the element's own
                dimension = DIMENSIONS[GMSH_CELLS[kind][0]]
                owners = np.unique(rows[rows[:, 2] > 0, 3]).tolist()
                self.held_partitions |= {(dimension, owner) for owner in owners if owner > 0}
            rest = rest[run * record :]
            left = left - len(rows)
        section.require(not len(rest))

    def _nodes_41(self) -> tuple[Array, Array]:
        section = self._open("Nodes")
        numbers = [np.empty(0, int)]
        points = [np.empty((0, 3))]
        blocks, total, _, _ = section.read("n", 4)
        for _ in range(blocks):
            dimension, _, parametric = section.read("i", 3)
            [count] = section.read("n", 1)
            width = 3 + dimension * parametric
            numbers.append(section.take("n", count))
            points.append(section.take("x", count * width).reshape(count, width)[:, :3])
        section.finish(sum(map(len, numbers)) == total)
        return np.concatenate(numbers), np.concatenate(points)

    def _elements_41(self) -> Iterator[Elements]:
        partitioned = "PartitionedEntities" in self._sections
        physical = self._entities(partitioned) if partitioned or "Entities" in self._sections else {}
        section = self._open("Elements")
        meshed = set()
        blocks, left, _, _ = section.read("n", 4)
        for _ in range(blocks):
            dimension, entity, kind = section.read("i", 3)
            [count] = section.read("n", 1)
            width = 1 + _node_count(kind)
            nodes = section.take("n", count * width).reshape(count, width)[:, 1:]
            tags = np.array(physical.get((dimension, entity), []), dtype=int)
            yield Elements(kind, nodes, np.broadcast_to(tags, (count, len(tags))))
            meshed |= {(dimension, entity)} if count else set()
            left -= count
        section.finish(left == 0)
        if not partitioned:
            self.unmeshed = sorted(physical.keys() - meshed)
            return
        # gmsh saves the entities in physical groups, or all if it has saved one that is in none.
        saves_all = any(not physical.get(key) and key in self._partitions for key in meshed)
        for key, partitions in self._partitions.items():
            if key not in meshed and (physical[key] or saves_all):
                self.missing_partitions |= {(key[0], number) for number in partitions}

    def _entities(self, partitioned: bool) -> dict[tuple[int, int], list[int]]:
        """Their physical tags, by dimension and number. A border between partitions has none of its own."""
        section = self._open("PartitionedEntities" if partitioned else "Entities")
        physical = {}
        if partitioned:
            section.take("i", 2 * section.read("n", 2)[1])
        for dimension, count in enumerate(section.read("n", 4)):
            for _ in range(count):
                [entity] = section.read("i", 1)
                parent = dimension
                if partitioned:
                    parent, _ = section.read("i", 2)
                    partitions = section.listed()
                    if parent == dimension:
                        self._partitions[dimension, entity] = partitions
                section.take("x", 6 if dimension else 3)
                tags = section.listed()
                physical[dimension, entity] = tags if parent == dimension else []
                if dimension:
                    section.listed()
        return physical


def _node_count(kind: int) -> int:
    if kind not in GMSH_CELLS:
        other = f"elements of gmsh's type {kind}. Mesh it with Mesh.ElementOrder = 1 or 2."
        raise InputError(
            "has " + next((text for kinds, text in _UNSUPPORTED.items() if kind in kinds), other)
        )
    return GMSH_CELLS[kind][1]


def _decoded(name: bytes) -> str:
    try:
        return unicodedata.normalize("NFC", name.decode())
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace")

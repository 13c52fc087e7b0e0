"""A gmsh file's elements as blocks of cells, with the physical groups.

``gmsh_format.py`` has parsed the numbers. Here they take the form that all formats share, and a file that
holds only one partition of a mesh is refused.
"""

import numpy as np
import pandas as pd

from ...inputs.errors import InputError, listing
from ...inputs.meshes.contents import DIMENSIONS, CellBlock, Group, MeshContents, rows_by_value
from ...optim.space import Array
from .gmsh_format import Elements, GmshFile
from .raw_mesh import GMSH_CELLS

_ENTITIES = ("point", "curve", "surface", "volume")
_JOIN = "Save it as one file, with Mesh.PartitionSplitMeshFiles = 0."


def read_gmsh(data: bytes, stem: str) -> MeshContents:
    """Read the cells and the facets in a file's bytes. ``stem`` is its name without the suffix."""
    file = GmshFile(data)
    by_kind: dict[int, list[Elements]] = {}
    for run in file.blocks:
        if len(run.nodes):
            by_kind.setdefault(run.kind, []).append(run)
    dimensions = {kind: DIMENSIONS[GMSH_CELLS[kind][0]] for kind in by_kind}
    dimension = max(dimensions.values(), default=0)
    notes = ["is periodic, but the model is not: those sides are ordinary boundaries."] * file.periodic
    notes += _partition_notes(file, dimension, stem)
    if absent := [f"{_ENTITIES[dim]} {number}" for dim, number in file.unmeshed if dim >= dimension]:
        notes.append(f"has no cells in {listing(absent)}. gmsh saves only what is in a physical group.")

    numbers = pd.Index(file.numbers.astype(np.int64))
    if not numbers.is_unique:
        raise InputError(f"has two nodes of the number {numbers[numbers.duplicated()][0]}. Renumber them.")
    points = file.points.astype(float)
    blocks = []
    for kind, runs in by_kind.items():
        if dimensions[kind] < dimension - 1:
            continue
        nodes = np.vstack([run.nodes for run in runs])
        rows = numbers.get_indexer(nodes.ravel()).reshape(nodes.shape)
        if (rows < 0).any():
            raise InputError(f"uses the node {nodes[rows < 0][0]}, which $Nodes lacks. Save it again.")
        names = {tag: name for (dim, name), tag in file.names.items() if dim == dimensions[kind]}
        groups = [Group(tag, names.get(tag), members) for tag, members in _rows_by_tag(runs).items()]
        blocks.append(CellBlock(GMSH_CELLS[kind][0], points, rows, groups=groups, order="gmsh"))
    return MeshContents(blocks, notes=notes)


def _rows_by_tag(runs: list[Elements]) -> dict[int, Array]:
    """Return each physical tag's rows among the elements of all these runs."""
    pairs = []
    start = 0
    for run in runs:
        tagged = run.tags.nonzero()
        pairs.append(np.array([start + tagged[0], np.abs(run.tags[tagged])]))  # a sign only orients
        start += len(run.nodes)
    rows, tags = np.hstack(pairs)
    return {tag: rows[places] for tag, places in rows_by_value(tags).items()}


def _partition_notes(file: GmshFile, dimension: int, stem: str) -> list[str]:
    """Refuse one of the files into which gmsh can split a mesh. Each looks like a whole mesh."""
    held = sorted({number for dim, number in file.held_partitions if dim == dimension})
    if missing := sorted({number for dim, number in file.missing_partitions if dim >= dimension}):
        raise InputError(
            f"holds only a part of its mesh: it lacks the partition{'s' * (len(missing) > 1)} "
            f"{listing(missing)}. {_JOIN}"
        )
    if len(held) != 1:
        return []
    # Format 2.2 does not say how many partitions there are, but gmsh puts this one's number in the name.
    if stem.endswith(f"_{held[0]}"):
        raise InputError(f"holds only a part of its mesh: it lacks all partitions but {held[0]}. {_JOIN}")
    return [f"has cells only in the partition {held[0]}. If there are others, they are missing. {_JOIN}"]

"""The files that meshio reads: MED with its groups, and those with a number for each cell.

meshio prints its warnings and exits on an error. Both are caught here, and become notes and an
``InputError``.
"""

import re
import shutil
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..errors import InputError
from .contents import Array, CellBlock, Group, MeshContents
from .plain_text import CUT_SHORT, ends_among_numbers, plain_text

#: By meshio's name for a type of cell, without its count of nodes.
_SHAPES = {
    "vertex": "point",
    "line": "interval",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "wedge": "prism",
} | {shape: shape for shape in ("triangle", "hexahedron", "pyramid", "polygon", "polyhedron")}


def read_with_meshio(path: Path) -> MeshContents:
    """Read a file whose suffix tells meshio its format. meshio's warnings become notes."""
    return _contents(*_read(path))


def read_text_with_meshio(path: Path) -> MeshContents:
    """Read a file as ``read_with_meshio`` does, for a format that is always text."""
    return _contents(*_read_text(path))


def read_netgen(path: Path) -> MeshContents:
    """Read Netgen's format, with the names of its materials and boundaries."""
    mesh, notes = _read_text(path)
    names = [(dimension, number, name) for name, (number, dimension) in mesh.field_data.items()]
    return _named(_contents(mesh, notes), "netgen:index", names)


def read_su2(path: Path) -> MeshContents:
    """Read SU2's format. meshio numbers its markers, and tells their names only in its warnings."""
    mesh, notes = _read_text(path)
    renamed = [re.search(r"Surface tag (.+) will be replaced by (\d+)", note) for note in notes]
    names = [(mesh.points.shape[1] - 1, int(found[2]), found[1]) for found in renamed if found]
    notes = [note for note, found in zip(notes, renamed, strict=True) if not found]
    return _named(_contents(mesh, notes), "su2:tag", names)


def read_med(path: Path) -> MeshContents:
    """Read Salome's format, where each cell and node is of one family, and a family of several groups."""
    from meshio.med import _med

    # meshio lacks this type, whose nodes are in VTK's order, and fails on a family that is in no group.
    _med.med_to_meshio_type["QU9"] = "quad9"
    families = _med._read_families
    _med._read_families = lambda found: families({key: each for key, each in found.items() if "GRO" in each})
    try:
        mesh, notes = _read(path)
    except KeyError as error:
        if not re.fullmatch(r"[A-Z]\w\w", str(error.args[0])):
            raise
        raise InputError(f"has cells of MED's type {error}. Export cells of the first order.") from None
    cell_families = mesh.cell_data.get("cell_tags", [])
    if len(cell_families) not in (0, len(mesh.cells)):  # meshio does not say which types have them
        raise InputError("has families for only some types of cells. Export it again from Salome.")
    # The other arrays are fields. Families that are in no groups still tell the parts apart.
    mesh.cell_data = {"cell_tags": cell_families} if cell_families and not mesh.cell_tags else {}
    contents = _contents(mesh, notes)
    for block, members in zip(contents.blocks, cell_families, strict=False):
        block.groups.extend(_med_groups(mesh.cell_tags, members))
    for group in _med_groups(mesh.point_tags, mesh.point_data.get("point_tags", np.empty(0))):
        contents.node_groups.append((mesh.points, group))
    return contents


def read_nastran(path: Path) -> MeshContents:
    """Read bulk data, also without the line that opens it, which gmsh leaves out."""
    text = plain_text(path)
    if re.search(r"^\s*INCLUDE\b", text, re.MULTILINE | re.IGNORECASE):
        raise InputError("includes other files, which are not read. Export the bulk data as one file.")
    if not re.search(r"^ENDDATA", text, re.MULTILINE):
        raise InputError("has no ENDDATA, so it may be cut short. Export it again.")
    opening = "" if "BEGIN BULK" in text else "BEGIN BULK\n"
    return _contents(*_read(StringIO(opening + text), "nastran"))


def read_dolfin_xml(path: Path) -> MeshContents:
    """Read the old DOLFIN's format, with the cell tags that dolfin-convert puts beside it."""
    with TemporaryDirectory() as folder:  # meshio takes any file with a like name for cell data
        shutil.copy(path, Path(folder, "mesh.xml"))
        if (regions := dolfin_regions(path, "physical")).is_file():
            shutil.copy(regions, Path(folder, "mesh_physical_region.xml"))
        mesh, notes = _read(Path(folder, "mesh.xml"))
    if (facets := dolfin_regions(path, "facet")).is_file():
        notes.append(
            f"has facet tags in {facets.name}, which are not read, as only the old DOLFIN knows its numbers "
            "for the facets. Read the file that it was converted from."
        )
    return _contents(mesh, notes)


def dolfin_regions(path: Path, kind: str) -> Path:
    """Return the name that dolfin-convert gives to a mesh's file of tags."""
    return path.with_name(f"{path.stem}_{kind}_region.xml")


def _read_text(path: Path) -> tuple[Any, list[str]]:
    """Give meshio a copy in the one form that all its readers take: no mark, blank lines or indentation."""
    text = plain_text(path)
    lines = filter(None, map(str.strip, text.split("\n")))
    with TemporaryDirectory() as folder:
        copy = Path(folder, "mesh" + path.suffix)
        copy.write_text("\n".join(lines) + "\n", errors="replace")
        mesh, notes = _read(copy)
    return mesh, notes + [CUT_SHORT] * ends_among_numbers(text)


def _read(source: Path | StringIO, form: str | None = None) -> tuple[Any, list[str]]:
    """Return meshio's mesh and its warnings. It prints its errors too, and then exits."""
    import meshio

    printed = StringIO()
    try:
        with redirect_stdout(printed), redirect_stderr(printed):
            mesh = meshio.read(source, form)
    except SystemExit:
        cause = " ".join(printed.getvalue().partition("Error:")[0].split()) or "it is of another format"
        raise InputError(f"cannot be read by meshio ({cause}). Save it again.") from None
    warnings = dict.fromkeys(" ".join(text.split()) for text in printed.getvalue().split("Warning:")[1:])
    return mesh, [f"was read by meshio, which warns: {warning}" for warning in warnings]


def _contents(mesh: Any, notes: list[str]) -> MeshContents:
    contents = MeshContents([], notes=notes)
    for name in [name for name, values in mesh.cell_data.items() if len(values) != len(mesh.cells)]:
        del mesh.cell_data[name]  # meshio does not say which cells have it
        notes.append(f"has '{name}' on only some of its cells, which is therefore not taken for tags.")
    for index, cells in enumerate(mesh.cells):
        if (kind := cells.type.rstrip("0123456789")) not in _SHAPES:
            raise InputError(f"has cells of the type {cells.type}. Save linear or quadratic cells.")
        arrays = {name: np.asarray(values[index]) for name, values in mesh.cell_data.items()}
        arrays = {name: values for name, values in arrays.items() if values.shape == (len(cells),)}
        groups = [
            Group(None, name, np.asarray(rows[index], dtype=np.int64))
            for name, rows in mesh.cell_sets.items()
            if rows[index] is not None
        ]
        contents.blocks.append(CellBlock(_SHAPES[kind], mesh.points, np.asarray(cells.data), arrays, groups))
    for name, rows in mesh.point_sets.items():
        contents.node_groups.append((mesh.points, Group(None, name, np.asarray(rows))))
    return contents


def _named(contents: MeshContents, array: str, names: list[tuple[int, int, str]]) -> MeshContents:
    """Give values of an array their names, which come with a dimension and the value."""
    for block in contents.blocks:
        for dimension, number, name in names:
            if dimension == block.dimension:
                block.groups.append(Group(int(number), name, np.flatnonzero(block.arrays[array] == number)))
    return contents


def _med_groups(families: dict[int, list[str]], members: Array) -> list[Group]:
    numbers: dict[str, list[int]] = {}
    for family, names in families.items():
        for name in names:
            numbers.setdefault(name.strip("\0 "), []).append(family)
    return [Group(None, name, np.flatnonzero(np.isin(members, own))) for name, own in numbers.items()]

"""The mesh and the tags in an XDMF file.

DOLFINx's reader fails on meshio's files, whose numbers are inline or compressed, and it builds a mesh
before anyone has checked the cells.
"""

import io
import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np
from dolfinx import mesh as dmesh
from dolfinx.io.utils import cell_perm_vtk

from ...inputs.errors import InputError, located
from ...inputs.text import read_bytes
from ...optim.space import Array
from .cell_kinds import XDMF_CELLS
from .limits import require_file
from .raw_mesh import RawMesh

SUFFIXES = (".xdmf", ".xmf")

# In a process of its own, as h5py's HDF5 library may clash with DOLFINx's.
_DUMP = """
import io, sys, h5py, numpy
for file, name, size in zip(*[iter(sys.argv[1:])] * 3):
    with h5py.File(file, "r") as heavy:
        if heavy[name].size != int(size):
            sys.exit(f"{name} has {heavy[name].size} numbers, not {size}")
        numpy.save(saved := io.BytesIO(), heavy[name][()], allow_pickle=False)
        sys.stdout.buffer.write(saved.getbuffer())
"""


def read_xdmf(path: Path, data: bytes) -> RawMesh:
    """The first grid is the mesh. A grid's first whole-numbered cell attribute gives tags."""
    try:
        grids = [
            grid for grid in fromstring(data).findall("Domain/Grid") if grid.find("Topology") is not None
        ]
    except ParseError as error:
        raise InputError(f"is not whole XML ({error}). Save or copy it again.") from None
    geometry = grids[0].find("Geometry/DataItem") if grids else None
    if geometry is None:
        raise InputError("has no grid with a topology and a geometry. Write the mesh with DOLFINx or meshio.")
    tagged = {
        grid: item
        for grid in grids
        if grid.findtext("Geometry/DataItem", geometry.text) == geometry.text
        and (item := _tag_item(grid)) is not None
    }
    topologies = {grid: grid.findall("Topology/DataItem")[0] for grid in (grids[0], *tagged)}
    arrays = _arrays(path, [geometry, *topologies.values(), *tagged.values()])
    layout = grids[0].findall("Geometry")[0].get("GeometryType", "XYZ").upper()
    if layout not in ("X", "XY", "XYZ"):
        raise InputError(f"has a geometry of the type {layout}. Write it as XY or XYZ.")
    points = arrays[geometry].astype(float).reshape(-1, len(layout))
    mesh, *_ = parts = [_cells(grid, points, arrays[item]) for grid, item in topologies.items()]
    if not 0 < mesh.dimension <= len(layout):
        raise InputError(f"has {mesh.dimension}D cells in its first grid, in {layout}. Put the body first.")

    cells = [mesh.cells]
    for grid, part in zip(topologies, parts, strict=True):
        if grid not in tagged or part.dimension < mesh.dimension - 1:
            continue
        values = arrays[tagged[grid]]
        if len(values) != len(part.cells) or (values % 1).any():
            raise InputError(
                f"needs a whole number as the tag of each cell in '{grid.get('Name')}'. Correct it."
            )
        if part.dimension < mesh.dimension:
            groups, members = (
                mesh.facet_groups,
                part.cells[:, : 4 if mesh.shape == "hexahedron" else mesh.dimension],
            )
        else:  # a later grid's cells repeat the mesh's, and cleaning makes them one
            cells += [part.cells] * (part is not mesh)
            groups, members = mesh.cell_groups, np.arange(-len(values), 0) + sum(map(len, cells))
        for tag in map(int, np.unique(values)):
            groups[tag] = np.concatenate([groups.get(tag, members[:0]), members[values == tag]])
    return replace(mesh, cells=np.vstack(cells))


def heavy_files(path: Path) -> list[Path]:
    """Those in which a sound XDMF file keeps numbers; none for another kind of mesh file."""
    if path.suffix.lower() not in SUFFIXES:
        return []
    items = fromstring(read_bytes(path)).findall(".//DataItem[@Format='HDF']")
    files = {path.parent / (item.text or "").strip().rpartition(":")[0] for item in items}
    return sorted(filter(Path.is_file, files))


def _cells(grid: Element, points: Array, nodes: Array) -> RawMesh:
    topology = grid.findall("Topology")[0]
    kind = topology.get("TopologyType", topology.get("Type", ""))
    if kind.lower() not in XDMF_CELLS:
        raise InputError(
            f"has cells of the type '{kind}'. Give a grid one kind: simplices, quadrilaterals or hexahedra, "
            "of the first or the complete second order."
        )
    shape, degree, count = XDMF_CELLS[kind.lower()]
    if not nodes.size or nodes.size % count or not 0 <= nodes.min() <= nodes.max() < len(points):
        raise InputError(f"needs cells of {count} nodes, numbered from 0 to {len(points) - 1}. Correct it.")
    order = cell_perm_vtk(dmesh.CellType[shape], count) if count > 1 else [0]
    return RawMesh(shape, degree, points, nodes.astype(np.int64).reshape(-1, count)[:, order])


def _tag_item(grid: Element) -> Element | None:
    """meshio may put gmsh's other numbers before the physical tags."""
    items = grid.findall("Attribute[@Name='gmsh:physical']/DataItem")
    for item in items + grid.findall("Attribute[@Center='Cell']/DataItem"):
        if item.get("DataType", item.get("NumberType", "Int")) in ("Int", "UInt"):
            return item
    return None


def _arrays(path: Path, items: list[Element]) -> dict[Element, Array]:
    """Each item's numbers, flat."""
    arrays, heavy = {}, {}
    for item in items:
        text, size = (item.text or "").strip(), math.prod(map(int, item.get("Dimensions", "0").split()))
        with located(f"an array of {size:,} numbers"):
            require_file(8 * size)
        if (form := item.get("Format", "XML")) == "XML":
            arrays[item] = np.fromstring(text, sep=" ")
            if size != arrays[item].size:
                raise InputError(
                    f"claims {size:,} numbers where it has {arrays[item].size:,}. Save it again."
                )
        elif form == "HDF":
            file, _, name = text.rpartition(":")
            if not (path.parent / file).is_file():
                raise InputError(f"keeps its numbers in {file}, which is missing. Put that file beside it.")
            heavy[item] = str(path.parent / file), name, str(size)
        else:
            raise InputError(f"keeps numbers as {form}. Write them as HDF or XML.")
    if heavy:
        words = [word for place in heavy.values() for word in place]
        run = subprocess.run([sys.executable, "-P", "-c", _DUMP, *words], capture_output=True, check=False)
        if run.returncode:
            cause = (run.stderr.decode(errors="replace").splitlines() or ["h5py was stopped"])[-1]
            remedy = "Install h5py." if "ModuleNotFoundError" in cause else "Save or copy both files again."
            raise InputError(f"its numbers in {words[0]} cannot be read ({cause}). {remedy}")
        stream = io.BytesIO(run.stdout)
        arrays |= {item: np.load(stream).ravel() for item in heavy}
    return arrays

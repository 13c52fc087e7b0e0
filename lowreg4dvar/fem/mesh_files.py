"""Meshes from gmsh and XDMF files."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from xml.etree import ElementTree

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import io
from dolfinx import mesh as dmesh

from ..inputs.errors import InputError, listing, located
from ..inputs.text import read_bytes
from ..optim.space import Array
from .domain import Domain
from .parallel import on_root
from .raw_mesh import RawMesh, distribute

# meshio's name: the shape, the degree and the number of vertices
_CELLS = {
    "vertex": ("point", 1, 1),
    "line": ("interval", 1, 2),
    "line3": ("interval", 2, 2),
    "triangle": ("triangle", 1, 3),
    "triangle6": ("triangle", 2, 3),
    "quad": ("quadrilateral", 1, 4),
    "quad9": ("quadrilateral", 2, 4),
    "tetra": ("tetrahedron", 1, 4),
    "tetra10": ("tetrahedron", 2, 4),
    "hexahedron": ("hexahedron", 1, 8),
    "hexahedron27": ("hexahedron", 2, 8),
}


def read_mesh(path: str | PathLike[str], *, refine: int = 0, comm: MPI.Comm = MPI.COMM_WORLD) -> Domain:
    """Read a gmsh (.msh) or XDMF (.xdmf) file with its tags, and halve its cells ``refine`` times."""
    path = Path(path)

    def read() -> RawMesh:
        data = read_bytes(path)
        with located(path):
            reader = {".msh": _read_gmsh, ".xdmf": _read_xdmf, ".xmf": _read_xdmf}.get(path.suffix.lower())
            if reader is None:
                raise InputError("is neither .msh nor .xdmf. Save the mesh in one of those forms.")
            try:
                raw = reader(path, data).cleaned()
            except InputError:
                raise
            except Exception as error:  # the readers raise whatever a damaged file leads them into
                cause = f"{type(error).__name__}: {error}".splitlines()[0]
                raise InputError(f"cannot be read as a mesh ({cause}). Save it again.") from None
        for _ in range(refine):
            raw = raw.refined()
        return raw

    return distribute(on_root(comm, read), comm)


def _read_gmsh(path: Path, data: bytes) -> RawMesh:
    """Through meshio, because DOLFINx's reader refuses untagged and doubly tagged cells."""
    import meshio

    file = meshio.gmsh.read(path)
    dimension = max((block.dim for block in file.cells), default=0)
    kinds = {block.type for block in file.cells if block.dim == dimension}
    if dimension == 0 or len(kinds) > 1 or not kinds <= set(_CELLS):
        raise InputError(
            f"has cells of the kinds: {listing(sorted(kinds))}. "
            f"Mesh it with one kind among {listing([*_CELLS][1:])}."
        )

    def collect(dim: int) -> tuple[Array, dict[int, Array], dict[str, int]]:
        """The entities of one dimension, their rows by tag, and the tags' names."""
        names = {name: int(tag) for name, (tag, named_dim) in file.field_data.items() if named_dim == dim}
        blocks, count = [], 0
        rows: dict[int, list[Array]] = {}
        for index, block in enumerate(file.cells):
            if block.dim != dim:
                continue
            shape, _, vertices = _CELLS[block.type]
            order = io.utils.cell_perm_vtk(dmesh.CellType[shape], block.data.shape[1]) if dim else [0]
            blocks.append(block.data[:, order if dim == dimension else order[:vertices]])
            physical = file.cell_data["gmsh:physical"][index] if "gmsh:physical" in file.cell_data else []
            members = [(int(tag), np.flatnonzero(physical == tag)) for tag in np.unique(physical) if tag]
            members += [(names[name], sets[index]) for name, sets in file.cell_sets.items() if name in names]
            for tag, found in members:
                rows.setdefault(tag, []).append(count + np.asarray(found, dtype=int))
            count += len(block)
        groups = {tag: np.unique(np.concatenate(rows[tag])) for tag in sorted(rows)}
        return np.vstack(blocks or [np.empty((0, 1), dtype=int)]), groups, names

    cells, cell_groups, cell_names = collect(dimension)
    facets, facet_rows, facet_names = collect(dimension - 1)
    facet_groups = {tag: facets[rows] for tag, rows in facet_rows.items()}
    shape, degree, _ = _CELLS[kinds.pop()]
    return RawMesh(shape, degree, file.points, cells, cell_groups, facet_groups, cell_names, facet_names)


def _read_xdmf(path: Path, data: bytes) -> RawMesh:
    """The first grid is the mesh. A grid's first whole-numbered cell attribute gives tags."""
    grids = [
        grid
        for grid in ElementTree.fromstring(data).findall("Domain/Grid")
        if grid.find("Topology") is not None
    ]
    if not grids:
        raise InputError("has no grid. Write the mesh with DOLFINx or meshio.")
    for item in grids[0].iter("DataItem"):
        heavy = path.parent / (item.text or "").strip().partition(":")[0]
        if item.get("Format") == "HDF" and not heavy.is_file():
            raise InputError(f"keeps its numbers in {heavy}, which is missing. Put that file beside it.")
    with io.XDMFFile(MPI.COMM_SELF, path, "r") as file:
        mesh = file.read_mesh(name=grids[0].get("Name"))
        dimension = mesh.topology.dim
        mesh.topology.create_connectivity(dimension - 1, dimension)
        groups: dict[int, dict[int, Array]] = {dimension: {}, dimension - 1: {}}
        for grid in grids:
            for attribute in grid.findall("Attribute[@Center='Cell']"):
                if attribute[0].get("DataType", attribute[0].get("NumberType", "Int")) in ("Int", "UInt"):
                    tags = file.read_meshtags(mesh, grid.get("Name"), attribute.get("Name"))
                    groups[tags.dim] = {int(tag): tags.find(tag) for tag in np.unique(tags.values)}
                    break
    raw = RawMesh.gather(mesh)
    corners = len(basix.topology(mesh.basix_cell())[dimension - 1][0])
    numbers = mesh.geometry.input_global_indices
    return replace(
        raw,
        cell_groups={
            tag: mesh.topology.original_cell_index[cells] for tag, cells in groups[dimension].items()
        },
        facet_groups={
            tag: numbers[dmesh.entities_to_geometry(mesh, dimension - 1, facets)][:, :corners]
            for tag, facets in groups[dimension - 1].items()
        },
    )

"""Meshes from gmsh and XDMF files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral
from os import PathLike
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pandas as pd
from dolfinx import io
from dolfinx import mesh as dmesh

from ...inputs.errors import InputError, listing, located
from ...inputs.text import read_bytes, reading
from ...optim.space import Array
from ..parallel import on_root
from .cell_kinds import GMSH_CELLS
from .cleaning import cleaned
from .domain import Domain
from .gmsh_format import GmshFile
from .limits import require_cells, require_file
from .raw_mesh import RawMesh, distribute
from .xdmf_format import SUFFIXES, read_xdmf

_MOST_HALVINGS = 30


def read_mesh(path: str | PathLike[str], *, refine: int = 0, comm: MPI.Comm = MPI.COMM_WORLD) -> Domain:
    """Read a gmsh (.msh) or XDMF (.xdmf) file with its tags, and halve its cells ``refine`` times."""
    path = Path(path)
    if not (isinstance(refine, Integral) and 0 <= refine <= _MOST_HALVINGS):
        raise InputError(f"refine must be a whole number from 0 to {_MOST_HALVINGS}, not {refine!r}.")

    def read() -> RawMesh:
        with reading(path):
            size = path.stat().st_size
        with _blaming(path):
            reader = _READERS.get(path.suffix.lower())
            if reader is None:
                raise InputError("is neither .msh nor .xdmf. Save the mesh in one of those forms.")
            require_file(size)
        data = read_bytes(path)
        with _blaming(path):
            raw = reader(path, data)
            del data
            require_cells(len(raw.cells), raw.cells.shape[1], "checking")
            raw = cleaned(raw)
            if refine:
                with located(f"with refine = {refine}"):
                    cells = len(raw.cells) << raw.dimension * int(refine)
                    require_cells(cells, raw.cells.shape[1], "refining to")
        return replace(raw, notes=tuple(f"{path} {note}" for note in raw.notes))

    def refined() -> RawMesh | None:
        finer = raw
        with _blaming(path):
            for _ in range(refine):
                finer = finer and finer.refined()
        return finer

    raw = on_root(comm, read)
    domain = distribute(raw, comm)
    if refine:  # only the file's own facets tell how the boundary bends
        outline, domain = domain._outline, distribute(on_root(comm, refined), comm)
        domain._outline = outline
    return domain


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    with located(path):
        try:
            yield
        except InputError:
            raise
        except MemoryError:
            raise InputError("does not fit in the memory. Use a coarser mesh, or more memory.") from None
        except Exception as error:  # whatever else a damaged file leads NumPy into
            cause = f"{type(error).__name__}: {error}".splitlines()[0]
            raise InputError(f"cannot be read as a mesh ({cause}). Save it again.") from None


def _read_gmsh(path: Path, data: bytes) -> RawMesh:
    file = GmshFile(data)
    dimensions = {kind: dmesh.cell_dim(dmesh.CellType[shape]) for kind, (shape, _, _) in GMSH_CELLS.items()}
    present = {block.kind for block in file.blocks if len(block.nodes)}
    dimension = max(map(dimensions.__getitem__, present), default=0)
    if dimension == 0:
        raise InputError("has no cells. Mesh the geometry, and put its body in a physical group.")
    kind, *others = kinds = sorted(kind for kind in present if dimensions[kind] == dimension)
    if others:
        found = listing(f"{GMSH_CELLS[kind][0]} of {GMSH_CELLS[kind][2]} nodes" for kind in kinds)
        raise InputError(
            f"mixes kinds of cells: {found}. Mesh it with one kind: recombine all of it or none of it."
        )
    numbers = pd.Index(file.numbers.astype(np.int64))
    if not numbers.is_unique:
        raise InputError(f"has two nodes of the number {numbers[numbers.duplicated()][0]}. Renumber them.")

    def collect(dim: int, order: Array) -> tuple[Array, dict[int, Array], dict[str, int]]:
        """These nodes of the elements of one dimension, their rows by tag, and the tags' names."""
        blocks = [block for block in file.blocks if dimensions[block.kind] == dim and len(block.nodes)]
        nodes = np.vstack([np.empty((0, len(order)), int), *(block.nodes[:, order] for block in blocks)])
        rows = numbers.get_indexer(nodes.ravel()).reshape(nodes.shape)
        if (rows < 0).any():
            raise InputError(f"uses the node {nodes[rows < 0][0]}, which $Nodes lacks. Save it again.")
        pairs, count = [np.empty((2, 0), int)], 0
        for block in blocks:
            tagged = block.tags.nonzero()
            pairs.append(np.array([count + tagged[0], np.abs(block.tags[tagged])]))  # a sign only orients
            count += len(block.nodes)
        members, tags = np.hstack(pairs)
        groups = {int(tag): members[at] for tag, at in sorted(pd.Series(tags).groupby(tags).indices.items())}
        return rows, groups, {name: tag for (named, name), tag in file.names.items() if named == dim}

    shape, degree, count = GMSH_CELLS[kind]
    order = np.array(io.utils.cell_perm_gmsh(dmesh.CellType[shape], count))
    cells, cell_groups, cell_names = collect(dimension, order)
    corners = np.array([0, 1, 3, 2]) if shape == "hexahedron" else np.arange(dimension)
    facets, facet_rows, facet_names = collect(dimension - 1, corners)
    facet_groups = {tag: facets[rows] for tag, rows in facet_rows.items()}
    notes = ["is periodic, but the model is not: those sides are ordinary boundaries."] * file.periodic
    parts = ("point", "curve", "surface", "volume")
    if absent := [f"{parts[dim]} {number}" for dim, number in file.unmeshed if dim >= dimension]:
        notes.append(f"has no cells in {listing(absent)}. gmsh saves only what is in a physical group.")
    points = file.points.astype(float)
    return RawMesh(
        shape, degree, points, cells, cell_groups, facet_groups, cell_names, facet_names, notes=tuple(notes)
    )


_READERS = {".msh": _read_gmsh} | dict.fromkeys(SUFFIXES, read_xdmf)

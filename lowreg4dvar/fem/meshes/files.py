"""Reading a mesh from a file, in any of the supported formats.

The first rank reads, checks and refines the whole mesh as plain arrays, and only then is it distributed. So a
fault in the file is one error on all ranks, and never a crash inside DOLFINx.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral
from os import PathLike
from pathlib import Path

from mpi4py import MPI

from ...inputs.errors import InputError, located
from ...inputs.meshes.contents import MeshContents
from ...inputs.meshes.formats import SUFFIXES, read_contents
from ...inputs.text import read_bytes, reading
from ..parallel import on_root
from .collecting import collected
from .domain import Domain
from .gmsh_contents import read_gmsh
from .limits import most_numbers, require_cells, require_file
from .raw_mesh import RawMesh, distribute

# A bound that only keeps the count of cells computable. Memory limits the refinement far sooner.
_MOST_HALVINGS = 30


def read_mesh(
    path: str | PathLike[str],
    *,
    refine: int = 0,
    facet_file: str | PathLike[str] | None = None,
    tag_array: str | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """Read a mesh with its tags from a file of gmsh, XDMF, VTK, Exodus, Abaqus, MED or a like format.

    Args:
        path: the file, whose suffix tells its format.
        refine: how often to halve the cells.
        facet_file: a second file, whose tagged facets are added to the mesh's.
        tag_array: the name of the array that holds the tags, where a file has several of whole numbers.
        comm: the ranks that share the mesh.

    Returns:
        The mesh with its cell and facet tags, for ``ParabolicModel``. Its ``notes`` say what had to be
        settled in the file.
    """
    path = Path(path)
    if not (isinstance(refine, Integral) and 0 <= refine <= _MOST_HALVINGS):
        raise InputError(f"refine must be a whole number from 0 to {_MOST_HALVINGS}, not {refine!r}.")

    def read() -> RawMesh:
        contents = _contents(path)
        apart = None if facet_file is None else (str(facet_file), _contents(Path(facet_file)))
        with _blaming(path):
            raw = collected(contents, tag_array, apart)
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
        outline = domain.outline
        domain = distribute(on_root(comm, refined), comm)
        domain.outline = outline
    return domain


def _contents(path: Path) -> MeshContents:
    with reading(path):
        size = path.stat().st_size
    suffix = path.suffix.lower()
    with _blaming(path):
        if suffix not in (".msh", *SUFFIXES):
            raise InputError(f"has no mesh's suffix. Save the mesh as one of .msh, {', '.join(SUFFIXES)}.")
        if not size and path.is_file():
            raise InputError("is empty. Save or copy it again.")
        require_file(size)
        if suffix != ".msh":
            return read_contents(path, most_numbers())
    data = read_bytes(path)
    with _blaming(path):
        return read_gmsh(data, path.stem)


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

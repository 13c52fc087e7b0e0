"""The reader for each kind of mesh file, and the other files that such a file draws on.

Most readers are other people's libraries, which a damaged file can crash or hang. So they run in a child
process with a time limit, and this module is also that process's program.
"""

import os
import pickle
import re
import resource
import signal
import subprocess
import sys
from collections.abc import Callable
from html import unescape
from pathlib import Path
from tempfile import TemporaryDirectory

from ..errors import InputError
from ..text import read_bytes
from .abaqus import read_abaqus
from .abaqus_cards import included_files
from .contents import MeshContents
from .meshio_formats import (
    dolfin_regions,
    read_dolfin_xml,
    read_med,
    read_nastran,
    read_netgen,
    read_su2,
    read_text_with_meshio,
    read_with_meshio,
)
from .vtk_formats import read_exodus, read_with_vtk
from .xdmf import read_xdmf
from .xdmf_tree import XdmfTree


def _read_legacy_vtk(path: Path) -> MeshContents:
    """meshio gives types of integers names that VTK does not know, so it reads such files itself."""
    try:
        return read_with_vtk(path)
    except InputError as error:
        if "Unsupported data type: vtktype" not in str(error):
            raise
    return read_with_meshio(path)


_XDMF = (".xdmf", ".xmf")
_TETGEN = (".node", ".ele")
#: VTK's files that only list other files.
_LISTS = (".pvtu", ".pvd", ".vtm")
_LIBRARIES: dict[str, Callable[[Path], MeshContents]] = {
    **dict.fromkeys((".vtu", ".vtp", ".vti", ".vtr", ".vts", ".vtkhdf", *_LISTS), read_with_vtk),
    **dict.fromkeys((".exo", ".e", ".ex2", ".exii", ".g", ".gen"), read_exodus),
    **dict.fromkeys((".bdf", ".nas", ".fem"), read_nastran),
    **dict.fromkeys((".mesh", ".avs", ".obj", ".off"), read_text_with_meshio),
    **dict.fromkeys((".meshb", ".f3grid", ".stl", ".ply", *_TETGEN), read_with_meshio),
    ".vtk": _read_legacy_vtk,
    ".med": read_med,
    ".vol": read_netgen,
    ".su2": read_su2,
    ".xml": read_dolfin_xml,
}
SUFFIXES = (*_XDMF, ".inp", *_LIBRARIES)
#: The processor time that a reader gets, at the least and for each megabyte. Several of meshio's never end on
#: a file that is cut short, and the slowest reads several megabytes in a second.
_LEAST_SECONDS = 15
_SECONDS_PER_MEGABYTE = 5


def read_contents(path: Path, most_numbers: float) -> MeshContents:
    """Read a file with one of the ``SUFFIXES``. No array in an XDMF file may hold over ``most_numbers``.

    The libraries run in a process of their own: h5py's HDF5 may clash with DOLFINx's, and a damaged file can
    crash VTK.
    """
    if path.suffix.lower() == ".inp":
        return read_abaqus(path)
    package = Path(__file__).parents[__name__.count(".")]
    search = os.pathsep.join([str(package), *filter(None, [os.environ.get("PYTHONPATH")])])
    with TemporaryDirectory() as folder:
        answer = Path(folder, "contents")
        run = subprocess.run(
            [sys.executable, "-P", "-m", __name__, str(path), str(most_numbers), str(answer)],
            env=os.environ | {"PYTHONPATH": search},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
        )
        if run.returncode == -signal.SIGXCPU:
            raise InputError("keeps its reader from ending, as when it is cut short. Save or copy it again.")
        if run.returncode:
            said = run.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            cause = said if run.returncode > 0 else f"its reader ended with signal {-run.returncode}"
            remedy = "Install that package." if "ModuleNotFoundError" in cause else "Save it again."
            raise InputError(f"cannot be read as a {path.suffix} mesh ({cause}). {remedy}")
        with answer.open("rb") as file:
            result = pickle.load(file)
    if isinstance(result, Exception):
        raise result
    return result


def companion_files(path: Path) -> list[Path]:
    """Return the other files that belong to a mesh file, such as an XDMF file's HDF5 file."""
    suffix = path.suffix.lower()
    found: list[Path] = []
    if suffix in _XDMF:
        found = XdmfTree(path).files()
    elif suffix == ".inp":
        found = included_files(path)
    elif suffix in _TETGEN:
        found = [path.with_suffix(other) for other in _TETGEN if other != suffix]
    elif suffix == ".xml":
        found = [dolfin_regions(path, "physical")]
    elif suffix in _LISTS:
        names = re.findall(r"""\b(?:Source|file)=["'](.*?)["']""", read_bytes(path).decode(errors="replace"))
        listed = [path.parent / unescape(name) for name in names[: 1 if suffix == ".pvd" else None]]
        inner = [file for file in listed if file.suffix.lower() == ".pvtu" != suffix and file.is_file()]
        found = listed + [piece for file in inner for piece in companion_files(file)]
    return [file for file in found if file.is_file()]


def _answer(path: Path, most_numbers: float, answer: Path) -> None:
    """Be the process that ``read_contents`` starts."""
    result: MeshContents | Exception
    try:
        _limit_time(sum(file.stat().st_size for file in [path, *companion_files(path)]))
        suffix = path.suffix.lower()
        result = read_xdmf(path, most_numbers) if suffix in _XDMF else _LIBRARIES[suffix](path)
    except InputError as error:
        result = error
    except MemoryError:
        result = MemoryError()
    with answer.open("wb") as file:
        pickle.dump(result, file, protocol=5)


def _limit_time(size: int) -> None:
    seconds = _LEAST_SECONDS + _SECONDS_PER_MEGABYTE * size // 10**6
    _, most = resource.getrlimit(resource.RLIMIT_CPU)
    if most == resource.RLIM_INFINITY or seconds < most:
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, most))
    # The signal would leave a core file in the user's folder.
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


if __name__ == "__main__":
    _answer(Path(sys.argv[1]), float(sys.argv[2]), Path(sys.argv[3]))

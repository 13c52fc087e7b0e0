"""Compiling forms, on a cache that may be local to each node, or that a killed run has left half written.

An entry of FFCx's cache is a source file, whose creation claims the entry, a library, and a mark that is
written last. DOLFINx waits a fixed time for the mark and then loads the library unchecked. So each cache is
given a whole entry first, and DOLFINx only has to load it.
"""

import re
import sysconfig
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, jit

from ..inputs.errors import SetupError
from ..inputs.shared_library import is_whole_library
from .c_compiler import check_compiler

_ABANDONED = 30.0  # seconds after which an unfinished entry is taken to be a dead process's
_POLL = 0.1  # seconds between looks at an entry that another process is compiling


def compiled_form(form: Any) -> fem.Form:
    """Return a UFL form compiled. All ranks of its mesh call this together."""
    return _compiled(form, lambda: fem.form(form, dtype=np.float64), form.ufl_domain().ufl_cargo().comm)


def compiled_expression(expression: Any, points: Any, comm: MPI.Comm) -> fem.Expression:
    """Return a UFL expression compiled for points of the reference cell, which are the rows of ``points``."""
    return _compiled(
        (expression, points), lambda: fem.Expression(expression, points, comm=comm, dtype=np.float64), comm
    )


def cache_folder() -> Path:
    """Return the folder in which DOLFINx keeps this process's compiled forms."""
    return jit.get_options()["cache_dir"]


def broken_entries() -> list[Path]:
    """Return the source files of the entries at which another DOLFINx program would time out or crash."""
    return [source for source in cache_folder().glob("libffcx_*.c") if _is_broken(source)]


def _compiled[T](ufl_object: Any, load: Callable[[], T], comm: MPI.Comm) -> T:
    """Fill every distinct cache with this form or expression, and then load it on all ranks.

    The first rank fills its cache. Then one rank of each other node does, in case that cache is another.
    """
    caches = comm.allgather((MPI.Get_processor_name(), cache_folder()))
    is_first_at_its_cache = caches.index(caches[comm.rank]) == comm.rank
    for has_turn in (comm.rank == 0, comm.rank > 0 and is_first_at_its_cache):
        remedy = None
        if has_turn:
            try:
                _fill_cache(ufl_object)
            except Exception as error:  # one without a remedy comes again in load(), on all ranks
                remedy = _remedy(error)
        _raise_together(remedy, comm)
    try:
        return load()
    except Exception as error:
        _raise_together(_remedy(error) if comm.rank == 0 else None, comm)
        raise


def _raise_together(remedy: str | None, comm: MPI.Comm) -> None:
    for rank, found in enumerate(comm.allgather(remedy)):
        if found:
            raise SetupError(f"On rank {rank}: {found}" if rank else found) from None


def _fill_cache(ufl_object: Any) -> None:
    """Return once this rank's cache has a whole entry for the form or expression."""
    while source := _compile_or_find(ufl_object):
        if _is_broken(source):
            _remove(source)
        elif _mark(source).exists():
            return
        else:
            time.sleep(_POLL)


def _compile_or_find(ufl_object: Any) -> Path | None:
    """Compile a new entry, or return the source file of the one that is there."""
    try:  # with no time to wait, FFCx names an existing entry and does not load it
        jit.ffcx_jit(MPI.COMM_SELF, ufl_object, {"scalar_type": np.float64}, {"timeout": 0})
    except TimeoutError as error:
        if named := re.search(r"remove (.*\.c)\)", str(error)):
            return Path(named[1])
        raise
    except FileExistsError as error:
        if not str(error.filename).endswith(".c.cached"):
            raise
        return Path(error.filename).with_suffix("")  # a mark that has outlived its source
    return None


def _mark(source: Path) -> Path:
    """Return the file by which FFCx marks an entry as complete."""
    return source.with_suffix(".c.cached")


def _libraries(source: Path) -> list[Path]:
    """Return an entry's libraries. One of another Python has another suffix, and takes a search."""
    own = source.with_suffix(sysconfig.get_config_var("EXT_SUFFIX"))
    return [own] if own.exists() else list(source.parent.glob(f"{source.stem}.*so"))


def _is_broken(source: Path) -> bool:
    if _mark(source).exists():
        return not (source.exists() and any(map(is_whole_library, _libraries(source))))
    with suppress(OSError):
        return abs(time.time() - source.stat().st_mtime) > _ABANDONED
    return False


def _remove(source: Path) -> None:
    """Delete an entry. The source goes last, as another process may claim the entry from then on."""
    for path in (_mark(source), *_libraries(source), source):
        path.unlink(missing_ok=True)


def _remedy(error: Exception) -> str | None:
    """Return what to do about an error in compiling, or None if the set-up is not at fault."""
    text = str(error).partition("\n")[0]
    folder = cache_folder()
    try:
        check_compiler()
    except SetupError as missing:
        return str(missing)
    if re.search(r"CompileError|LinkError", text):
        return f"A form did not compile. Install Python's headers (python3-dev), and make room in {folder}."
    if re.search(r"\[Errno|JIT module|JIT cache|libffcx_", text):
        return f"The cache of forms is unusable ({text}). Remove {folder}, or set XDG_CACHE_HOME."
    return None

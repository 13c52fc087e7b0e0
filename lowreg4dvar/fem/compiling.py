"""Compiling forms, on a cache that a killed run may have left half written."""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx import fem, jit

from ..inputs.errors import SetupError

_OPTIONS = {"timeout": 1}  # of FFCx's wait for an entry that another process has begun
_ABANDONED = 30.0  # seconds after which such an entry is taken to be a dead process's


def compiled_form(form: Any) -> fem.Form:
    return _compiled(lambda: fem.form(form, jit_options=_OPTIONS), form.ufl_domain().ufl_cargo().comm)


def compiled_expression(expression: Any, points: Any, comm: MPI.Comm) -> fem.Expression:
    return _compiled(lambda: fem.Expression(expression, points, comm=comm, jit_options=_OPTIONS), comm)


def cache_folder() -> Path:
    return jit.get_options()["cache_dir"]


def abandoned_entries() -> list[Path]:
    """Those at which any DOLFINx program would time out."""
    return [source for source in cache_folder().glob("libffcx_*.c") if _is_abandoned(source)]


def _is_abandoned(source: Path) -> bool:
    with suppress(OSError):
        return (
            not source.with_suffix(".c.cached").exists()
            and abs(time.time() - source.stat().st_mtime) > _ABANDONED
        )
    return False


def _compiled[T](build: Callable[[], T], comm: MPI.Comm) -> T:
    """DOLFINx compiles on the first rank, and fails on all together."""
    while True:
        try:
            return build()
        except Exception as error:
            verdict = comm.bcast(_verdict(error) if comm.rank == 0 else None)
            if verdict is None:
                raise
            if verdict:
                raise SetupError(verdict) from None


def _verdict(error: Exception) -> str | None:
    """The remedy; empty if another try will do; None for an error that is not the set-up's."""
    from .linalg.kernels import check_compiler

    text, folder = str(error).partition("\n")[0], cache_folder()
    if unfinished := re.search(r"timed out.*remove (.*\.c)\)", text):
        try:
            if _is_abandoned(source := Path(unfinished[1])):
                source.unlink(missing_ok=True)
        except OSError:
            return f"The cache of compiled forms has a stale entry. Remove {unfinished[1]}."
        return ""
    try:
        check_compiler()
    except SetupError as missing:
        return str(missing)
    if re.search(r"CompileError|LinkError", text):
        return f"A form did not compile. Install Python's headers (python3-dev), and make room in {folder}."
    if "[Errno" in text or "JIT module" in text or "libffcx_" in text:
        return f"The cache of forms is unusable ({text}). Remove {folder}, or set XDG_CACHE_HOME."
    return None

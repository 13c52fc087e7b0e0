"""``lowreg4dvar doctor``: each thing that a run needs, tried for real."""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from ..inputs.errors import SetupError
from ..outputs.command import RANK_VARIABLES
from ..outputs.fields import NO_OPENGL, has_opengl

_SECONDS = 120
_RANKS = """
try:
    from lowreg4dvar.fem.parallel import WORLD
except ImportError as error:
    print(f"fault: {error}")
else:
    print(f"ranks: {WORLD.allreduce(1)}")  # in one piece, or unbuffered ranks interleave
"""


@dataclass(frozen=True)
class Finding:
    """``status`` is "ok", "warning" if runs still work, "FAULT", or "skipped"."""

    subject: str
    status: str
    text: str

    def __str__(self) -> str:
        return f"{self.status:8}{self.subject:12}{self.text}"


def findings() -> Iterator[Finding]:
    environment = dict(os.environ)  # MPI adds to it, and would mislead the launcher
    dolfinx = _try("DOLFINx", _dolfinx)
    yield dolfinx
    checks: dict[str, Callable[[], str]] = {
        "mpirun": lambda: _launcher(environment),
        "C compiler": _compiler,
        "form cache": _cache,
        "solve": _solve,
    }
    for subject, check in checks.items():
        yield (
            _try(subject, check)
            if dolfinx.status == "ok"
            else Finding(subject, "skipped", "It needs DOLFINx.")
        )
    if has_opengl():
        yield Finding("OpenGL", "ok", "PyVista draws off screen.")
    else:
        yield Finding("OpenGL", "warning", f"Only 3D pictures need it. {NO_OPENGL}")


def _try(subject: str, check: Callable[[], str]) -> Finding:
    try:
        return Finding(subject, "ok", check())
    except SetupError as error:
        return Finding(subject, "FAULT", str(error))


def _dolfinx() -> str:
    import_module("..fem", __package__)
    dolfinx, petsc = import_module("dolfinx"), import_module("petsc4py.PETSc").Sys
    mumps = "with" if petsc.hasExternalPackage("mumps") else "without"
    return f"{dolfinx.__version__}, on real PETSc {'.'.join(map(str, petsc.getVersion()))} {mumps} MUMPS."


def _launcher(environment: dict[str, str]) -> str:
    from ..fem.parallel import WORLD

    if set(RANK_VARIABLES) & set(environment):
        return f"This run has {WORLD.size} rank{'s' * (WORLD.size > 1)}."
    beside = Path(sys.executable).with_name("mpirun")
    launcher = shutil.which("mpirun") or shutil.which(beside)
    if launcher is None:
        return "There is none, so runs take one rank, or your scheduler's launcher."
    try:
        command = [launcher, "-n", "2", sys.executable, "-c", _RANKS]
        run = subprocess.run(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise SetupError(f"{launcher} -n 2 hangs. Try: mpirun -n 2 lowreg4dvar doctor, in a job.") from None
    if "ranks: 2" in run.stdout:
        return f"{launcher} starts 2 ranks that see each other."
    remedy = (
        f"Use {beside}." if beside.exists() and beside != Path(launcher) else "Use the one of DOLFINx's MPI."
    )
    fault = run.stdout.partition("fault: ")[2].partition("\n")[0].partition("fault: ")[0]
    raise SetupError(f"{launcher}: {fault}" if fault else f"{launcher} does not start 2 ranks. {remedy}")


def _compiler() -> str:
    from ..fem.linalg.kernels import check_compiler

    return f"{check_compiler()} works."


def _cache() -> str:
    from ..fem.compiling import abandoned_entries, cache_folder

    if stale := abandoned_entries():
        return (
            f"{cache_folder()} has unfinished entries of killed runs ({len(stale)}). Ours mend them as they "
            f"go; for other programs' sake, remove {stale[0] if len(stale) == 1 else 'the folder'}."
        )
    return f"{cache_folder()} has no stale entry."


def _solve() -> str:
    import numpy as np

    from ..fem.meshes.domain import grid_mesh
    from ..fem.model import ParabolicModel
    from ..inputs.timegrid import TimeGrid

    model = ParabolicModel(grid_mesh([0, 1], [64]), diffusivity=0.1, times=TimeGrid(1.0, 200))
    error = abs(model.simulate("sin(pi*x)", [0.5], 1.0)[0, 0] / np.exp(-0.1 * np.pi**2) - 1)
    if not error < 0.01:
        raise SetupError(
            f"The heat equation's answer is {error:.0%} off. Install anew, in a new environment."
        )
    return "The heat equation agrees with its closed form."

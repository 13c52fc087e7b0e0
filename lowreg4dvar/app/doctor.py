"""``lowreg4dvar doctor``: each thing that a run needs, tried for real.

Most faults of an installation lie between MPI, its launcher and DOLFINx, and show only as a hang or a crash.
So the checks do not read version numbers: they start ranks, compile a library and solve an equation.
"""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from ..inputs.errors import SetupError
from ..outputs.in_space import NO_OPENGL, has_opengl
from ..outputs.launcher import RANK_VARIABLES, LauncherError

# The wait for two ranks to start, which is slow on a cluster's shared disk.
_SECONDS = 120
_QUOTED_LINES = 25  # of a launcher's message, which gives the cause first and may repeat it for each rank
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
    """The outcome of one check.

    Attributes:
        subject: what was checked.
        status: ``"ok"``, ``"warning"`` if runs still work, ``"FAULT"``, or ``"skipped"``.
        text: what was found, with the remedy for a fault.
    """

    subject: str
    status: str
    text: str

    def __str__(self) -> str:
        label = f"{self.status:8}{self.subject:12}"
        return label + self.text.replace("\n", "\n" + " " * len(label))


def findings() -> Iterator[Finding]:
    """Run the checks in turn, and yield each outcome as soon as it is known."""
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
        if dolfinx.status == "ok":
            yield _try(subject, check)
        elif subject != dolfinx.subject:
            yield Finding(subject, "skipped", f"It needs a working {dolfinx.subject}.")
    if has_opengl():
        yield Finding("OpenGL", "ok", "PyVista draws off screen.")
    else:
        yield Finding("OpenGL", "warning", f"Only 3D pictures need it. {NO_OPENGL}")


def _try(subject: str, check: Callable[[], str]) -> Finding:
    try:
        return Finding(subject, "ok", check())
    except LauncherError as error:
        return Finding("mpirun", "FAULT", str(error))
    except SetupError as error:
        return Finding(subject, "FAULT", str(error))


def _dolfinx() -> str:
    import_module("..fem", __package__)
    dolfinx = import_module("dolfinx")
    petsc = import_module("petsc4py.PETSc").Sys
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
            errors="replace",
            timeout=_SECONDS,
        )
    except subprocess.TimeoutExpired as error:
        said = _quoted((error.stderr or b"").decode(errors="replace"))
        raise SetupError(
            f"{launcher} -n 2 hangs. Try: mpirun -n 2 lowreg4dvar doctor, in a job.{said}"
        ) from None
    except OSError as error:
        raise SetupError(f"{launcher} cannot be started: {error.strerror}.") from None
    if "ranks: 2" in run.stdout:
        return f"{launcher} starts 2 ranks that see each other."
    if fault := run.stdout.partition("fault: ")[2].partition("\n")[0].partition("fault: ")[0]:
        raise SetupError(f"{launcher}: {fault}")
    if "ranks: 1" in run.stdout:
        fault = "starts ranks that do not see each other, so it is not the one of DOLFINx's MPI"
    else:
        fault = f"-n 2 ends with exit code {run.returncode}"
    is_foreign = beside.exists() and not beside.samefile(launcher)
    other = f" This environment's own is {beside}." if is_foreign else ""
    raise SetupError(f"{launcher} {fault}.{other}{_quoted(run.stderr or run.stdout)}")


def _quoted(output: str) -> str:
    """Return a launcher's own message, without its rules and blank lines, to follow ours."""
    lines = [f"\n> {line}" for line in output.splitlines() if line.strip("-=* ")]
    shown = lines if len(lines) <= _QUOTED_LINES else [*lines[:_QUOTED_LINES], "\n> ..."]
    return " It says:" + "".join(shown) if lines else ""


def _compiler() -> str:
    from ..fem.c_compiler import check_compiler

    return f"{check_compiler()} works."


def _cache() -> str:
    from ..fem.compiling import broken_entries, cache_folder

    if broken := broken_entries():
        return (
            f"{cache_folder()} has unfinished or damaged entries ({len(broken)}). Our runs mend them as they "
            "go; for other programs' sake, remove the folder."
        )
    return f"{cache_folder()} has no unfinished or damaged entry."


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

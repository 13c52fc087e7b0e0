"""Starting MPI and DOLFINx safely, and ending all ranks together.

A wrong launcher or a wrong build of DOLFINx tends to crash, hang, or run each rank alone without a word.
``start`` runs when ``lowreg4dvar.fem`` is imported, and turns each such case into one message.
"""

import os
import re
import sys
import time
from importlib import import_module, metadata, util
from pathlib import Path
from typing import Any

from ..inputs.errors import SetupError
from ..outputs.launcher import ALONE, LauncherError, current_launch, launcher_hidden_if_alone

# The oldest DOLFINx that the tests are run on.
_OLDEST = (0, 10)
_INSTALL = "pip install '.[fenicsx]' in the project's folder, in a new environment"
_PATIENCE = 10.0  # seconds for which a rank that has failed waits for the others to fail too

_failure_comm: Any = None  # a communicator that is in no other use


def start() -> None:
    """Load MPI and DOLFINx, and make a parallel run end as one and share its cores."""
    global _failure_comm
    if not all(util.find_spec(name) for name in ("mpi4py", "dolfinx")):
        raise SetupError(
            "DOLFINx is not installed. In this environment run: pip install 'lowreg4dvar[fenicsx]' "
            "(or use an environment that has DOLFINx 0.10 or 0.11)."
        )
    with launcher_hidden_if_alone():
        world = _start_mpi()
    _check_dolfinx(_load("dolfinx"))
    if world.size == 1:
        return
    _failure_comm = world.Dup()
    report = sys.excepthook

    def end_all_ranks(*error: Any) -> None:
        """One rank that fails alone would leave the others waiting for ever."""
        report(*error)
        sys.stderr.flush()
        _abort(world, 1)

    sys.excepthook = end_all_ranks
    if not {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"} & set(os.environ):
        from threadpoolctl import threadpool_limits

        import_module("scipy.linalg")  # it brings a BLAS of its own
        threadpool_limits(1)


def fail_together(message: str, code: int) -> None:
    """Return if all ranks come here. If this one is alone, show its message and end them all."""
    if _failure_comm is None:
        return
    meeting = _failure_comm.Ibarrier()
    deadline = time.monotonic() + _PATIENCE
    while not meeting.Test():
        if time.monotonic() > deadline:
            print(f"error on rank {_failure_comm.rank}: {message}", file=sys.__stderr__, flush=True)
            _abort(_failure_comm, code)
        time.sleep(0.01)


def _abort(comm: Any, code: int) -> None:
    """End all ranks, after a pause in which the launcher can pass this rank's last message on."""
    time.sleep(0.2)
    comm.Abort(code)


def _start_mpi() -> Any:
    """Return the world, unless it lacks some of the tasks that the launcher has started."""
    launch = current_launch()
    if launch and launch.kind == "Open MPI" and _has_own_mpich():
        raise LauncherError(  # before the import, which would abort
            f"This mpirun is Open MPI's, and the installed DOLFINx uses MPICH. Use {_own_mpirun()}."
        )
    world = _load("mpi4py.MPI").COMM_WORLD
    if launch is None or world.size >= launch.tasks:
        return world
    how = "each run alone" if world.size == 1 else f"run in separate groups of {world.size}"
    if launch.kind == "Slurm":
        fault = f"srun has not connected its tasks to DOLFINx's MPI, so its {launch.tasks} ranks would {how}."
        remedy = f"Use srun --mpi=pmix (Open MPI) or srun --mpi=pmi2 (MPICH), or {_own_mpirun()}."
    else:
        fault = f"This launcher is another MPI's than DOLFINx's, so its {launch.tasks} ranks would {how}."
        remedy = f"Use {_own_mpirun()}."
    raise LauncherError(f"{fault} {remedy} If each task is to be a run of its own, set {ALONE}=1.")


def _has_own_mpich() -> bool:
    """Return whether this environment brings MPICH, from its wheel or from conda."""
    return any(metadata.distributions(name="mpich")) or Path(sys.prefix, "lib", "libmpi.so.12").exists()


def _load(module: str) -> Any:
    try:
        return import_module(module)
    except (ImportError, RuntimeError) as error:
        reason = str(error).partition("\n")[0]
        raise SetupError(
            f"{module} does not load ({reason}). Load the MPI that it was built with, or run {_INSTALL}."
        ) from None


def _check_dolfinx(dolfinx: Any) -> None:
    if tuple(map(int, re.findall(r"\d+", dolfinx.__version__)[:2])) < _OLDEST:
        raise SetupError(f"DOLFINx {dolfinx.__version__} is too old. Use version 0.11, or run {_INSTALL}.")
    if not util.find_spec("petsc4py"):
        raise SetupError(f"DOLFINx is installed without petsc4py. Add that, or run {_INSTALL}.")
    scalar = dolfinx.default_scalar_type.__name__
    if scalar != "float64":
        raise SetupError(
            f"This PETSc has {scalar} scalars, and real ones of double precision are needed. Switch to its "
            f"real build (conda: petsc=*=real*), or run {_INSTALL}."
        )


def _own_mpirun() -> str:
    beside = Path(sys.executable).with_name("mpirun")
    return str(beside) if beside.exists() else "the mpirun that came with DOLFINx"

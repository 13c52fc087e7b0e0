"""What a launcher such as mpirun or srun has told this process, read from the environment without MPI.

It is needed before MPI starts: to know which rank should print, and to notice a launcher that does not fit
the installed MPI. A process that a rank has started inherits these variables, and must not act on them.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from ..inputs.errors import SetupError

ALONE = "LOWREG4DVAR_ALONE"
RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID")

# An mpirun comes before srun, through which it may start one proxy on each node. SLURM_NTASKS would not do:
# it is the size of the allocation, in which a batch script may well run something serial.
_TASK_COUNTS = {"OMPI_COMM_WORLD_SIZE": "Open MPI", "PMI_SIZE": "PMI", "SLURM_STEP_NUM_TASKS": "Slurm"}
# By these an MPI library finds the other ranks.
_WIRING = ("PMI_", "PMIX_", "OMPI_COMM_WORLD_", "OMPI_MCA_ess", "OMPI_MCA_orte_", "SLURM_STEP")


class LauncherError(SetupError):
    """The launcher does not fit the MPI that DOLFINx uses."""


@dataclass(frozen=True)
class Launch:
    """The ``kind`` of launcher, which is "Open MPI", "PMI" (as MPICH's) or "Slurm", and its task count."""

    kind: str
    tasks: int


def current_launch() -> Launch | None:
    """Return the launch that started this process or one of its ancestors, or None if there is none."""
    for variable, kind in _TASK_COUNTS.items():
        count = os.environ.get(variable, "")
        interactive = kind == "Slurm" and "SLURM_PTY_PORT" in os.environ  # the shell of srun --pty
        if count.isdecimal() and not interactive:
            return Launch(kind, int(count))
    return None


def is_first_rank() -> bool:
    """Return whether this process speaks for its run, as rank 0 or as the only process."""
    rank = next((os.environ[name] for name in RANK_VARIABLES if name in os.environ), "0")
    return rank == "0" or runs_alone()


def runs_alone() -> bool:
    """Return whether this process is a serial run, whatever a launcher's variables say.

    That holds if the user says so, and for a process that a rank has started, which only inherits them.
    """
    return os.environ.get(ALONE, "") not in ("", "0") or _descends_from_a_rank()


@contextmanager
def launcher_hidden_if_alone() -> Iterator[None]:
    """Keep the launcher's variables from MPI in the block, if this process is not one of its ranks."""
    names = [name for name in os.environ if name.startswith(_WIRING)]
    hidden = {name: os.environ.pop(name) for name in names} if names and runs_alone() else {}
    try:
        yield
    finally:
        os.environ.update(hidden)


def _descends_from_a_rank() -> bool:
    """Look for an ancestor with the same place in the same launch that has loaded mpi4py.

    A wrapper between the launcher and us, such as a shell or a container, has not. Only Linux can tell.
    """
    names = [name for name in (*RANK_VARIABLES, *_TASK_COUNTS, "SLURM_STEP_ID") if name in os.environ]
    place = {os.fsencode(f"{name}={os.environ[name]}") for name in names}
    ancestor = Path("/proc", str(os.getppid()))
    with suppress(OSError):
        while current_launch() and place <= set((ancestor / "environ").read_bytes().split(b"\0")):
            if b"/mpi4py/MPI." in (ancestor / "maps").read_bytes():
                return True
            _state, parent, *_ = (ancestor / "stat").read_bytes().rpartition(b")")[2].split()
            ancestor = Path("/proc", parent.decode())
    return False

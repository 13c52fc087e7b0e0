"""What a run may use, and its plan to stay within that."""

import os
import resource
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from math import inf
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, get_args

from mpi4py import MPI

from ..assim.budget import GB, Budget
from ..inputs.errors import InputError, choose, require_above

SolverName = Literal["auto", "direct", "mumps", "iterative"]

_PROCESS = 0.3 * GB  # Python and the libraries
_PER_UNKNOWN = {1: 2000, 2: 2500, 3: 6000}  # the mesh, the matrices, and the vectors and blocks in use
_PER_READING = 450
_PER_STEP = 200  # every rank holds them all
_OF_A_PROBLEM = (
    "background",
    "trajectory",
    "frozen",
    "preconditioner",
    "sensitivities",
    "model error",
    "reduced",
)
_SHARE = 0.8  # of the machine's memory, by default


@dataclass(frozen=True)
class Resources:
    """These change the time and the memory that a run takes, and never its result.

    Attributes:
        memory: in GB for each rank. By default, the ranks on a machine share 80% of its memory.
        groups: of ranks, which each keep a factor and share out the sensors. By default it is chosen.
        solver: for the sparse systems: ``"direct"``, ``"mumps"`` or ``"iterative"`` if not ``"auto"``.
        petsc: options for the last two, without their dash, such as ``{"pc_type": "gamg"}``.
    """

    memory: float | None = None
    groups: int | None = None
    solver: SolverName = "auto"
    petsc: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "solver", choose("solver", self.solver, get_args(SolverName)))
        if self.memory is not None:
            require_above("memory", self.memory)
        if self.groups is not None and not (isinstance(self.groups, Integral) and self.groups >= 1):
            raise InputError(f"groups must be a whole number of at least 1, not {self.groups!r}.")
        if self.petsc and self.solver not in ("mumps", "iterative"):
            raise InputError(
                "petsc options need one of PETSc's solvers. Set solver = 'iterative' or 'mumps'."
            )
        object.__setattr__(self, "petsc", {name.lstrip("-"): value for name, value in self.petsc.items()})


class Plan(Budget):
    """One model's budget. Making it refuses a mesh or a time grid that cannot fit.

    Attributes:
        groupings: the numbers of groups that a solver may choose from.
        groups: the most that one has chosen.
    """

    def __init__(
        self, resources: Resources, comm: MPI.Comm, dimension: int, unknowns: int, steps: int = 0
    ) -> None:
        self.resources = resources
        self.comm = comm
        self.dimension = dimension
        super().__init__(GB * min(resources.memory, 1e9) if resources.memory else _default_memory(comm))
        self.groups = 1
        self.groupings = [
            groups
            for groups in range(1, comm.size + 1)
            if comm.size % groups == 0 and resources.groups in (None, groups)
        ]
        if not self.groupings:
            raise InputError(
                f"groups = {resources.groups} does not divide the number of ranks, {comm.size}. Change one."
            )
        self.held["libraries"] = _PROCESS
        self.require("mesh", _PER_UNKNOWN[dimension] * unknowns / comm.size, f"{unknowns:,} unknowns")
        self.require_steps(steps)

    def require_steps(self, steps: int) -> None:
        self.require("time grid", _PER_STEP * steps, f"{steps:,} steps", "take fewer")

    def forget(self, *words: str) -> None:
        """Release the purposes that have one of these in their names."""
        for entries in (self.held, self.choices):
            for purpose in [name for name in entries if any(word in name for word in words)]:
                del entries[purpose]

    def begin_problem(self, readings: int) -> None:
        """Forget what an earlier problem on this model held."""
        self.forget(*_OF_A_PROBLEM)
        self.require("readings", _PER_READING * readings, f"{readings:,} readings", "use fewer")

    def summary(self) -> dict[str, Any]:
        return {
            "budget_gb": self.total / GB,
            "planned_gb": {purpose: size / GB for purpose, size in self.held.items()},
            "choices": dict(self.choices),
        }


def _default_memory(comm: MPI.Comm) -> float:
    neighbours = comm.allgather(MPI.Get_processor_name()).count(MPI.Get_processor_name())
    return comm.allreduce(_SHARE * min(_machine_memory() / neighbours, _PROCESS + _address_space()), MPI.MIN)


def process_memory() -> float:
    """The most that this process could take, if it had the machine to itself."""
    return min(_machine_memory(), _address_space())


@cache
def _address_space() -> float:
    """What ``ulimit -v`` leaves beside the libraries, which map far more than they use."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    mapped = 0
    with suppress(OSError):
        mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    return inf if limit == resource.RLIM_INFINITY else max(limit - mapped, 0)


def _machine_memory() -> float:
    """A container or a batch job may have less than the machine, by a limit on any of its control groups."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            for folder in (group, *group.parents):
                for file in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
                    with suppress(OSError, ValueError):
                        limits.append(int(Path("/sys/fs/cgroup", file).read_text()))
    return min(limits)

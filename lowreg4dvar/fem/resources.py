"""The memory, the solver and the ranks that a run may use, and its plan to stay within them.

Everything large is entered in a ``Plan`` under a purpose before it is allocated. So a run that cannot fit is
refused at the start, and one that can trades speed for memory where it must.
"""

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

# Estimates of memory in bytes. This much goes to Python and the libraries.
_PROCESS = 0.3 * GB
# By dimension, for the mesh, the matrices, and the vectors and batches in use.
_PER_UNKNOWN = {1: 2000, 2: 2500, 3: 6000}
# Every rank holds all readings and all time steps.
_PER_READING = 450
_PER_STEP = 200
# The purposes that belong to one inverse problem, and are released when the next begins on the same model.
_OF_A_PROBLEM = (
    "background",
    "trajectory",
    "frozen",
    "preconditioner",
    "sensitivities",
    "model error",
    "reduced",
)
# The default budget, as a share of the machine's memory. The rest allows for errors in the estimates.
_SHARE = 0.8


@dataclass(frozen=True)
class Resources:
    """The memory, the sparse solver and the use of ranks that a run is allowed.

    They change the estimate only within the solver's tolerance. With too little memory, though, the posterior
    is truncated: some standard deviations are then sampled and some checks are left out, as its ``notes``
    say.

    Attributes:
        memory: in GB for each rank. By default, the ranks on a machine share 80% of its memory.
        groups: the number of groups of ranks. Each group keeps its own factorisation of the sparse systems,
            and the groups share out the sensors. By default the number is chosen.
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
        """Enter a time grid of so many steps, or refuse it if it cannot fit."""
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
        """Return the budget, its planned use and the choices made, for a result's summary."""
        return {
            "budget_gb": self.total / GB,
            "planned_gb": {purpose: size / GB for purpose, size in self.held.items()},
            "choices": dict(self.choices),
        }


def _default_memory(comm: MPI.Comm) -> float:
    neighbours = comm.allgather(MPI.Get_processor_name()).count(MPI.Get_processor_name())
    return comm.allreduce(_SHARE * min(_machine_memory() / neighbours, _PROCESS + _address_space()), MPI.MIN)


def process_memory() -> float:
    """Return the most bytes that this process could take, if it had the machine to itself."""
    return min(_machine_memory(), _address_space())


@cache
def _address_space() -> float:
    """Return the bytes that ``ulimit -v`` leaves beside the libraries, which map far more than they use."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    mapped = 0
    with suppress(OSError):
        mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    return inf if limit == resource.RLIM_INFINITY else max(limit - mapped, 0)


def _machine_memory() -> float:
    """Return the machine's memory, or the lowest limit of a container's or batch job's control groups."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            for folder in (group, *group.parents):
                for file in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
                    with suppress(OSError, ValueError):
                        limits.append(int(Path("/sys/fs/cgroup", file).read_text()))
    return min(limits)

"""Helpers that keep MPI ranks in step when only some of them work or fail.

A rank that raises alone leaves the others waiting in their next collective call. So a check that only some
ranks can fail goes inside ``together``, which raises its error on all of them.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

from ..inputs.errors import InputError
from ..outputs.folder import describe

WORLD = MPI.COMM_WORLD


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """If the block, which must not communicate, fails on any rank, raise that error on every rank."""
    message = None
    try:
        yield
    except InputError as error:
        message = str(error)
    except OSError as error:
        message = describe(error)
    for found in comm.allgather(message):
        if found is not None:
            raise InputError(found)


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T | None:
    """Do the work on rank 0, while the others wait and get None."""
    with together(comm):
        return work() if comm.rank == 0 else None


def shared_out[T](comm: MPI.Comm, *jobs: Callable[[], T]) -> list[T]:
    """Do independent jobs on as many ranks as there are. Rank 0 gets their results, and the others none."""
    with together(comm):
        done = [(number, job()) for number, job in enumerate(jobs) if number % comm.size == comm.rank]
    return [result for _, result in sorted(comm.reduce(done) or [], key=lambda entry: entry[0])]


def anywhere(comm: MPI.Comm, condition: object) -> bool:
    """Return whether the condition holds on any rank."""
    return bool(comm.allreduce(bool(condition), op=MPI.LOR))

"""A result folder that the first rank holds for all.

Only one process may lock and replace a folder, but every rank must learn whether that worked.
"""

from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from mpi4py import MPI

from ...outputs.result_folder import ResultFolder
from ..parallel import on_root
from ..streamed_gather import StreamedGather


class SharedFolder:
    """The steps of ``ResultFolder``, for every rank to call. They raise their errors on every rank.

    Attributes:
        path, resumed, notes: those of the ``ResultFolder``.
    """

    def __init__(self, comm: MPI.Comm, folder: ResultFolder) -> None:
        self.comm = comm
        self.path = folder.path
        self._folder = folder
        self._held = ExitStack()

    def __enter__(self) -> Self:
        on_root(self.comm, lambda: self._held.enter_context(self._folder))
        self.resumed, self.notes = self.comm.bcast((self._folder.resumed, self._folder.notes))
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        self._held.close()
        if failure is None:  # else the other ranks may never come
            self.comm.barrier()

    def write_checkpoint(self, name: str, gather: StreamedGather, arrays: dict[str, Any]) -> None:
        """Write one file of the checkpoint, from arrays that were offered to the gather."""
        gather.write(lambda: self._folder.write_checkpoint(name, arrays))

    def stage(self) -> Path:
        """Return an empty folder in which the first rank is to write the result's files."""
        return self.comm.bcast(on_root(self.comm, self._folder.stage))

    def publish(self) -> None:
        """Put the staged files in the place of the earlier result, in one step."""
        on_root(self.comm, self._folder.publish)

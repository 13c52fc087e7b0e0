"""A streamed gather: rank 0 writes one file from all ranks' parts, a small block at a time.

An ordinary gather would need room for the whole field on rank 0. Here the other ranks keep their parts and
serve blocks on request, so writing takes little more memory than the solve.
"""

from collections.abc import Callable, Iterator, Sequence

from mpi4py import MPI

import numpy as np

from ..optim.space import Array
from ..outputs.rows import Rows
from .parallel import together

# Bytes in one message: enough to hide the latency, and little beside a rank's own memory.
_BLOCK = 1 << 20


class StreamedGather:
    """Streams distributed data to rank 0. All ranks offer parts in the same order, and then call ``write``.

    Rank 0 asks for each block when it needs it, so it can stop at any point and leave no rank waiting.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._offered: list[Sequence[bytes | Array]] = []

    def blocks(self, part: Sequence[bytes | Array]) -> Callable[[], Iterator[bytes]]:
        """Offer this rank's blocks of bytes.

        Returns:
            A function that, when called within ``write``, yields all ranks' blocks in the order of the ranks.
        """
        number = len(self._offered)
        counts = self._comm.allgather(len(part))
        self._offered.append(part)
        return lambda: (
            self._fetch(rank, number, block) for rank, count in enumerate(counts) for block in range(count)
        )

    def rows(self, part: Array) -> Rows:
        """Offer this rank's rows of an array, and return the whole array as a stream for use in ``write``."""
        data = np.ascontiguousarray(part).reshape(-1).view(np.uint8)
        blocks = self.blocks([data[start : start + _BLOCK] for start in range(0, len(data), _BLOCK)])
        return Rows(part.dtype, (self._comm.allreduce(len(part)), *part.shape[1:]), blocks)

    def write(self, work: Callable[[], None]) -> None:
        """Do the work on rank 0. If it fails, all ranks raise its ``InputError``."""
        self._line = line = self._comm.Dup()  # so that no message of the caller's is mistaken for a block
        with together(self._comm):
            try:
                if line.rank == 0:
                    work()
                else:
                    while (request := line.recv(source=0)) is not None:
                        line.send(self._own(*request), 0)
            finally:
                for rank in range(1, line.size) if line.rank == 0 else ():
                    line.send(None, rank)
                line.Free()

    def _own(self, number: int, block: int) -> bytes:
        found = self._offered[number][block]
        return found if isinstance(found, bytes) else found.tobytes()

    def _fetch(self, rank: int, number: int, block: int) -> bytes:
        if rank == 0:
            return self._own(number, block)
        return self._line.sendrecv((number, block), rank, source=rank)

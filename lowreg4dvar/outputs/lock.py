"""One run at a time in a folder.

The lock is the operating system's, on an open file. It ends with its process, however that ends, so the file
that a killed run leaves behind blocks nobody.
"""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..inputs.errors import InputError

LOCK = ".lowreg4dvar.lock"
_HELD = (errno.EAGAIN, errno.EACCES)  # any other error says that the file system has no locks


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Make the folder if need be, and keep other runs out of it until the block ends.

    The block gets False on a file system that has no locks, as some network file systems do not.
    """
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / LOCK
    while True:
        with path.open("ab") as file:
            exclusive = _lock(file.fileno(), folder)
            if exclusive and not _is_at(file.fileno(), path):
                continue  # its holder removed it between our opening and our locking it
            try:
                yield exclusive
            finally:
                with suppress(OSError):
                    path.unlink()
            return


def _lock(descriptor: int, folder: Path) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in _HELD:
            raise InputError(
                f"{folder}: another run is writing here. Wait for it to end, or choose another folder."
            ) from None
        return False
    return True


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False

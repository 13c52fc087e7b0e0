"""Replacing many files of a folder in one step, while its other files stay where they are.

A rename replaces one name atomically. So for a moment all the names are made to depend on one:

1. The new files are written to ``new``, in a hidden working folder.
2. The old files get hard links in ``old``, and the symbolic link ``current`` points there.
3. Each name becomes a symbolic link through ``current``. Any program still reads the old files.
4. One rename points ``current`` at ``new``. From here on any program reads the new files.
5. Each link is replaced by the file that it points to, and the working folder is removed.

``settle`` is step 5. It also completes or undoes a swap that was interrupted at any point.

A file system without links, such as FAT, has the old files moved to ``old`` instead, and ``new`` renamed to
``current``. An interruption then leaves part of one set in the working folder, until ``settle`` runs.
"""

import errno
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from .folder import STAGING, SUMMARY

_WORK = STAGING.parent
_NO_LINKS = (errno.EPERM, errno.EACCES, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL)


def stage(folder: Path) -> Path:
    """Return an empty folder in which to write the new files. The caller must hold the folder's lock."""
    settle(folder)
    (folder / STAGING).mkdir(parents=True)
    return folder / STAGING


def names_in(folder: Path) -> list[str]:
    """List all files below a folder. The summary comes last, since it says that the others are there."""
    names = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    return sorted(names, key=lambda name: (name == SUMMARY, name))


def swap(folder: Path, replaced: Iterable[str]) -> None:
    """Put the staged files in the place of the files with these names.

    If it raises, the caller must call ``settle``.
    """
    work = folder / _WORK
    new = names_in(folder / STAGING)
    old = sorted(replaced, key=lambda name: name != SUMMARY)
    _flush(folder / STAGING / name for name in new)
    if _link_old_files(folder, old):
        _flush([*(work / "old" / name for name in old), work / "old"])
        for name in dict.fromkeys([*old, *new]):
            _point(folder / name, _through_current(name), work)
        _flush(folder / name for name in old)
        _point(work / "current", Path(STAGING.name), work)
    else:
        for name in old:
            _move(folder / name, work / "old" / name)
        (folder / STAGING).rename(work / "current")
    _flush([work / "current"])
    settle(folder)


def settle(folder: Path) -> None:
    """Put the files of the current side in their places, and remove all traces of a swap."""
    work = folder / _WORK
    if not work.exists():
        return
    side = work / "current" if (work / "current").exists() else work / "old"
    present = names_in(side)
    for name in present:
        if _is_placeholder(folder, name) or not os.path.lexists(folder / name):
            _move(side / name, folder / name)
    for name in [*names_in(work / "old"), *names_in(folder / STAGING)]:
        if _is_placeholder(folder, name):
            (folder / name).unlink()
        if Path(name).parent.name:
            with suppress(OSError):  # it holds other files
                (folder / name).parent.rmdir()
    _flush(folder / name for name in present)
    if (work / "old").exists():
        shutil.rmtree(work / "old")  # first, as without ``current`` it would count as the current side
    shutil.rmtree(work)


def _link_old_files(folder: Path, names: list[str]) -> bool:
    """Do step 2, or return False if the file system has no links."""
    work = folder / _WORK
    (work / "old").mkdir()
    try:
        for name in names:
            (work / "old" / name).parent.mkdir(parents=True, exist_ok=True)
            os.link(folder / name, work / "old" / name)
        (work / "current").symlink_to("old", target_is_directory=True)
    except OSError as error:
        if error.errno not in _NO_LINKS:
            raise
        shutil.rmtree(work / "old")
        return False
    return True


def _through_current(name: str) -> Path:
    return Path(*[".."] * name.count("/"), _WORK, "current", name)


def _is_placeholder(folder: Path, name: str) -> bool:
    return (folder / name).is_symlink() and (folder / name).readlink() == _through_current(name)


def _point(link: Path, target: Path, work: Path) -> None:
    """Make ``link`` a symbolic link to ``target`` in one step, whatever it was."""
    (work / "link").symlink_to(target)
    _move(work / "link", link)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _flush(paths: Iterable[Path]) -> None:
    """Send these files and their folders to the disk, so that the steps keep their order in a power cut."""
    files = list(paths)
    for path in dict.fromkeys([*files, *(file.parent for file in files)]):
        try:
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:
            # A network file system may report a full disk only now. Other errors say that it cannot flush.
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EIO):
                raise OSError(error.errno, error.strerror, str(path)) from None

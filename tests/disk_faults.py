"""Kills and errors at each file operation, and a folder as any other program would see it."""

import errno
import io
import itertools
import os
import shutil
from contextlib import contextmanager

import pytest

OPERATIONS = ["replace", "rename", "link", "symlink", "unlink", "mkdir", "rmdir", "fsync"]


def contents(folder):
    """The bytes of each file that is not hidden, by its name. It follows links, as any reader does."""
    names = [name.rstrip("@") for name in listing(folder) if "/." not in f"/{name}"]
    return {name: (folder / name).read_bytes() for name in names if (folder / name).is_file()}


def without_checkpoint(files):
    return {name: data for name, data in files.items() if not name.startswith("checkpoint")}


def listing(folder):
    """Every name, with those that are hidden. A link is marked."""
    names = []
    for entry in os.scandir(folder) if os.path.isdir(folder) else ():  # noqa: PTH112 (several times as fast)
        names.append(entry.name + "@" * entry.is_symlink())
        if entry.is_dir(follow_symlinks=False):
            names += [f"{entry.name}/{name}" for name in listing(entry.path)]
    return sorted(names)


def write_files(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


@contextmanager
def before_each_operation(action):
    """Call ``action`` before anything that may change the disk, and after a file is opened for writing."""
    acting = []

    def act():
        if not acting:
            acting.append(True)
            try:
                action()
            finally:
                acting.clear()

    def watched(operation):
        return lambda *arguments, **options: (act(), operation(*arguments, **options))[1]

    def opened(file, mode="r", *arguments, plain=io.open, **options):
        if not set(mode) & set("wax"):
            return plain(file, mode, *arguments, **options)
        act()
        stream = plain(file, mode, *arguments, **options)
        try:
            act()
        except BaseException:
            stream.close()
            raise
        return stream

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)  # only a power cut would show the difference
        for name in OPERATIONS:
            patch.setattr(os, name, watched(getattr(os, name)))
        patch.setattr(io, "open", opened)
        yield


@contextmanager
def remains_of(folder, store):
    """Give a list that fills with copies of each state in which a kill could leave the folder."""
    copies = []
    last = []

    def copy():
        state = [(name, (folder / name.rstrip("@")).lstat().st_ino) for name in listing(folder)]
        if folder.exists() and state != last:
            last[:] = state
            copies.append(shutil.copytree(folder, store / str(len(copies)), symlinks=True))

    with before_each_operation(copy):
        yield copies


@contextmanager
def disk_full_at(number, lasting=False):
    """Fail the operation with this number, and if ``lasting`` all later ones. Give a list of failures."""
    calls = itertools.count()
    failures = []

    def fail():
        if next(calls) == number or (lasting and failures):
            failures.append(number)
            raise OSError(errno.ENOSPC, "No space left on device")

    with before_each_operation(fail):
        yield failures

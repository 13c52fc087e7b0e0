"""Which files in a folder are ours, so that a later run may replace them. A name alone proves nothing.

- A result's files are listed with their digests in a hidden record. One that has changed since is the user's.
- The files of a checkpoint or a chain say what they are themselves, by the arrays that they hold.
- Version 0.1.0 kept no record. Its results are known by what their ``summary.json`` implies.
"""

import hashlib
import json
import re
import shutil
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from ..inputs.errors import InputError, listing
from .folder import ANALYSIS, FIELDS, FORMAT, REPORT, STATES, SUMMARY, atomically, check_format, write_text

_OUR_ARCHIVE = re.compile(rb"PK\x03\x04.{26}format\.npy", re.DOTALL)
_OUR_SERIES = re.compile(rb'<VTKFile type="Collection" version="0\.1"><Collection>\n')
_OUR_PAGE = re.compile(
    rb'<!doctype html>.*<link rel="icon" href="data:,">\s*<title>(lowreg4dvar|seir)', re.DOTALL
)
_HEAD = 400  # bytes, within which each of those three shows


def digest(path: Path) -> str | None:
    """Return the SHA-256 of a plain file, and None for a link, a folder or nothing. We write no links."""
    if path.is_symlink() or not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_record(path: Path) -> dict[str, Any] | None:
    """Return a record, whose ``files`` maps names to digests, or None if it is absent or damaged."""
    try:
        record = json.loads(path.read_bytes())
        files = {name: found for name, found in record["files"].items() if _stays_inside(name)}
    except (FileNotFoundError, ValueError, TypeError, KeyError, AttributeError):
        return None
    check_format(record.get("format"), path)
    return record | {"files": files}


def write_record(path: Path, record: dict[str, Any]) -> None:
    """Write the record of which files are ours, with the format's version."""
    write_text(path, json.dumps({"format": FORMAT, **record}, indent=2) + "\n")


def is_our_archive(path: Path, array: str) -> bool:
    """Tell whether this is an .npz file of ours that holds this array, or what damage has left of one."""
    if path.is_symlink() or not _begins(path, _OUR_ARCHIVE):
        return False
    try:
        with ZipFile(path) as archive:
            return f"{array}.npy" in archive.namelist()
    except BadZipFile:
        return True


def implied_files(folder: Path) -> tuple[list[str], list[str]]:
    """List the files of a result that has no record: those that are ours, and those that may have changed.

    The summary was written after all but the report, so a file that is newer was edited or copied since.
    """
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        writers = {"lowreg4dvar", "seir"} & set(summary["versions"])
        names = [name for name in summary["tables"] if _stays_inside(name)]
    except (OSError, ValueError, TypeError, KeyError):
        return [], []
    if not writers or "format" not in summary:
        return [], []
    if "lowreg4dvar" in writers:
        names += [ANALYSIS, FIELDS]
        if _begins(folder / STATES, _OUR_SERIES):
            series = (folder / STATES).read_text(errors="replace")
            names += [STATES, *re.findall(r'file="(states/state_\d+\.vtu)"', series)]
    written = (folder / SUMMARY).stat().st_mtime_ns
    names = [name for name in names if (folder / name).is_file()]
    newer = [name for name in names if (folder / name).stat().st_mtime_ns > written]
    names += [SUMMARY, REPORT] if _begins(folder / REPORT, _OUR_PAGE) else [SUMMARY]
    return [name for name in names if name not in newer], newer


def keep_copy(path: Path) -> str:
    """Copy a file that is about to be replaced to a free name beside it, and return a note that says so."""
    copies = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in count(1))
    copy = next(copy for copy in copies if not (copy.exists() or copy.is_symlink()))
    with atomically(copy) as partial:
        shutil.copy2(path, partial)
    return f"{path} may be your own work, so a copy is kept as {copy.name}."


def is_among(path: Path, inputs: Iterable[Path]) -> bool:
    """Tell whether one of the inputs is this file, under any name."""
    for given in inputs:
        try:
            if path.samefile(given):
                return True
        except (OSError, ValueError):
            continue  # one of the two is no file
    return False


def input_in_the_way(path: Path) -> InputError:
    """Return the error for a result that would overwrite one of its own inputs."""
    return InputError(
        f"{path}: is an input of this run, and the result would overwrite this file. Rename it, or write the "
        "result elsewhere."
    )


def names_taken(folder: Path, names: list[str]) -> InputError:
    """Return the error for files that are in a result's way and are not known to be ours."""
    these = "these files" if len(names) > 1 else "this file"
    return InputError(
        f"{folder} already holds {listing(names)}, which no earlier run recorded as its own, or which "
        f"changed since. Not even --overwrite replaces {these}. Move or remove {these}, or choose another "
        "folder."
    )


def _begins(path: Path, pattern: re.Pattern[bytes]) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(pattern.match(file.read(_HEAD)))


def _stays_inside(name: str) -> bool:
    return not Path(name).is_absolute() and ".." not in Path(name).parts

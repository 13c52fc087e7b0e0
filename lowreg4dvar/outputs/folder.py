"""The files of a result folder. Each appears whole or not at all, and carries its format's version.

This module names them, and reads and writes one at a time. ``result_folder.py`` replaces a whole result.
"""

import errno
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from ..inputs.errors import InputError
from ..inputs.text import read_bytes, reading
from .csv_text import csv_text
from .npz import read_npz, write_npz

FORMAT = 1

SUMMARY = "summary.json"
FIT = "fit.csv"
PROBES = "probes.csv"
SCORES = "scores.csv"
PARAMETERS = "parameters.csv"
HISTORIES = "histories.csv"
FORECAST = "forecast.csv"
LATER = "forecast_fit.csv"
FIELDS = "fields.npz"
ANALYSIS = "analysis.vtu"
STATES = "states.pvd"
REPORT = "report.html"
CHECKPOINT = "checkpoint.npz"
CHECKPOINT_PARTS = "checkpoint"
CHECKPOINT_REGIONS = "checkpoints"
#: Where a result's files are written, below its folder, before they take their places.
STAGING = Path(".lowreg4dvar-saving", "new")


def partial_of(path: Path) -> Path:
    """Return the name under which a file is written until it is complete."""
    return path.with_name(f".partial-{path.name}")


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write. It takes the place of ``path`` if the block ends without an error."""
    partial = partial_of(path)
    try:
        yield partial
        partial.replace(path)
    except OSError as error:
        error.filename = str(path).replace(f"{STAGING}{os.sep}", "")
        raise
    finally:
        partial.unlink(missing_ok=True)


def describe(error: OSError) -> str:
    """Return an error of the file system in words, with its remedy."""
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Make room; a run then goes on with --resume." if full else "Check the path and its rights."
    return f"{error.filename or 'a file'}: {error.strerror or error}. {remedy}"


def write_text(path: Path, text: str) -> None:
    """Write text as UTF-8, whole or not at all."""
    with atomically(path) as partial:
        partial.write_text(text, encoding="utf-8")


def write_blocks(path: Path, blocks: Iterable[bytes]) -> None:
    """Write a file from a stream of bytes, whole or not at all."""
    with atomically(path) as partial, partial.open("wb") as file:
        file.writelines(blocks)


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a table as CSV, whole or not at all."""
    write_blocks(path, csv_text(table))


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    """Write a folder's ``summary.json``, with the format's version."""
    write_text(folder / SUMMARY, json.dumps({"format": FORMAT, **summary}, indent=2, default=_plain) + "\n")


def read_summary(folder: Path) -> dict[str, Any]:
    """Return a folder's ``summary.json``, or refuse one that is damaged or of a later format."""
    path = folder / SUMMARY
    data = read_bytes(path)
    try:
        summary = dict(json.loads(data))
    except (ValueError, TypeError):
        raise damaged(path) from None
    check_format(summary.get("format"), path)
    return summary


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """Write an .npz file, with the format's version. Any of the arrays may be a stream of ``Rows``."""
    with atomically(path) as partial:
        write_npz(partial, {"format": FORMAT, **arrays})
        with partial.open("r+b") as file:  # so that it outlives the machine's crash too
            os.fsync(file.fileno())


def read_arrays(path: Path) -> dict[str, Any]:
    """Return the arrays of an .npz file of ours.

    Two-dimensional ones stay on the disk until they are used.
    """
    with reading(path):
        try:
            arrays = read_npz(path)
        except (ValueError, TypeError, EOFError, BadZipFile):
            raise damaged(path) from None
    check_format(arrays.pop("format", None), path)
    return arrays


def check_format(found: Any, path: Path) -> None:
    """Refuse a stored file whose format's version is missing, or is not the one that this release reads."""
    if found is None:
        raise damaged(path)
    if found != FORMAT:
        raise InputError(f"{path}: has format {found}, and this version reads {FORMAT}. Upgrade lowreg4dvar.")


def damaged(path: Path) -> InputError:
    """Return the error for a stored file that cannot be read."""
    return InputError(f"{path}: is damaged, or was not written by lowreg4dvar. Run its case again.")


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else str(value)

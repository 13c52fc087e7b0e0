"""The files of a result folder. Each appears whole or not at all, and carries its format's version."""

import errno
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile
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
FORECAST = "forecast.csv"
LATER = "forecast_fit.csv"
FIELDS = "fields.npz"
ANALYSIS = "analysis.vtu"
STATES = "states.pvd"
REPORT = "report.html"
CHECKPOINT = "checkpoint.npz"
CHECKPOINT_PARTS = "checkpoint"
_RESULT = (SUMMARY, FIT, PROBES, SCORES, PARAMETERS, FORECAST, LATER, FIELDS, ANALYSIS, STATES, REPORT)


def claim(folder: Path, overwrite: bool, names: Iterable[str] = _RESULT) -> None:
    """Make sure that a result can be written here, and that none is lost unasked."""
    present = [name for name in names if (folder / name).exists()]
    if present and not overwrite:
        raise InputError(
            f"{folder} already holds {present[0]}. Choose another folder, or replace the result: "
            "--overwrite on the command line, overwrite=True in Python."
        )
    folder.mkdir(parents=True, exist_ok=True)
    TemporaryFile(dir=folder).close()


def clear(folder: Path) -> None:
    """Remove an earlier result's files, the summary first, and what a killed run left half written."""
    for name in _RESULT:
        (folder / name).unlink(missing_ok=True)
    for pattern in ("states/state_[0-9]*.vtu", "states/.partial-*", ".partial-*"):
        for file in folder.glob(pattern):
            file.unlink()


def clear_checkpoint(folder: Path) -> None:
    """The file that counts the parts goes first, so that it never meets another run's."""
    (folder / CHECKPOINT).unlink(missing_ok=True)
    for pattern in ("part_[0-9]*.npz", ".partial-*"):
        for file in (folder / CHECKPOINT_PARTS).glob(pattern):
            file.unlink()
    with suppress(OSError):  # there is none, or it holds files of the user's
        (folder / CHECKPOINT_PARTS).rmdir()


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of ``path`` once it is complete."""
    partial = path.with_name(f".partial-{path.name}")
    try:
        yield partial
        partial.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


def describe(error: OSError) -> str:
    """With its remedy."""
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Make room; a run then goes on with --resume." if full else "Check the path and its rights."
    return f"{error.filename or 'a file'}: {error.strerror or error}. {remedy}"


def write_text(path: Path, text: str) -> None:
    with atomically(path) as partial:
        partial.write_text(text, encoding="utf-8")


def write_blocks(path: Path, blocks: Iterable[bytes]) -> None:
    with atomically(path) as partial, partial.open("wb") as file:
        file.writelines(blocks)


def write_table(path: Path, table: pd.DataFrame) -> None:
    write_blocks(path, csv_text(table))


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    write_text(folder / SUMMARY, json.dumps({"format": FORMAT, **summary}, indent=2, default=_plain) + "\n")


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    data = read_bytes(path)
    try:
        summary = dict(json.loads(data))
    except (ValueError, TypeError):
        raise damaged(path) from None
    _check_format(summary.get("format"), path)
    return summary


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """Any of them may be ``Rows``."""
    with atomically(path) as partial:
        write_npz(partial, {"format": FORMAT, **arrays})
        with partial.open("r+b") as file:  # so that it outlives the machine's crash too
            os.fsync(file.fileno())


def read_arrays(path: Path) -> dict[str, Any]:
    """Arrays of rows stay on the disk until they are used."""
    with reading(path):
        try:
            arrays = read_npz(path)
        except (ValueError, TypeError, EOFError, BadZipFile):
            raise damaged(path) from None
    _check_format(arrays.pop("format", None), path)
    return arrays


def _check_format(found: Any, path: Path) -> None:
    if found is None:
        raise damaged(path)
    if found != FORMAT:
        raise InputError(f"{path}: has format {found}, and this version reads {FORMAT}. Upgrade lowreg4dvar.")


def damaged(path: Path) -> InputError:
    return InputError(f"{path}: is damaged, or was not written by lowreg4dvar. Run its case again.")


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else str(value)

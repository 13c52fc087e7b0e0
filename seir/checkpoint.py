"""What a run keeps on the disk as it goes, so that it can resume."""

import hashlib
import time
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError
from lowreg4dvar.optim.space import Array
from lowreg4dvar.outputs.folder import CHECKPOINT, claim, read_arrays, write_arrays

_REGIONS = "checkpoints"
_INTERVAL = 1.0  # seconds of solving between two writes


def fingerprint(*parts: Any) -> str:
    """Of tables, arrays and things whose ``repr`` is whole.

    Stored checkpoints rest on it, so a new field of a model or a method needs ``repr=False`` at its default.
    """
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, pd.DataFrame):
            part = part.to_csv()
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()


def _read(path: Path, identity: str, remedy: str) -> dict[str, Any]:
    arrays = read_arrays(path)
    if arrays.get("fingerprint") != identity:
        raise InputError(
            f"{path} belongs to another fit: the counts, the model or the options have changed. Undo the "
            f"change, or {remedy}."
        )
    return arrays


class Journal:
    """A row for each week that has been solved. All else follows from those again, to the last bit.

    A write takes half as long as a week's solve, so the rows go to the disk at intervals, and when the
    ``with`` block ends, however it ends.
    """

    def __init__(self, path: Path | None = None, identity: str = "") -> None:
        self._path, self._identity = path, identity
        self.rows: list[Array] = []
        if path and path.exists():
            self.rows = list(np.array(_read(path, identity, "remove that file")["weeks"]))
        elif path:
            claim(path.parent, False, [])
        self._saved, self._due = len(self.rows), 0.0  # the first at once, to find a disk that refuses

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._save()

    def add(self, row: Array) -> None:
        self.rows.append(row)
        if time.monotonic() >= self._due:
            self._save()

    def _save(self) -> None:
        if self._path and len(self.rows) > self._saved:
            self._saved = len(self.rows)
            write_arrays(self._path, {"fingerprint": self._identity, "weeks": np.array(self.rows)})
            self._due = time.monotonic() + _INTERVAL


def region_file(folder: Path, region: str) -> Path:
    """Its name never reaches the file system."""
    return folder / f"{fingerprint(str(region))[:16]}.npz"


def begin_run(out: Path, identity: str, names: list[str], *, resume: bool, overwrite: bool) -> Path:
    """Claim a folder for a result with these files, or go on with its run. Returns the regions' folder."""
    marker = out / CHECKPOINT
    if resume and marker.exists():
        _read(marker, identity, "use --overwrite in place of --resume")
        return out / _REGIONS
    if marker.exists() and not overwrite:
        raise InputError(f"{out} already holds a run. Choose another folder, or add --resume or --overwrite.")
    claim(out, overwrite, names)
    if resume:
        print(f"Note: {out} held no checkpoint, so the run starts anew.")
    forget_run(out)
    write_arrays(marker, {"fingerprint": identity})
    return out / _REGIONS


def forget_run(out: Path) -> None:
    for path in [out / CHECKPOINT, *out.glob(f"{_REGIONS}/*.npz")]:
        path.unlink(missing_ok=True)

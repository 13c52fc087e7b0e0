"""What a run keeps on the disk as it goes, so that it can resume.

The weekly method solves one week after another, so its checkpoint is just the list of solved weeks. A
fingerprint of the counts and the options ties that list to its fit.
"""

import hashlib
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError
from lowreg4dvar.optim.space import Array
from lowreg4dvar.outputs.folder import CHECKPOINT, CHECKPOINT_REGIONS, read_arrays, write_arrays
from lowreg4dvar.outputs.result_folder import ResultFolder

_INTERVAL = 1.0  # seconds of solving between two writes


def fingerprint(*parts: Any) -> str:
    """Return a digest of tables, arrays, and objects whose ``repr`` shows all that they hold.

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

    def __init__(self, path: Path | None = None, identity: str = "", outdated: str | None = None) -> None:
        """``outdated`` is the identity that an earlier release gave this fit, whose weeks are solved anew."""
        self._path = path
        self._identity = identity
        self.rows: list[Array] = []
        if path and path.exists() and outdated and read_arrays(path).get("fingerprint") == outdated:
            path.unlink()
        if path and path.exists():
            self.rows = list(np.array(_read(path, identity, "remove that file")["weeks"]))
        elif path:
            path.parent.mkdir(parents=True, exist_ok=True)
        self._saved = len(self.rows)
        self._due = 0.0  # the first at once, to find a disk that refuses

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._save()

    def add(self, row: Array) -> None:
        """Record a solved week, and write the file if a write is due."""
        self.rows.append(row)
        if time.monotonic() >= self._due:
            self._save()

    def _save(self) -> None:
        if self._path and len(self.rows) > self._saved:
            self._saved = len(self.rows)
            if self._path.exists():  # another fit may have taken the name since this one began
                _read(self._path, self._identity, "give each fit a file of its own")
            write_arrays(self._path, {"fingerprint": self._identity, "weeks": np.array(self.rows)})
            self._due = time.monotonic() + _INTERVAL


def region_file(folder: Path, region: str) -> Path:
    """Return the path of a region's checkpoint. It is a digest, as a name might not suit a file system."""
    return folder / f"{fingerprint(str(region))[:16]}.npz"


def checkpoint_names(regions: Iterable[str]) -> list[str]:
    """Name the files of a command's checkpoint, which has a journal for each of these regions."""
    return [CHECKPOINT, *(region_file(Path(CHECKPOINT_REGIONS), region).as_posix() for region in regions)]


def begin_run(folder: ResultFolder, identity: str) -> Path:
    """Start a checkpoint, or check that the one to go on from is this fit's. Returns the regions' folder."""
    if folder.resumed:
        _read(folder.path / CHECKPOINT, identity, "use --overwrite in place of --resume")
    else:
        folder.write_checkpoint(CHECKPOINT, {"fingerprint": identity})
    return folder.path / CHECKPOINT_REGIONS

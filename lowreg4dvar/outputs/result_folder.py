"""The folder of one run, in either package: who may write there, and what they may replace.

    with ResultFolder(path, names, inputs=inputs, overwrite=overwrite, resume=resume) as folder:
        ...                                        # solve, with folder.write_checkpoint(name, arrays)
        staged = folder.stage()
        ...                                        # write the result's files into staged
        folder.publish()

Entering takes the lock, and raises all that can be foreseen. The earlier result stays whole until ``publish``
replaces it in one step. No file is replaced or removed unless ``ownership`` shows it to be ours.
"""

import os
import re
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self
from zipfile import is_zipfile

from ..inputs.errors import InputError
from . import ownership, swap
from .folder import (
    CHECKPOINT,
    CHECKPOINT_PARTS,
    CHECKPOINT_REGIONS,
    STAGING,
    SUMMARY,
    partial_of,
    write_arrays,
)
from .lock import locked

RECORD = ".lowreg4dvar.json"
_PARTS = {CHECKPOINT_PARTS: r"part_\d+\.npz", CHECKPOINT_REGIONS: r"[0-9a-f]{16}\.npz"}


class ResultFolder:
    """A result folder, held by one process for as long as its ``with`` block lasts.

    Args:
        names: the files that the run will write, those of its checkpoint included. ``CHECKPOINT_PARTS``
            stands for any number of parts.
        inputs: the files that the run reads. They are never replaced or removed, even if they are ours.
        overwrite: an earlier run's result and checkpoint may be replaced.
        resume: go on from the folder's checkpoint if there is one, and then replace any result.

    Attributes:
        resumed: whether the run goes on from a checkpoint.
        notes: what the user should be told about the folder.
    """

    def __init__(
        self,
        path: Path,
        names: Iterable[str],
        *,
        inputs: Iterable[Path] = (),
        overwrite: bool = False,
        resume: bool = False,
    ) -> None:
        self.path = path
        self.resumed = False
        self.notes: list[str] = []
        self._names = list(names)
        self._inputs = list(inputs)
        self._overwrite = overwrite
        self._resume = resume
        self._record: dict[str, Any] = {"files": {}, "checkpoint": []}
        self._checkpoint_is_current = False

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if not stack.enter_context(locked(self.path)):
                self.notes.append(
                    f"{self.path} cannot be locked, so a second run into it would not be refused."
                )
            swap.settle(self.path)
            self._claim()
            self._held = stack.pop_all()
        return self

    def __exit__(self, *failure: object) -> None:
        with self._held, suppress(OSError):  # the next run settles what this one cannot
            swap.settle(self.path)

    def write_checkpoint(self, name: str, arrays: dict[str, Any]) -> None:
        """Write one file of the checkpoint, whose arrays must include a ``fingerprint``.

        The first file of a run that did not resume takes the place of all of an earlier checkpoint.
        """
        if not self._checkpoint_is_current:
            self.clear_checkpoint()
        self._require_free([name], [name] if self._is_checkpoint(name) else [])
        (self.path / name).parent.mkdir(exist_ok=True)
        write_arrays(self.path / name, arrays)
        self._checkpoint_is_current = True
        if name not in self._record["checkpoint"]:
            self._write_record(checkpoint=[*self._record["checkpoint"], name])

    def clear_checkpoint(self) -> None:
        """Remove the checkpoint: first the file that counts the parts, lest it meet another run's."""
        names = self._checkpoint_files()
        for name in names:
            (self.path / name).unlink()
        partial_of(self.path / CHECKPOINT).unlink(missing_ok=True)
        for parts, pattern in _PARTS.items():
            for path in (self.path / parts).glob(partial_of(Path("*")).name):
                if re.fullmatch(pattern, path.name.partition("-")[2]):
                    path.unlink()
            if any(name.startswith(f"{parts}/") for name in names):
                with suppress(OSError):  # it holds files of the user's
                    (self.path / parts).rmdir()
        if self._record["checkpoint"]:
            self._write_record(checkpoint=[])

    def stage(self) -> Path:
        """Return an empty folder in which to write the result's files."""
        return swap.stage(self.path)

    def publish(self) -> None:
        """Put the staged files in the place of the earlier result, in one step."""
        staged = self.path / STAGING
        new = {name: ownership.digest(staged / name) for name in swap.names_in(staged)}
        old = self._result_files()
        self._require_free(new, old)  # again, as the user may have been at work during the solve
        if not self._checkpoint_is_current:
            self.clear_checkpoint()  # it would let --resume replace this result unasked
        record: dict[str, Any] = {"files": new, "checkpoint": self._checkpoint_files()}
        ownership.write_record(staged / RECORD, record)
        swap.swap(self.path, [*old, RECORD] if (self.path / RECORD).exists() else old)
        self._record = record

    def _claim(self) -> None:
        """Refuse the run if it would cost a file. Nothing is changed before all checks have passed."""
        record = ownership.read_record(self.path / RECORD)
        implied, doubtful = ([], []) if record else ownership.implied_files(self.path)
        self._record |= record or {"files": self._digests(implied)}
        names = self._planned_names()
        doubtful = [name for name in doubtful if name in names and not (self.path / name).is_symlink()]
        result = self._result_files()
        checkpoint = self._checkpoint_files()
        self._require_free(names, [*result, *checkpoint, *doubtful])

        self.resumed = self._checkpoint_is_current = self._resume and CHECKPOINT in checkpoint
        if checkpoint and not (self._overwrite or self._resume):
            flags = "--resume or --overwrite" if CHECKPOINT in self._names else "--overwrite (overwrite=True)"
            raise InputError(f"{self.path} already holds a run. Choose another folder, or add {flags}.")
        if result and not (self._overwrite or self.resumed):
            raise InputError(
                f"{self.path} already holds {SUMMARY if SUMMARY in result else result[0]}. Choose another "
                "folder, or replace the result: --overwrite on the command line, overwrite=True in Python."
            )
        if doubtful:
            self.notes += [ownership.keep_copy(self.path / name) for name in doubtful]
            self._write_record(files=self._record["files"] | self._digests(doubtful))

    def _planned_names(self) -> list[str]:
        names = [name for name in self._names if name != CHECKPOINT_PARTS]
        if CHECKPOINT_PARTS in self._names:
            names += [f"{CHECKPOINT_PARTS}/part_0.npz", *self._named_as_parts(CHECKPOINT_PARTS)]
        return names

    def _named_as_parts(self, subfolder: str) -> list[str]:
        found = sorted(path.name for path in (self.path / subfolder).glob("*.npz"))
        return [f"{subfolder}/{name}" for name in found if re.fullmatch(_PARTS[subfolder], name)]

    def _require_free(self, names: Iterable[str], ours: list[str]) -> None:
        """Refuse to write these names over an input, or over anything that is not ours."""
        taken = []
        for name in names:
            path = self.path / name
            if ownership.is_among(path, self._inputs):
                raise ownership.input_in_the_way(path)
            if os.path.lexists(path) and name not in ours:
                taken.append(name)
            elif "/" in name and os.path.lexists(path.parent) and not self._can_hold(path.parent):
                taken.append(path.parent.name)
        if taken:
            raise ownership.names_taken(self.path, list(dict.fromkeys(taken)))

    def _can_hold(self, subfolder: Path) -> bool:
        """A checkpoint may be behind a link. A result may not, since one rename cannot reach there."""
        return subfolder.is_dir() and (subfolder.name in _PARTS or not subfolder.is_symlink())

    def _result_files(self) -> list[str]:
        """The recorded files that are as we left them, and that this run does not read."""
        return [
            name
            for name, recorded in self._record["files"].items()
            if recorded
            and ownership.digest(self.path / name) == recorded
            and ("/" not in name or self._can_hold((self.path / name).parent))
            and not ownership.is_among(self.path / name, self._inputs)
        ]

    def _checkpoint_files(self) -> list[str]:
        names = [CHECKPOINT, *(name for subfolder in _PARTS for name in self._named_as_parts(subfolder))]
        return list(filter(self._is_checkpoint, names))

    def _is_checkpoint(self, name: str) -> bool:
        """A file that is damaged beyond recognition counts too, where the record says that we wrote it."""
        path = self.path / name
        if ownership.is_our_archive(path, "fingerprint"):
            return True
        recorded = name in self._record["checkpoint"]
        return recorded and path.is_file() and not (path.is_symlink() or is_zipfile(path))

    def _digests(self, names: list[str]) -> dict[str, str | None]:
        return {name: ownership.digest(self.path / name) for name in names}

    def _write_record(self, **changes: Any) -> None:
        self._record |= changes
        ownership.write_record(self.path / RECORD, self._record)

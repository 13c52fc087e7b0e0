"""A chain on the disk: numbered segments, each written once, whole or not at all.

A chain that is to replace another grows in a folder of its own, and takes the other's place once it is whole.
"""

import hashlib
import json
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from lowreg4dvar.inputs.errors import InputError, listing
from lowreg4dvar.optim.space import Array
from lowreg4dvar.outputs import swap
from lowreg4dvar.outputs.folder import partial_of, read_arrays, write_arrays
from lowreg4dvar.outputs.lock import locked
from lowreg4dvar.outputs.ownership import is_our_archive, names_taken

_NAME = re.compile(r"chain-\d{6,}\.npz")
_SUCCESSOR = ".next-chain"


@dataclass(frozen=True)
class ChainSegment:
    """Some kept steps, and all that the next ones depend on.

    Attributes:
        draws: by step, walker and unknown.
        log_densities: by step and walker.
        accepted: by step and walker, the share of the proposals since the step before.
        walkers: their last places, in the coordinates in which they move.
        random: the generator's state after the last step, as JSON.
    """

    draws: Array
    log_densities: Array
    accepted: Array
    walkers: Array
    random: str


class Store:
    """The segments in a folder. Each holds digests of the problem that it belongs to."""

    def __init__(self, folder: Path, identity: Mapping[str, Any]) -> None:
        self.folder = folder
        self._growing = folder  # where the segments of this run are
        self._digests = {
            part: hashlib.sha256(json.dumps(value, default=float).encode()).hexdigest()
            for part, value in identity.items()
        }

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out. If the block ends well, its chain takes the place of any earlier one."""
        with locked(self.folder):
            swap.settle(self.folder)
            try:
                yield
                if self._growing != self.folder:
                    self._take_over()
            finally:
                with suppress(OSError):  # the next run settles what this one cannot
                    swap.settle(self.folder)

    def begin(self, *, resume: bool, overwrite: bool) -> list[ChainSegment]:
        """Return the segments to go on from. Refuse a folder in which the chain would cost a file."""
        successor = self.folder / _SUCCESSOR
        if resume:
            with suppress(InputError):  # it is another problem's, and the chain before it may be this one's
                if segments := self._read(successor):
                    self._growing = successor
                    return segments
            return self._read(self.folder)
        earlier = _own_files(self.folder)
        if earlier and not overwrite:
            raise InputError(
                f"{self.folder} already holds a chain. Go on with resume=True, replace it with "
                "overwrite=True, or choose another folder."
            )
        if overwrite:
            _discard(successor)
        if earlier:
            successor.mkdir(exist_ok=True)
            self._growing = successor
        return []

    def _take_over(self) -> None:
        staged = swap.stage(self.folder)
        for path in _own_files(self._growing):
            shutil.copyfile(path, staged / path.name)
        swap.swap(self.folder, [path.name for path in _own_files(self.folder)])
        _discard(self._growing)

    def _read(self, folder: Path) -> list[ChainSegment]:
        segments = []
        for number, path in enumerate(_files(folder), 1):
            remedy = "To resume from the segment before, remove the files from that number on."
            if path != _path(folder, number):
                raise InputError(f"{_path(folder, number)}: is missing. {remedy}")
            try:
                arrays = read_arrays(path)
                digests = json.loads(str(arrays["digests"]))
                parts: dict[str, Any] = {
                    field.name: np.array(arrays[field.name]) for field in fields(ChainSegment)
                }
                parts["random"] = str(parts["random"])
                segments.append(ChainSegment(**parts))
            except (InputError, KeyError) as error:
                if isinstance(error, InputError) and "is damaged" not in str(error):
                    raise
                raise InputError(f"{path}: is damaged, or is no part of a chain. {remedy}") from None
            if changed := [part for part, digest in self._digests.items() if digests.get(part) != digest]:
                raise InputError(
                    f"{self.folder} holds the chain of another problem. What differs: {listing(changed)}. "
                    "Undo the change, choose another folder, or start again with overwrite=True."
                )
        return segments

    def write(self, number: int, segment: ChainSegment) -> None:
        """Write the segment with this number, which must not exist yet."""
        arrays = {field.name: getattr(segment, field.name) for field in fields(segment)}
        path = _path(self._growing, number)
        if path.exists():
            raise names_taken(self._growing, [path.name])
        try:
            write_arrays(path, arrays | {"digests": json.dumps(self._digests)})
        except OSError as error:
            remedy = "The chain's earlier segments are safe: make room, and go on with resume=True"
            raise OSError(error.errno, f"{error.strerror}. {remedy}", str(path)) from None


def _path(folder: Path, number: int) -> Path:
    return folder / f"chain-{number:06}.npz"


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("chain-*") if _NAME.fullmatch(path.name))


def _own_files(folder: Path) -> list[Path]:
    """List the segments, or refuse a file that only has a segment's name."""
    paths = _files(folder)
    if foreign := [path.name for path in paths if not is_our_archive(path, "digests")]:
        raise names_taken(folder, foreign)
    return paths


def _discard(successor: Path) -> None:
    """The first segment goes first, so that what an interruption leaves is no chain to go on from."""
    paths = _own_files(successor)
    for path in paths:
        path.unlink()
    partial_of(_path(successor, len(paths) + 1)).unlink(missing_ok=True)
    with suppress(OSError):  # there is none
        successor.rmdir()

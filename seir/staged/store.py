"""A chain on the disk: numbered segments, each written once, whole or not at all."""

import hashlib
import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from lowreg4dvar.inputs.errors import InputError, listing
from lowreg4dvar.optim.space import Array
from lowreg4dvar.outputs.folder import claim, read_arrays, write_arrays

_PATTERN = "chain-[0-9]*.npz"


@dataclass(frozen=True)
class Segment:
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
        self._digests = {
            part: hashlib.sha256(json.dumps(value, default=float).encode()).hexdigest()
            for part, value in identity.items()
        }

    def _path(self, number: int) -> Path:
        return self.folder / f"chain-{number:06}.npz"

    def files(self) -> list[Path]:
        return sorted(self.folder.glob(_PATTERN))

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out. The system lets go when this process ends, however it ends."""
        claim(self.folder, overwrite=False, names=[])
        if sys.platform == "win32":
            yield
            return
        import fcntl

        descriptor = os.open(self.folder, os.O_RDONLY)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"{self.folder}: another run is sampling here. Wait for it to end."
                ) from None
            except OSError:
                pass  # some network file systems have no locks
            yield
        finally:
            os.close(descriptor)

    def read(self) -> list[Segment]:
        segments = []
        for number, path in enumerate(self.files(), 1):
            remedy = "To resume from the segment before, remove the files from that number on."
            if path != self._path(number):
                raise InputError(f"{self._path(number)}: is missing. {remedy}")
            try:
                arrays = read_arrays(path)
                digests = json.loads(str(arrays["digests"]))
                parts: dict[str, Any] = {
                    field.name: np.array(arrays[field.name]) for field in fields(Segment)
                }
                parts["random"] = str(parts["random"])
                segments.append(Segment(**parts))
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

    def write(self, number: int, segment: Segment) -> None:
        arrays = {field.name: getattr(segment, field.name) for field in fields(segment)}
        try:
            write_arrays(self._path(number), arrays | {"digests": json.dumps(self._digests)})
        except OSError as error:
            remedy = "The chain's earlier segments are safe: make room, and go on with resume=True"
            raise OSError(error.errno, f"{error.strerror}. {remedy}", str(self._path(number))) from None

    def clear(self) -> None:
        """The last first, so that what an interruption leaves is still a chain."""
        for path in reversed(self.files()):
            path.unlink()

"""A file that is no part of a result, such as a sample case or synthetic readings.

It follows the rule of a result folder: a file is replaced only if a hidden record shows that we wrote it and
that it has not changed since.
"""

import os
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryFile

from ..inputs.errors import InputError
from . import ownership
from .folder import atomically

RECORD = ".lowreg4dvar-files.json"


class SingleFile:
    """One file to be written without losing a user's. Call ``check`` before the work, and ``write`` after.

    Args:
        inputs: the files that the command reads, which it may not replace.
        overwrite: a file that an earlier command of ours wrote may be replaced.
        named: the user asked for this very file, so ``overwrite`` may replace one of theirs too. A copy of
            theirs is then kept.
    """

    def __init__(
        self, path: Path, *, inputs: Iterable[Path] = (), overwrite: bool = False, named: bool = False
    ) -> None:
        self.path = path
        self._inputs = list(inputs)
        self._overwrite = overwrite
        self._named = named

    def check(self, content: bytes | None = None) -> None:
        """Raise if the file cannot be written, or not without loss. None is lost to the same ``content``."""
        path = self.path
        if ownership.is_among(path, self._inputs):
            raise ownership.input_in_the_way(path)
        if os.path.lexists(path):
            if not self._overwrite:
                other = "Write to another file with --out" if self._named else "Choose another folder"
                raise InputError(f"{path} exists. {other}, or replace it with --overwrite.")
            if not (self._is_replaceable(content) or (self._named and path.is_file())):
                raise ownership.names_taken(path.parent, [path.name])
        path.parent.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=path.parent).close()

    def write(self, content: bytes) -> list[str]:
        """Write the file whole or not at all, record it as ours, and return any notes for the user."""
        self.check(content)
        with atomically(self.path) as partial:
            partial.write_bytes(content)
            foreign = self.path.exists() and not self._is_replaceable(content)
            notes = [ownership.keep_copy(self.path)] if foreign else []
            # The record comes first and knows both versions, so that the file is ours wherever this stops.
            versions = [ownership.digest(partial)]
            versions += [] if foreign else [ownership.digest(self.path)]
            entry = {self.path.name: list(filter(None, versions))}
            ownership.write_record(self.path.with_name(RECORD), {"files": self._recorded() | entry})
        return notes

    def _is_replaceable(self, content: bytes | None) -> bool:
        found = ownership.digest(self.path)
        if found is None:
            return False
        return found in self._recorded().get(self.path.name, []) or self.path.read_bytes() == content

    def _recorded(self) -> dict[str, list[str]]:
        record = ownership.read_record(self.path.with_name(RECORD))
        return record["files"] if record else {}

"""A gmsh file cut into its sections, and their numbers, as text or binary.

The text and the binary form hold the same numbers in the same order. So ``gmsh_format.py`` asks for numbers
by kind, and need not know which form it reads.
"""

import re
import warnings

import numpy as np

from ...inputs.errors import InputError
from ...optim.space import Array

_OPENING = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")
_USED = ("PhysicalNames", "Entities", "PartitionedEntities", "Nodes", "Elements")


class Numbers:
    """A section, taken from the front. No count in it is believed beyond the numbers that are there.

    The kinds are ``"i"`` for an int, ``"n"`` for a size and ``"x"`` for a double.

    Attributes:
        count: the line of text with which a ``counted`` section begins.
    """

    def __init__(self, name: str, body: memoryview, types: dict[str, str] | None, counted: bool) -> None:
        self._name = name
        self._types = types
        if counted:
            line = bytes(body[:100]).partition(b"\n")[0]
            self.require(line.strip().isdigit())
            self.count = int(line)
            body = body[len(line) + 1 :]
        if types:
            self._left = np.frombuffer(body, np.uint8)[:-1]  # a line's end follows
            return
        try:
            with warnings.catch_warnings(action="error"):  # older NumPy only warns of a word, and stops there
                self._left = np.fromstring(bytes(body), np.int64 if name == "Elements" else float, sep=" ")
        except (ValueError, DeprecationWarning):
            raise InputError(
                f"has text in ${name} that is no number, such as a decimal comma. Save the mesh again."
            ) from None

    def take(self, kind: str | list, count: int) -> Array:
        """Take the next so many numbers of a kind, as an array."""
        dtype = self._types and np.dtype(self._types[kind] if isinstance(kind, str) else kind)
        size = count * (dtype.itemsize if isinstance(dtype, np.dtype) else 1)
        self.require(0 <= size <= len(self._left))
        taken = self._left[:size]
        self._left = self._left[size:]
        if isinstance(dtype, np.dtype):
            return taken.view(dtype)
        return taken if kind == "x" else self.whole(taken)

    def read(self, kind: str, count: int) -> list[int]:
        """Take the next so many whole numbers, as a list."""
        return self.take(kind, count).tolist()

    def listed(self) -> list[int]:
        """Take a count, and then that many ints."""
        return self.read("i", *self.read("n", 1))

    def rest(self) -> Array:
        """Take all that is left, as ints."""
        return self.take("i", len(self._left) // (4 if self._types else 1))

    def whole(self, values: Array) -> Array:
        """Return values as integers, or refuse the file if they are not whole."""
        if values.dtype.kind == "f":
            self.require(((np.abs(values) < 2**53) & (values == np.rint(values))).all())
        return values.astype(np.int64, copy=False)

    def finish(self, complete: bool = True) -> None:
        """Refuse the file unless the section is ``complete`` and nothing is left of it."""
        self.require(complete and not len(self._left))

    def require(self, sound: object) -> None:
        """Refuse the file as damaged, unless this holds."""
        if not sound:
            raise InputError(f"is damaged: ${self._name} does not hold what its counts claim. Save it again.")


def split_sections(data: bytes, position: int) -> dict[str, memoryview]:
    """Return the body of each ``$Section`` by its name, from this position in the file on."""
    sections: dict[str, memoryview] = {}
    while opening := _OPENING.match(data, position):
        name = opening[1].decode()
        closing = b"$End" + opening[1]
        end = data.find(closing, opening.end())
        if end < 0:
            raise InputError(f"is cut short: it ends inside ${name}. Save or copy it again.")
        body = memoryview(data)[opening.end() : end]
        if name in _USED and sections.get(name, body) != body:
            raise InputError(f"has ${name} twice. Save one mesh in a file.")
        sections[name] = body
        following = data.find(b"\n$", end)
        position = following if following >= 0 else len(data)
    return sections

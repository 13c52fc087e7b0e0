"""An Abaqus input file as cards: each keyword line with its parameters and its lines of data.

This is the file's syntax alone: comments, continued lines and included files. ``abaqus.py`` gives the cards
their meaning.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..errors import InputError
from .contents import Array
from .plain_text import plain_text

_MOST_DEPTH = 16  # of files that include files; only a circle of them goes deeper
_MAY_INCLUDE = ("INCLUDE", "NODE", "ELEMENT")
_PARAMETER = re.compile(r"[a-z][a-z ]*=|(generate|internal|unsorted)\s*(,|$)", re.IGNORECASE)


@dataclass(frozen=True)
class Card:
    """One keyword, such as ``*Element, type=DC3D4``.

    Attributes:
        keyword: in capitals and without spaces, as are the keys of ``parameters``.
        place: its line, and its file if that is an included one.
    """

    keyword: str
    parameters: dict[str, str]
    place: str
    lines: list[str] = field(default_factory=list)

    def required(self, parameter: str) -> str:
        """Return a parameter's value."""
        if not self.parameters.get(parameter):
            raise InputError(f"needs {parameter}=. Add it.")
        return self.parameters[parameter]

    def rows(self) -> list[list[str]]:
        """Return each line's entries."""
        return [
            [word.strip() for word in row if word.strip()]
            for row in csv.reader(self.lines, skipinitialspace=True)
        ]

    def whole_numbers(self) -> Array:
        """Return the entries of all lines as one list, since a record may go on in the next line."""
        try:
            return np.array(" ".join(self.lines).replace(",", " ").split(), dtype=np.int64)
        except (ValueError, OverflowError) as error:
            raise InputError(f"has an entry that is no whole number ({error}). Correct it.") from None

    def table(self, columns: int) -> Array:
        """Return the first entries of each line. One that is left out is zero."""
        rows = (
            [*line.upper().replace("D", "E").split(","), *[""] * columns][:columns] for line in self.lines
        )
        try:
            return np.array([[float(word.strip() or 0) for word in row] for row in rows]).reshape(-1, columns)
        except ValueError as error:
            raise InputError(f"has an entry that is no number ({error}). Correct it.") from None


def read_cards(path: Path) -> list[Card]:
    """Return the cards of a file and of those that it includes."""
    cards = [Card("", {}, "line 1")]
    for line in _lines(path, path.parent, []):
        if isinstance(line, Card):
            cards.append(line)
        else:
            cards[-1].lines.append(line)
    return cards[1:]


def included_files(path: Path) -> list[Path]:
    """Return the other files that ``read_cards`` reads."""
    found: list[Path] = []
    for _ in _lines(path, path.parent, found):
        pass
    return found


def _lines(path: Path, folder: Path, included: list[Path], depth: int = 0) -> Iterator[Card | str]:
    """Yield an empty card for each keyword, and the text of each line of data."""
    lines = [line.strip() for line in plain_text(path).split("\n")]
    for index, line in enumerate(lines):
        if not line or line.startswith("**"):
            continue
        if not line.startswith("*"):
            yield line
            continue
        following = index + 1
        while line.endswith(",") and following < len(lines) and _PARAMETER.match(lines[following]):
            line += lines[following]
            lines[following] = ""
            following += 1
        card = _card(line, f"line {index + 1}" + f" of {path.name}" * bool(depth))
        if card.keyword != "INCLUDE":
            yield card
        if "INPUT" in card.parameters and card.keyword in _MAY_INCLUDE:
            name = card.parameters["INPUT"].replace("\\", "/")
            file = next(filter(Path.is_file, [folder / name, path.parent / name]), None)
            if file is None:
                raise InputError(f"{card.place}: includes {name}, which is missing. Put that file beside it.")
            if depth >= _MOST_DEPTH:
                raise InputError(f"{card.place}: its files include each other in a circle. Break it.")
            included.append(file)
            yield from _lines(file, folder, included, depth + 1)


def _card(line: str, place: str) -> Card:
    keyword, *entries = re.findall(r'(?:"[^"]*"|[^,])+', line[1:]) or [""]
    pairs = (entry.partition("=") for entry in entries)
    return Card(_word(keyword), {_word(key): value.strip().strip('"') for key, _, value in pairs}, place)


def _word(text: str) -> str:
    return "".join(text.split()).upper()

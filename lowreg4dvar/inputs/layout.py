"""Where a table lies in its file: the header, and the rows around the data that are not data."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from .dates import is_date
from .numerals import BLANKS, is_number
from .text import folded

SEARCHED = 200  # rows, for the header and for footnotes
DELIMITERS = "\t;|, "

_UNIT = re.compile(r" ?(?:\([^()]*\)|\[[^\[\]]*\])$")
_TOTAL = re.compile(
    r"(?:grand |sub)?(?:tota(?:l|ls|les|le|ux|al)|sum|summe|suma|somme|gesamt|mean|average)\b"
)
_REMARK = re.compile(r"[#*†%`]|//|(?:notes?|notas?|sources?|fuentes?|quelle)\d? ?:")
_CLOCK = re.compile(r"\d\d?:\d\d.*")
_TOKEN = re.compile(r'"([^"]*)"|(\S+)')


def bare(header: str) -> str:
    """A header as it is matched: ``# Time (s)`` is ``time``."""
    return _UNIT.sub("", folded(header[:200]).lstrip("#% ").strip('"'))


def is_datum(cell: str) -> bool:
    return len(cell) < 60 and (is_number(cell) or is_date(cell))


def records(lines: Iterable[str], delimiter: str, width: int = 0) -> Iterator[tuple[int, list[str]]]:
    """Each row's cells, with the count of the lines up to its end."""
    if delimiter == " ":
        return enumerate((_words(line, width) for line in lines), 1)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, list(map(str.strip, row))) for row in reader)


def split(line: str, delimiter: str, width: int = 0) -> list[str]:
    try:
        return next(records([line], delimiter, width))[1]
    except csv.Error:  # one enormous cell, so not this delimiter
        return [line[:200]]


def _words(line: str, width: int) -> list[str]:
    """Where there are too many, a clock time goes with its date. A unit goes with its header."""
    words = [quoted.strip() or word for quoted, word in _TOKEN.findall(line)]
    if len(words) == width:
        return words
    cells: list[str] = []
    for word in words[1:] if not width and words[:1] in (["#"], ["%"]) else words:
        timed = width and cells and (_CLOCK.fullmatch(word) or word in ("AM", "PM")) and is_date(cells[-1])
        if timed or (cells and not width and _UNIT.fullmatch(word)):
            cells[-1] += " " + word
        else:
            cells.append(word)
    return cells


def named_header(lines: list[str], delimiters: str, keys: set[str]) -> tuple[int, str] | None:
    """The line that names a ``bare`` key and most other columns, as details above it may name one too.

    Spaces part a header only if nothing else does, as a title may hold the key as a word.
    """
    ranks = {}
    for index, line in enumerate(lines):
        for delimiter in delimiters if any(map(folded(line).__contains__, keys)) else ():
            cells = list(filter(None, split(line, delimiter))) if delimiter in line + delimiters[0] else []
            if keys.intersection(map(bare, cells)):
                below = (split(row, delimiter, len(cells)) for row in lines[index + 1 : index + 6])
                fits = delimiter != " " or any(len(row) == len(cells) for row in below)
                words = sum(not is_datum(cell) for cell in cells)
                ranks[index, delimiter] = (len(cells) > 1 and fits, delimiter != " ", len(cells), words)
    return max(ranks, key=ranks.__getitem__, default=None)


def sniff(lines: list[str], delimiters: str) -> tuple[str, int]:
    """The first delimiter that parts most rows of numbers into as many cells, and how many."""
    lines = [line for line in lines if re.search(r"\d", line) and not line.startswith("#")] or lines
    for delimiter in delimiters:
        widths = Counter(len(split(line, delimiter, -1)) for line in lines)
        width, count = max(widths.items(), key=lambda item: item[::-1], default=(1, 0))
        if width > 1 and 2 * count >= len(lines):
            return delimiter, width
    return delimiters[0], 1


def is_header(row: list[str], below: list[list[str]]) -> bool:
    """Whether it has words, and no datum, over the columns that hold data. Units look like this too."""
    over = [c for i, c in enumerate(row) if any(is_datum(other[i]) for other in below if i < len(other))]
    return any(cell.casefold() not in BLANKS for cell in over) and not any(map(is_datum, over))


def shares_a_name(row: list[str], below: list[list[str]]) -> bool:
    """Whether the columns without data have one of its words again, as they do a region's or a sensor's."""
    named = [i for i in range(len(row)) if not any(is_datum(other[i]) for other in below if i < len(other))]
    words = {row[i] for i in named if row[i].casefold() not in BLANKS and any(map(str.isalpha, row[i]))}
    return any(other[i] in words for other in below for i in named if i < len(other))


def is_remark(row: list[str], width: int) -> bool:
    """A comment, wherever it stands."""
    return bool(_REMARK.match(row[0].casefold())) and (len(row) != width or not any(map(is_datum, row)))


def is_footnote(row: list[str], width: int) -> bool:
    return is_remark(row, width) or (sum(map(bool, row)) < max(width, 2) and not any(map(is_datum, row)))


def total_label(row: list[str]) -> str | None:
    """The word that marks a row of totals. A row with a date is data, whatever it is called."""
    label = next((cell for cell in row if cell and not is_number(cell)), "")
    return label if _TOTAL.match(folded(label)) and not any(map(is_date, row)) else None


def is_row(row: list[str], width: int) -> bool:
    """Whether it can be one of the table's, and is no title that a spreadsheet has padded."""
    filled = len(row) >= width - 1 and sum(map(bool, row)) >= min(width, 2)
    return any(map(is_datum, row[:1])) or (filled and not is_remark(row, width))

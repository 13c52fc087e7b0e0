"""Where a table lies in its file: the header, and the rows around the data that are not data.

These are tests on single rows, as lists of cells: is it a header, a row of units, a comment, a footnote or a
total? Most compare the row with the rows of data near it.
"""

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
_END = re.compile(r"\W*(?:end|eof|fin|fim|fine|ende)(?:\W*|[ _]of[ _].*)")
_ZONE = re.compile(r",? (?:gmt|utc) ?[+-][\d:]+$")
# What was meant for a number: 0.1 m, <5, O.5 with a letter, or a program's word for a failure.
_SPOILT = re.compile(r"[^\w\s]{0,2} ?[OolI]?[.,]?\d.{0,20}|#[A-Z/0]+[!?]?|\?+|(?i:err(?:or)?|fail(?:ed)?)")
_UNIT_WORDS = (
    r"deg(?:rees?)?[ _]?[CFK]?|celsius|kelvin|(?:milli|centi)?met(?:er|re)s?|feet|volts?|pp[mbt]|ntu|psu"
    r"|sec(?:ond)?s?|min(?:ute)?s?|h(?:ou)?rs?|days?|years?|utc|[ymd]{2,4}(?:[-/.][ymd]{2,4}){2}.*|hh:mm.*"
    r"|counts?|people|persons|number|unitless|percent|avg|smp|tot|max|std"
)
_SYMBOL = (
    r"(?:[kcdmµμunhM]?(?:[msglLVAWJSΩ]|Pa|Hz|bar|mol|Ohm)|[hdKCFN%‰°℃]|[°º] ?[CFK]|ft|in|cfs|psi|TS|RN"
    rf"|(?i:{_UNIT_WORDS}))(?:\^?-?[1-4]|[²³])?"
)
_KNOWN_UNIT = re.compile(rf"(?:1/)?{_SYMBOL}(?:[/ *·.]{_SYMBOL}){{0,3}}|\[.*\]|\([^\d.].*\)")
# The widths and types under the header of the USGS's RDB files, and columns that are numbered (1), (2), ...
_COLUMN_CODES = re.compile(r"\d*[sdn](?: \d*[sdn])+|\(1\) \(2\)(?: \(\d+\))*")
_CLOCK = re.compile(r"\d\d?:\d\d.*")
_TOKEN = re.compile(r'"([^"]*)"|(\S+)')


def bare(header: str) -> str:
    """Return a header in the form in which it is matched: ``# Time (s)`` gives ``time``."""
    return _ZONE.sub("", _UNIT.sub("", folded(header[:200]).lstrip("#% ").strip('"')))


def is_datum(cell: str) -> bool:
    """Return whether a cell is a number or a date."""
    return len(cell) < 60 and (is_number(cell) or is_date(cell))


def is_blank(cell: str) -> bool:
    """Return whether a cell is empty, or a usual word for no value such as ``NA``."""
    return cell.casefold() in BLANKS


def records(lines: Iterable[str], delimiter: str, width: int = 0) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's cells, with the count of the lines up to its end."""
    if delimiter == " ":
        return enumerate((_words(line, width) for line in lines), 1)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, list(map(str.strip, row))) for row in reader)


def split(line: str, delimiter: str, width: int = 0) -> list[str]:
    """Return the cells of one line. ``width`` is the expected count, which helps where spaces part them."""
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
    """Find the header by a column's name. Return its line's index and its delimiter, or None.

    It is the line that names a ``bare`` key and most other columns, as details above it may name a key too.

    Spaces part a header only if nothing else does, as a title may hold the key as a word.
    """
    ranks = {}
    names = {}
    for index, line in enumerate(lines):
        for delimiter in delimiters if any(map(folded(line).__contains__, keys)) else ():
            cells = list(filter(None, split(line, delimiter))) if delimiter in line + delimiters[0] else []
            if keys.intersection(map(bare, cells)):
                below = (split(row, delimiter, len(cells)) for row in lines[index + 1 : index + 6])
                fits = delimiter != " " or any(len(row) == len(cells) for row in below)
                words = sum(not is_datum(cell) for cell in cells)
                ranks[index, delimiter] = (len(cells) > 1 and fits, delimiter != " ", len(cells), words)
                names[index, delimiter] = {cell for cell in cells if not is_datum(cell)}
    if not ranks:
        return None
    best = max(ranks, key=ranks.__getitem__)
    # A later download in the same file may have more columns, and must not make a title of the first.
    shared = {place: len(own & names[best]) for place, own in names.items() if place[1] == best[1]}
    return min(
        (place for place, count in shared.items() if count > max(1, len(names[best]) / 2)), default=best
    )


def sniff(lines: list[str], delimiters: str) -> tuple[str, int]:
    """Return the first delimiter that parts most rows of numbers into equally many cells, and that count."""
    lines = [line for line in lines if re.search(r"\d", line) and not line.startswith("#")] or lines
    for delimiter in delimiters:
        widths = Counter(len(split(line, delimiter, -1)) for line in lines)
        width, count = max(widths.items(), key=lambda item: item[::-1], default=(1, 0))
        if width > 1 and 2 * count >= len(lines):
            return delimiter, width
    return delimiters[0], 1


def _over_data(row: list[str], below: list[list[str]]) -> list[str]:
    """The row's filled cells in the columns that hold numbers or dates."""
    over = [c for i, c in enumerate(row) if any(is_datum(other[i]) for other in below if i < len(other))]
    return [cell for cell in over if not is_blank(cell)]


def is_header(row: list[str], below: list[list[str]]) -> bool:
    """Return whether a row has words, and no datum, over the columns that hold data in the rows below."""
    over = _over_data(row, below)
    return not all(map(_SPOILT.fullmatch, over)) and not any(map(is_datum, over))


def is_units(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row under the header shows itself to be units, and no row of data with faulty numbers.

    It does by known units that outnumber what looks like faulty numbers, or by
    words over several columns of data, which must differ if the row has a name beside them.
    """
    if _COLUMN_CODES.fullmatch(" ".join(row).strip()):
        return True
    over = _over_data(row, below)
    if any(map(is_datum, over)) or _shares_a_name(
        row, [other for other in below if any(map(is_datum, other))]
    ):
        return False
    unknown = [cell for cell in over if not _KNOWN_UNIT.fullmatch(cell[:40])]
    spoilt = sum(bool(_SPOILT.fullmatch(cell)) for cell in unknown)
    nameless = all(cell in over or not any(map(str.isalnum, cell)) for cell in row)
    return len(over) - len(unknown) > spoilt or (len(over if nameless else set(over)) > 1 and not spoilt)


def _shares_a_name(row: list[str], below: list[list[str]]) -> bool:
    """Whether the columns without data have one of its words again, as they do a region's or a sensor's."""
    named = [i for i in range(len(row)) if not any(is_datum(other[i]) for other in below if i < len(other))]
    words = {row[i] for i in named if not is_blank(row[i]) and any(map(str.isalpha, row[i]))}
    return any(other[i] in words for other in below for i in named if i < len(other))


def is_remark(row: list[str], width: int) -> bool:
    """Return whether a row is a comment, wherever it stands."""
    return bool(_REMARK.match(row[0].casefold())) and (len(row) != width or not any(map(is_datum, row)))


def is_footnote(row: list[str], width: int, above: list[list[str]]) -> bool:
    """Whether a last row is text, and no row of the table that lacks its numbers.

    Under a column of names it must be wordier than a name. ``above`` are some rows of data.
    """
    if is_remark(row, width) or (all(row) and _END.fullmatch(" ".join(row).casefold())):
        return True
    if sum(map(bool, row)) >= max(width, 2) or any(map(is_datum, row)):
        return False
    column, text = next((index, cell) for index, cell in enumerate(row) if cell)
    others = [other[column] for other in above if column < len(other) and other[column]]
    if not others or any(map(is_datum, others)):
        return not _SPOILT.fullmatch(text) or len(text.split()) > 2
    return len(text.split()) > 1 + max(len(n.split()) for n in others)


def total_label(row: list[str]) -> str | None:
    """Return the word that marks a row of totals, or None. A row with a date is always data."""
    label = next((cell for cell in row if cell and not is_number(cell)), "")
    return label if _TOTAL.match(folded(label)) and not any(map(is_date, row)) else None


def first_row(rows: list[list[str]], width: int, delimiter: str) -> int:
    """Return which row is the table's first, be it a header or data, where no column's name is known."""

    def may_be_first(row: list[str]) -> bool:
        filled = len(row) >= width - 1 and sum(map(bool, row)) >= min(width, 2)
        counter = row[:1] == ["#"] and delimiter != " "  # as HOBO loggers head their first column
        return any(map(is_datum, row[:1])) or (filled and (counter or not is_remark(row, width)))

    whole = next((i for i, row in enumerate(rows) if len(row) >= width and is_datum(row[0])), 0)
    # A title goes on at least to its last short line of text, though some of its lines are as long as a row.
    short = [i for i, row in enumerate(rows[:whole]) if 0 < len(row) < width - 1 and row[0]]
    title = max(
        (i + 1 for i in short if not is_datum(rows[i][0]) and not is_remark(rows[i], width)), default=0
    )
    return next((index for index in range(title, len(rows)) if may_be_first(rows[index])), 0)

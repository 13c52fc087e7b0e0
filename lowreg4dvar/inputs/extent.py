"""A file cut down to its rows of data: no title, header, units, totals or footnotes.

Loggers and statistical offices put text above and below their tables. This module finds the header, and then
trims the body from both ends. Every line that it leaves out is named in a note. ``layout.py`` has the tests
on single rows.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable
from io import BytesIO
from itertools import islice

from . import layout
from .errors import InputError, listing
from .table_file import TableFile

# Far beyond any real table. It keeps a wrong file from filling the memory.
MAX_COLUMNS = 20_000

_MOST_UNITS = 4  # rows under the header: units, processing, and a name in another language or two
_STUMP = 5  # A number that has lost a digit is ten times smaller; half of that allows for its own change.
_COMPARED = 12  # rows at either end of the data, which show what a row looks like


class Extent:
    """The place of the data in a file, and what surrounds them.

    The header is the line that names one of the ``keys``. With no keys, it may be absent.

    Attributes:
        body: the rows of data, of which the first is row ``first`` of the file.
        header: its cells, and in ``header_line`` its text.
        columns: their names, which are distinct.
        title: the rows above the header, and in ``units`` those below it that are no data.
    """

    def __init__(
        self,
        text: str,
        delimiters: str,
        keys: set[str],
        lacking: Callable[[str], InputError],
        file: TableFile,
        notes: list[str],
    ) -> None:
        self._file = file
        self._notes = notes
        self.body = self._chosen_rows(text.encode(errors="replace"))
        self.first = 1
        given = file.options.header
        lines = self._top((given or 0) + layout.SEARCHED)
        offset = max((given or 0) - 1, 0)
        if offset >= len(lines):
            raise InputError(f"{file.source}: has no row {given}. Check which row the header is on.")
        for line in lines:  # before any is split. A header may have a few words for each column.
            words = len(line.split(maxsplit=4 * MAX_COLUMNS + 4))
            self._limit(max(words // 4, *map(line.count, ",;\t|")))
        if not keys:
            start, width = self._find_start(lines, offset, delimiters)
        elif found := layout.named_header(lines[offset:given], delimiters, keys):
            start = offset + found[0]
            self.delimiter = found[1]
            width = 0
        else:
            raise lacking(next((line.strip() for line in lines[offset:] if line.strip()), ""))
        if any(line.strip(f"{self.delimiter} \n") for line in lines[:start]):
            self._note(f"the table starts on row {start + 1}; the text above it is not data.")
        self._cut(lines[:start])
        self._take_header(lines[start:], width)
        self.title = [row for row in map(self._split, lines[:start]) if any(row)]
        self._drop_units()
        if file.options.last_row is None:
            self._check_last_line()
        self._end_once()
        if file.options.last_row is None:
            self._drop_footer()

    def unparsable(self, cause: object) -> InputError:
        """Return the error for a file that the CSV parser cannot take, with this cause."""
        return InputError(
            f"{self._file.source}: is not a delimited table ({cause}). Check its quotation marks."
        )

    def _limit(self, columns: int) -> None:
        if columns > MAX_COLUMNS:
            raise InputError(
                f"{self._file.source}: has more than the limit of {MAX_COLUMNS:,} columns. Keep fewer."
            )

    def _note(self, remark: str) -> None:
        self._notes.append(f"{self._file.source}: {remark}")

    def _chosen_rows(self, data: bytes) -> bytes:
        """With the rows that the options leave out made blank, so that the others keep their numbers."""
        skipped = set(self._file.options.skip_rows)
        last = self._file.options.last_row
        if not skipped and not last:
            return data
        lines = enumerate(islice(BytesIO(data), last and min(last, len(data))), 1)
        return b"".join(b"\n" if number in skipped else line for number, line in lines)

    def _top(self, count: int) -> list[str]:
        return [line.decode() for line in islice(BytesIO(self.body), count)]

    def _cut(self, lines: list[str]) -> None:
        self.body = self.body[len("".join(lines).encode()) :]
        self.first = self.first + len(lines)

    def _filled_end(self, end: int) -> int:
        """Where the last filled line before ``end`` ends. A spreadsheet may export a million empty ones."""
        filled = len(self.body[:end].rstrip(b"\n " + self.delimiter.encode()))
        return self.body.find(b"\n", filled) + 1

    def _end_once(self) -> None:
        self.body += b"" if self.body.endswith(b"\n") else b"\n"
        self.body = self.body[: self._filled_end(len(self.body))]

    def _check_last_line(self) -> None:
        """A file that was copied while it was written ends in mid-line, but so do many that were typed."""
        if self.body.endswith(b"\n"):
            return
        *lines, last = self.body[-100_000:].decode(errors="replace").split("\n")[-_COMPARED:]
        above = [row for row in map(self._split, lines) if any(map(layout.is_datum, row))]
        row = self._split(last)
        if not above or not any(row) or layout.is_footnote(row, len(self.columns), above):
            return
        place = len(row) - 1
        cells = [other[place] for other in above if place < len(other) and other[place]]
        number = self.first + self.body.count(b"\n")
        skip = self._file.naming("skip_rows", [*self._file.options.skip_rows, number])
        if len(row) < min(map(len, above)) or last.count('"') % 2 or _is_stump(row[place], cells):
            raise InputError(
                f"{self._file.source}, row {number}: the file ends in mid-line, at {last[-40:]!r}, which "
                f"looks cut off. Leave the row out with {skip}; if it is whole, set "
                f"{self._file.naming('last_row', number)}."
            )
        if cells and len(row[place]) < len(cells[-1]):
            self._note(
                f"the file ends in mid-line, at {last[-40:]!r}. If row {number} was cut off, set {skip}."
            )

    def _split(self, line: str) -> list[str]:
        return layout.split(line, self.delimiter, len(self.columns))

    def _find_start(self, lines: list[str], offset: int, delimiters: str) -> tuple[int, int]:
        """Which line is the table's first; and if it is no header, how many cells a row has, or else 0."""
        given = self._file.options.header
        self.delimiter, width = layout.sniff(lines[offset:], delimiters)
        if given:
            return offset, 0
        rows = [layout.split(line, self.delimiter, -1) for line in lines]
        start = layout.first_row(rows, width, self.delimiter)
        headed = given is None and layout.is_header(rows[start], rows[start + 1 :])
        if given is None:
            self._note(f"row {start + 1} was taken for {'the header' if headed else 'data, with no header'}.")
        ragged = any(len(row) == width - 1 for row in rows[start:])  # some end in a delimiter, and some not
        spare = ragged and width > 1 and not any(any(row[width - 1 :]) for row in rows[start:])
        return start, 0 if headed else width - spare

    def _take_header(self, lines: list[str], width: int) -> None:
        try:
            count, self.header = (0, []) if width else next(layout.records(lines, self.delimiter))
        except csv.Error as error:
            raise self.unparsable(error) from None
        width = width or max((index for index, name in enumerate(self.header) if name), default=0) + 1
        self._limit(width)
        names = [name.removeprefix("# ") for name in [*self.header, *[""] * width][:width]]
        counts = Counter(names)
        self.columns = [
            f"column {number}" if not name else f"{name} (column {number})" if counts[name] > 1 else name
            for number, name in enumerate(names, 1)
        ]
        self.header_line = "".join(lines[:count]).encode()
        self._cut(lines[:count])

    def _drop_units(self) -> None:
        lines = self._top(_COMPARED)
        rows = list(map(self._split, lines))
        taken = 0
        self.units: list[list[str]] = []
        for index in [index for index, row in enumerate(rows) if any(row)][:_MOST_UNITS]:
            if lines[index].count('"') % 2 or not layout.is_units(rows[index], rows[index + 1 :]):
                break
            self._note(
                f"row {self.first + index} ({_shown(rows[index])}) has no number, and was taken for units. "
                "Nothing is converted."
            )
            self.units.append(rows[index])
            taken = index + 1
        self._cut(lines[:taken])

    def _drop_footer(self) -> None:
        """Footnotes and totals, from the end up to the last row of data."""
        body = self.body
        end = len(self.body)
        dropped = list[list[str]]()
        above = [row for row in map(self._split, self._top(_COMPARED)) if any(map(layout.is_datum, row))]
        while True:
            start = body.rfind(b"\n", 0, max(end - 1, 0)) + 1
            row = self._split(body[start:end].decode())
            if not start or len(dropped) > layout.SEARCHED:
                break
            if any(row):
                label = layout.total_label(row)
                is_total = label is not None and body.find(label.encode(), 0, start) < 0
                if not is_total and not layout.is_footnote(row, len(self.columns), above):
                    break
                dropped.append(row)
            end = start if any(row) else self._filled_end(start)
        if not body.count(b'"', end) % 2 and any(map(layout.is_datum, row)):
            self.body = body[:end]
            if dropped:
                last = self.first + self.body.count(b"\n") - 1
                self._note(
                    f"the data end on row {last}. Left out as footnotes or totals: "
                    f"{listing(map(_shown, dropped[::-1]), 3)}. To end elsewhere, set "
                    f"{self._file.naming('last_row', last + 1)}."
                )


def _is_stump(cell: str, above: list[str]) -> bool:
    """Whether a last cell is what a cut leaves of one like those above: 1 or 13. under 13.21 and 13.24."""
    if len(above) < 2 or not all(map(layout.is_datum, above)) or len(cell) >= min(map(len, above)):
        return False
    if not layout.is_datum(cell):
        return bool(cell) and not cell[-1].isalpha() and not layout.is_blank(cell)
    if not re.fullmatch(r"-?\d+[.,]?", cell):  # Only a lost exponent changes a fraction by much.
        return all(re.search(r"\d[eE][+-]?\d", other) for other in above)
    fractions = all(re.fullmatch(r"[+-]?\d+[.,]\d+", other) for other in above)
    if fractions and not cell[-1].isdigit():
        return True
    if not fractions and len(above) < _COMPARED / 2:  # too few to show how large they must be
        return False
    wholes = [re.match(r"[+-]?(\d*)", other) for other in above]
    least = min(int(whole[1] or 0) for whole in wholes if whole)
    return _STUMP * abs(int(cell.rstrip(".,"))) < least and cell != "0"


def _shown(row: list[str]) -> str:
    return repr(re.sub(r"\s+", " ", " ".join(row)).strip()[:40])

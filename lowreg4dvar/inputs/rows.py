"""The rows of an untidy file: blank ones, remarks, further headers, and too few or too many cells.

A row with too few or too many cells is dangerous, because its numbers may have slipped into other columns.
Such a row is accepted only where the rest of the file shows that they have not.
"""

import csv
import re
from collections import deque
from collections.abc import Iterator
from io import BytesIO, StringIO
from itertools import pairwise

from . import layout
from .errors import InputError, listing
from .extent import Extent
from .table_file import TableFile

_HABIT = 3  # short rows, from which on they show how the file was written, and no damage
_SAMPLED = 1000  # rows, to learn which columns hold numbers

type Row = tuple[int, list[str]]  # its number in the file, and its cells


class TidiedRows:
    """Writes the rows of data again with one cell for each column, as pandas would pad a short row unasked.

    A row of another length is taken only if none of its numbers can have slipped into a wrong column.

    Args:
        aligned: whether each cell is known to be in its column, as in a workbook.

    Attributes:
        body: the rows of data.
        numbers: each one's number in the file.
    """

    def __init__(self, extent: Extent, file: TableFile, notes: list[str], aligned: bool) -> None:
        self._extent = extent
        self._file = file
        self._width = width = len(extent.columns)
        self._remarks: list[int] = []
        self.numbers: list[int] = []
        body = StringIO()
        writer = csv.writer(body, delimiter=extent.delimiter, lineterminator="\n", quoting=csv.QUOTE_ALL)
        sample: list[list[str]] = []
        ragged: list[Row] = []
        self._writes_blanks = extent.delimiter == " "  # or would lose them in the middle of a row too
        for number, row in self._without_headers():
            if len(row) < width or any(row[width:]):
                row = self._with_decimal_comma(row)
            if len(row) < width or any(row[width:]):
                ragged.append((number, row))
            elif not row[width - 1]:
                self._writes_blanks = True
            if len(sample) < _SAMPLED:
                sample.append(row)
            if any(row[:width]):
                self.numbers.append(number)
                writer.writerow(row[:width] + [""] * (width - len(row)))
        self.body = body.getvalue().encode()
        if not aligned and file.options.ragged is None:
            self._require_aligned(ragged, sample)
        remarks = {
            "are comments or repeat the header": sorted(self._remarks),
            "end early, and their last columns are taken as blank": [n for n, r in ragged if len(r) < width],
            "have cells beyond the header, which are not used": [n for n, r in ragged if len(r) > width],
        }
        notes += [
            f"{file.source}: the rows {listing(rows)} {what}." for what, rows in remarks.items() if rows
        ]

    def _filled(self) -> Iterator[Row]:
        extent = self._extent
        delimiter = extent.delimiter
        number = extent.first - 1
        try:
            for count, row in layout.records(map(bytes.decode, BytesIO(extent.body)), delimiter, self._width):
                start = number + 1
                number = extent.first - 1 + count
                if number > start and any("\n" in c and c.count(delimiter) >= self._width - 1 for c in row):
                    raise extent.unparsable(f"a quotation from row {start} runs over other rows")
                if any(row):
                    yield number, row
        except csv.Error as error:
            raise extent.unparsable(error) from None

    def _without_headers(self) -> Iterator[Row]:
        """A second download brings the header again, with its title above and its units below.

        Rows are held back until it is known that they are no such title.
        """
        extent = self._extent
        header = _trimmed(extent.header)
        units = list(map(_trimmed, extent.units))
        labels = set(map(_label, extent.title)) - {""}
        held: deque[Row] = deque()
        under_header = False
        for number, row in self._filled():
            if header and row[0] == header[0] and self._is_header(number, row, header):
                while held and (_label(held[-1][1]) in labels or held[-1][1] in extent.title):
                    self._remarks.append(held.pop()[0])
                under_header = True
                self._remarks.append(number)
            elif (under_header and _trimmed(row) in units) or layout.is_remark(row, self._width):
                self._remarks.append(number)
            else:
                under_header = False
                held.append((number, row))
                if len(held) > len(extent.title):
                    yield held.popleft()
        yield from held

    def _is_header(self, number: int, row: list[str], header: list[str]) -> bool:
        if _trimmed(row) == header:
            return True
        if row[0] and not any(map(layout.is_datum, row)) and 2 * len(set(row) & set(header)) >= len(row) > 1:
            raise InputError(
                f"{self._file.source}, row {number}: is a second header, with other columns than the first. "
                f"Split the file there, or end the table with {self._file.naming('last_row', number - 1)}."
            )
        return False

    def _with_decimal_comma(self, row: list[str]) -> list[str]:
        """Some loggers write 22,5 unquoted between commas. It is joined if the option says so."""
        if self._file.options.decimal == "," and (place := self._split_number(row)) is not None:
            return [*row[:place], f"{row[place]},{row[place + 1]}", *row[place + 2 :]]
        return row

    def _split_number(self, row: list[str]) -> int | None:
        """Where a row with one cell too many may have a decimal comma, if there is one such place."""
        places = _digit_pairs(row) if self._extent.delimiter == "," and len(row) == self._width + 1 else []
        return places[0] if len(places) == 1 else None

    def _require_aligned(self, ragged: list[Row], sample: list[list[str]]) -> None:
        width = self._width
        short = sum(len(row) < width for _, row in ragged)
        habit = not self._writes_blanks and short >= min(_HABIT, max(len(self.numbers) / 2, 2))
        numeric = [_holds_data(sample, column) for column in range(width)]
        spaced = len(sample) > 1 and not any(row[width] for row in sample if len(row) > width)
        uniform = len(ragged) == len(self.numbers)  # so no row shows what the columns hold
        for number, row in ragged:
            if len(row) < width:
                fits = habit or not any(numeric[len(row) :])
            elif spaced and not row[width]:  # An empty column parts the table from what is beside it.
                fits = True
            else:
                split = uniform and self._extent.delimiter == "," and _digit_pairs(row[: width + 1])
                fits = not split and not layout.is_datum(next(filter(None, row[width:])))
            slipped = any(
                not data and layout.is_datum(cell) for cell, data in zip(row, numeric, strict=False)
            )
            if slipped or not fits:
                raise self._misaligned(number, row)

    def _misaligned(self, number: int, row: list[str]) -> InputError:
        file = self._file
        remedy = f"If each cell is under its own header, set {file.naming('ragged', 'allow')}."
        if (place := self._split_number(row)) is not None:
            remedy = (
                f"If {row[place]},{row[place + 1]} is one number, set {file.naming('decimal', ',')}. {remedy}"
            )
        return InputError(
            f"{file.source}, row {number}: has {len(row)} cells under a header of {self._width}. Give it one "
            f"cell for each column, or leave it out with "
            f"{file.naming('skip_rows', [*file.options.skip_rows, number])}. {remedy}"
        )


def _holds_data(rows: list[list[str]], column: int) -> bool:
    """Whether most of a column's filled cells are numbers or dates."""
    cells = [row[column] for row in rows if column < len(row) and not layout.is_blank(row[column])]
    return 2 * sum(map(layout.is_datum, cells)) > len(cells)


def _digit_pairs(row: list[str]) -> list[int]:
    """The cells that would make one number with the next, were the comma between them a decimal one."""
    return [i for i, (a, b) in enumerate(pairwise(row)) if b.isdecimal() and a.lstrip("+-").isdecimal()]


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((index + 1 for index, cell in enumerate(row) if cell), default=0)]


def _label(row: list[str]) -> str:
    """What a line of a title keeps from one download to the next: ``Serial`` of ``Serial: 12``."""
    return re.split(r"[:=\d]", row[0], maxsplit=1)[0].strip()

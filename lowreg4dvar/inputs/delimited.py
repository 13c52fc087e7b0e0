"""Delimited text: which rows count, and their cells."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection
from io import BytesIO, StringIO
from itertools import islice
from pathlib import Path

import pandas as pd

from . import layout
from .errors import InputError, listing
from .numerals import BLANKS
from .table_file import TableFile
from .text import MAX_BYTES, decode, read_bytes
from .workbook import is_workbook, read_sheet

MAX_COLUMNS = 20_000

_MISSING = [spell(blank) for blank in BLANKS for spell in (str.lower, str.upper)] + ["NaN"]
# Before 3.1, pandas misses the last digit unless it is asked not to.
_EXACT = {"float_precision": "round_trip"} if [*map(int, pd.__version__.split(".")[:2])] < [3, 1] else {}


class DelimitedFile:
    """The header is the line that names one of the ``keys``. If the first is a number, there may be none.

    Attributes:
        columns: their names, which are distinct.
        decimal: the mark with which ``read`` takes numbers.
        points_are_decimal: whether the delimiter settles that 1.234 is no thousand.
    """

    def __init__(self, file: TableFile, keys: list[str], remedy: str, notes: list[str]) -> None:
        self._file, self._path, self._notes = file, Path(file.source), notes
        options, names = file.options, {layout.bare(key) for key in keys}

        def is_key(cell: str) -> bool:
            return layout.bare(cell) in names

        data, doubtful = read_bytes(self._path, MAX_BYTES), False
        delimiters = options.delimiter or layout.DELIMITERS
        if is_workbook(data):
            (text, doubtful), delimiters = read_sheet(data, file, is_key, notes), ","
        else:
            text = decode(data, self._path, notes, options.encoding, file.naming("encoding", "cp1251"))
        if not text or text.isspace():
            raise InputError(f"{self._path}: is empty. Add the data.")
        self._body = self._chosen_rows(text.encode(errors="replace"))
        del data, text
        first = self._read_header(delimiters, None if keys[0].isdecimal() else is_key, keys[0], remedy)
        first = self._drop_units(first)
        if options.last_row is None:
            self._drop_footer(first)
        self._body = self._body.rstrip(b"\n") + b"\n"
        if self._is_tidy():
            self._rows = pd.RangeIndex(first, first + self._body.count(b"\n"))
        else:
            self._tidy(first)
        self.points_are_decimal = self._delimiter in ", " and not doubtful
        commas = self._delimiter != "," and re.search(rb"\d,\d", self._body[:10_000])
        self.decimal = options.decimal or ("," if commas and self._delimiter != "," else ".")

    def read(self, written: Collection[int]) -> pd.DataFrame:
        """The cells by row number. A column that is not to be as ``written`` comes as numbers if it can."""
        every = range(len(self.columns))
        try:
            frame = pd.read_csv(
                BytesIO(self._body),
                sep=self._delimiter,
                names=every,
                dtype=dict.fromkeys(written, object),
                na_values=dict.fromkeys(set(every) - set(written), _MISSING),
                keep_default_na=False,
                decimal=self.decimal,
                skipinitialspace=True,
                low_memory=False,
                **_EXACT,
            )
        except OverflowError:
            return self.read(every)
        except pd.errors.ParserError as error:
            if "out of memory" in str(error):
                raise MemoryError from None
            raise self._unparsable(error) from None
        if len(frame) != len(self._rows):
            raise self._unparsable("its rows cannot be told apart")
        words = {i: cells for i, cells in frame.items() if cells.dtype.kind not in "if" and len(cells)}
        # pandas has made something else of words such as True, and of very long whole numbers.
        if lost := [i for i, cells in words.items() if pd.api.types.infer_dtype(cells) != "string"]:
            return self.read([*written, *lost])
        for index, cells in words.items():
            stripped = list(map(str.strip, cells.to_numpy(dtype=object, na_value="")))
            frame[index] = pd.Series(stripped, dtype=object)
        return frame.set_axis(self.columns, axis=1).set_axis(self._rows)

    def _unparsable(self, cause: object) -> InputError:
        return InputError(f"{self._path}: is not a delimited table ({cause}). Check its quotation marks.")

    def _chosen_rows(self, data: bytes) -> bytes:
        """With the rows that the options leave out made blank, so that the others keep their numbers."""
        skipped, last = set(self._file.options.skip_rows), self._file.options.last_row
        if not skipped and not last:
            return data
        lines = enumerate(islice(BytesIO(data), last and min(last, len(data))), 1)
        return b"".join(b"\n" if number in skipped else line for number, line in lines)

    def _top(self, count: int) -> list[str]:
        return [line.decode() for line in islice(BytesIO(self._body), count)]

    def _cut(self, lines: list[str]) -> None:
        self._body = self._body[sum(len(line.encode()) for line in lines) :]

    def _read_header(
        self, delimiters: str, is_key: Callable[[str], bool] | None, key: str, remedy: str
    ) -> int:
        """Take it and what is above it from the body, and return the number of the next row."""
        given = self._file.options.header
        lines = self._top((given or 0) + layout.SEARCHED)
        if max((line.count(mark) for line in lines for mark in ",;\t"), default=0) > MAX_COLUMNS:
            raise InputError(f"{self._path}: has more than the limit of {MAX_COLUMNS:,} columns. Keep fewer.")
        offset = max((given or 0) - 1, 0)
        found = layout.named_header(lines[offset:given], delimiters, is_key) if is_key else None
        if found:
            start, self._delimiter, headed = offset + found[0], found[1], True
        elif is_key:
            shown = next((line.strip() for line in lines[offset:] if line.strip()), "")
            cells = listing(repr(cell[:30]) for cell in re.split("[,;\t]", shown) if cell)
            raise InputError(
                f"{self._path}: no row names a column '{key}' (the first has: {cells}). {remedy}"
            )
        else:
            self._delimiter, width = layout.sniff(lines[offset:], delimiters)
            rows = [layout.split(line, self._delimiter, -1) for line in lines]
            full = (i for i, row in enumerate(rows) if any(row) and _is_full(row, width))
            start = offset if given else next(full, 0)
            if start >= len(rows):
                raise InputError(f"{self._path}: has no row {given or 1}. Check which row the header is on.")
            headed = bool(given) or (given is None and layout.is_header(rows[start], rows[start + 1 :]))
            if given is None:
                self._notes.append(f"{self._path}: row {start + 1} is {'the header' if headed else 'data'}.")
        if any(line.strip(f"{self._delimiter} \n") for line in lines[:start]):
            self._notes.append(
                f"{self._path}: the table starts on row {start + 1}; the text above it is not data."
            )
        if headed:
            try:
                count, self._header = next(layout.records(lines[start:], self._delimiter))
            except csv.Error as error:
                raise self._unparsable(error) from None
            width = max((index for index, name in enumerate(self._header) if name), default=0) + 1
        else:
            count, self._header = 0, []
        names = [*self._header, *[""] * width][:width]
        names[0], counts = names[0].removeprefix("# "), Counter(names)
        self.columns = [
            name if name and counts[name] < 2 else f"{name} (column {number})" if name else f"column {number}"
            for number, name in enumerate(names, 1)
        ]
        self._cut(lines[: start + count])
        return start + count + 1

    def _split(self, line: str) -> list[str]:
        return layout.split(line, self._delimiter, len(self.columns))

    def _drop_units(self, first: int) -> int:
        """Loggers write up to two such rows. Returns the number of the next row."""
        lines = self._top(12)
        rows, taken = list(map(self._split, lines)), 0
        for index in [index for index, row in enumerate(rows) if any(row)][:2]:
            if lines[index].count('"') % 2 or not layout.is_header(rows[index], rows[index + 1 :]):
                break
            self._notes.append(
                f"{self._path}: row {first + index} ({_shown(rows[index])}) has no number, and was taken for "
                "units. Nothing is converted."
            )
            taken = index + 1
        self._cut(lines[:taken])
        return first + taken

    def _drop_footer(self, first: int) -> None:
        """Footnotes and totals, from the end up to the last row of data."""
        body, end, dropped = self._body, len(self._body), list[list[str]]()
        while len(dropped) < layout.SEARCHED:
            start = body.rfind(b"\n", 0, max(end - 1, 0)) + 1
            row = self._split(body[start:end].decode())
            if start and any(row):
                label = layout.total_label(row)
                is_total = label is not None and body.find(label.encode(), 0, start) < 0
                if not is_total and not layout.is_footnote(row, len(self.columns)):
                    break
                dropped.append(row)
            elif not start:
                break
            end = (
                len(body[:start].rstrip()) + 1
                if not any(row) and start > 1 and body[start - 2] == 10
                else start
            )
        if dropped and not body.count(b'"', end) % 2 and any(map(layout.is_datum, row)):
            self._body, number = body[:end], first + body[:end].rstrip().count(b"\n")
            self._notes.append(
                f"{self._path}: the data end on row {number}. Left out as footnotes or totals: "
                f"{listing(map(_shown, dropped[::-1]), 3)}. To end elsewhere, set "
                f"{self._file.naming('last_row', number + 1)}."
            )

    def _is_tidy(self) -> bool:
        """Whether each line is a row that has a cell for each column, and is no blank, remark or header."""
        body, delimiter = self._body, self._delimiter.encode()
        marks = body.translate(None, bytes(set(range(256)) - set(delimiter + b'"\n'))).replace(b'""', b"")
        line = delimiter * (len(self.columns) - 1) + b"\n"
        if delimiter == b" " or len(line) * marks.count(line) != len(marks):
            return False
        again = max(self._header, key=len, default="").encode()
        odd = re.match(rb"\W*?\n|#", body) or re.search(rb"\n(?:[^\w\n]*\n|#)", body)
        return not odd and not (again and again in body)

    def _tidy(self, first: int) -> None:
        """Write the rows again, without blank ones and spare cells. pandas would pad a short row unasked."""
        width, numbers, remarks, body = len(self.columns), [], [], StringIO()
        writer = csv.writer(body, delimiter=self._delimiter, lineterminator="\n", quoting=csv.QUOTE_ALL)
        header, before = self._header[:width], 0
        try:
            for count, row in layout.records(map(bytes.decode, BytesIO(self._body)), self._delimiter, width):
                number, spanned, before = first - 1 + count, count - before, count
                if not any(row):
                    continue
                if spanned > 1 and any(
                    c.partition("\n")[2].count(self._delimiter) >= max(width - 1, 1) for c in row
                ):
                    raise self._unparsable(
                        f"a quotation from row {number - spanned + 1} runs over other rows"
                    )
                if row[:width] == header or layout.is_remark(row, width):
                    remarks.append(number)
                elif len(row) < width or any(row[width:]):
                    raise InputError(
                        f"{self._path}, row {number}: has {len(row)} cells under a header of {width}. Give it "
                        f"one cell for each column, or leave it out with {self._file.naming('skip_rows', [number])}."
                    )
                else:
                    numbers.append(number)
                    writer.writerow(row[:width])
        except csv.Error as error:
            raise self._unparsable(error) from None
        if remarks:
            self._notes.append(
                f"{self._path}: the rows {listing(remarks)} are comments or repeat the header."
            )
        self._body, self._rows = body.getvalue().encode(), pd.Index(numbers, dtype=int)


def _is_full(row: list[str], width: int) -> bool:
    """Whether it can be a row of the table, and is no title that a spreadsheet has padded."""
    return bool(
        any(map(layout.is_datum, row[:1]))
        or (
            len(row) >= width - 1
            and not layout.is_remark(row, width)
            and sum(map(bool, row)) >= min(width, 2)
        )
    )


def _shown(row: list[str]) -> str:
    return repr(" ".join(filter(None, row))[:40])

"""Delimited text files: where the header is, which rows count, and their cells."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator
from io import BytesIO, StringIO
from itertools import islice
from pathlib import Path

import pandas as pd

from .errors import InputError, listing
from .text import read_text

BLANKS = ["", "nan", "na", "n/a", "#n/a", "null", "none"]

_DELIMITERS = ",;\t| "
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:[eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_MISSING = [spell(blank) for blank in BLANKS for spell in (str.lower, str.upper)] + ["NaN"]
# Before 3.1, pandas misses the last digit unless it is asked not to.
_EXACT = {"float_precision": "round_trip"} if [*map(int, pd.__version__.split(".")[:2])] < [3, 1] else {}


class DelimitedFile:
    """The header is the first line that has the column ``key``; that line settles the delimiter too.

    Attributes:
        notes: what had to be settled in reading it.
    """

    def __init__(self, path: Path, key: str) -> None:
        self._path, self.notes = path, list[str]()
        file = BytesIO(read_text(path, self.notes).encode())
        try:
            self._columns, first = self._read_header(file, key)
            self._body = file.read().rstrip(b"\n") + b"\n"
            if self._is_tidy():
                self._rows = pd.RangeIndex(first, first + self._body.count(b"\n"))
            else:
                self._tidy(first)
        except csv.Error as error:
            raise InputError(
                f"{path}: is not a delimited table ({error}). Check its quotation marks."
            ) from None

    def read(self, text: Collection[str] | None = None) -> tuple[pd.DataFrame, str]:
        """The cells as they were written, by row number, and the decimal mark.

        With ``text``, any other column that holds only numbers and blanks comes as numbers: far faster.
        """
        named = {name.casefold() for name in (self._columns if text is None else text)}
        written = [index for index, name in enumerate(self._columns) if name.casefold() in named]
        frame = self._parse(written, ".")
        words = (cells.unique() for _, cells in frame.items() if cells.dtype == object)
        decimal = self._decimal_mark(cell for cells in words for cell in cells)
        if decimal != "." and text is not None:
            frame = self._parse(written, decimal)
        return frame.set_axis(self._columns, axis=1).set_axis(self._rows), decimal

    def _read_header(self, file: BytesIO, key: str) -> tuple[list[str], int]:
        """The columns' names, and the number of the next row, at which the file is left."""
        lines = list(islice(file, 100))
        start, self._delimiter = self._find_header(lines, key)
        if any(line.decode().strip() for line in lines[:start]):
            self.notes.append(
                f"{self._path}: the header is on row {start + 1}; the text above it is not data."
            )
        file.seek(sum(map(len, lines[:start])))
        first, header = next(_records(file, self._delimiter, start + 1))
        width = max(index for index, column in enumerate(header) if column) + 1
        return [column or f"column {index + 1}" for index, column in enumerate(header[:width])], first + 1

    def _find_header(self, lines: list[bytes], key: str) -> tuple[int, str]:
        """The header's line and the delimiter. Spaces come last, as a title may hold the key as a word."""
        for delimiters in (_DELIMITERS[:-1], " "):
            for number, line in enumerate(lines):
                for delimiter in delimiters:
                    cells = next(csv.reader(_decoded([line], delimiter), delimiter=delimiter), [])
                    if key.casefold() in (cell.strip(' "\t').casefold() for cell in cells):
                        return number, delimiter
        first = next((line.decode().rstrip("\n") for line in lines if line.strip()), "")
        found = listing(repr(cell[:30]) for cell in re.split("[,;\t]", first) if cell)
        raise InputError(
            f"{self._path}: no row names a column '{key}' (the first has: {found}). Name that column."
        )

    def _is_tidy(self) -> bool:
        """Whether each line is a row that has a cell for each column, and is not blank."""
        body, delimiter = self._body, self._delimiter.encode()
        marks = body.translate(None, bytes(set(range(256)) - set(delimiter + b'"\n'))).replace(b'""', b"")
        line = delimiter * (len(self._columns) - 1) + b"\n"
        blank = re.match(rb"\W*?\n", body) or re.search(rb"\n[^\w\n]*\n", body)
        return delimiter != b" " and len(line) * marks.count(line) == len(marks) and not blank

    def _tidy(self, first: int) -> None:
        """Write the rows again, without blank ones and spare cells. pandas would pad a short row unasked."""
        width, numbers, body = len(self._columns), [], StringIO()
        writer = csv.writer(body, delimiter=self._delimiter, lineterminator="\n", quoting=csv.QUOTE_ALL)
        for number, row in _records(BytesIO(self._body), self._delimiter, first):
            if not any(row):
                continue
            if len(row) < width or any(row[width:]):
                raise InputError(
                    f"{self._path}, row {number}: has {len(row)} cells under a header of {width}. "
                    "Give it one cell for each column, or remove it."
                )
            numbers.append(number)
            writer.writerow(row[:width])
        self._body, self._rows = body.getvalue().encode(), pd.Index(numbers, dtype=int)

    def _parse(self, written: list[int], decimal: str) -> pd.DataFrame:
        """Columns by position. Those that are not ``written`` are numbers if they can be."""
        every = range(len(self._columns))
        frame = pd.read_csv(
            BytesIO(self._body),
            sep=self._delimiter,
            names=every,
            dtype=dict.fromkeys(written, object),
            na_values=dict.fromkeys(set(every) - set(written), _MISSING),
            keep_default_na=False,
            decimal=decimal,
            skipinitialspace=True,
            low_memory=False,
            **_EXACT,
        )
        words = {i: cells for i, cells in frame.items() if cells.dtype.kind not in "if" and len(cells)}
        # pandas has made something else of words such as True, and of very long whole numbers.
        if lost := [i for i, cells in words.items() if pd.api.types.infer_dtype(cells) != "string"]:
            return self._parse(written + lost, decimal)
        for index, cells in words.items():
            stripped = list(map(str.strip, cells.to_numpy(dtype=object, na_value="")))
            frame[index] = pd.Series(stripped, dtype=object)
        return frame

    def _decimal_mark(self, cells: Iterable[str]) -> str:
        """A comma where cells have decimal commas, unless each of them could mark thousands instead."""
        commas = (cell for cell in cells if "," in cell and _DECIMAL_COMMA.fullmatch(cell))
        return "," if any(self._delimiter == ";" or not _THOUSANDS.fullmatch(c) for c in commas) else "."


def _decoded(lines: Iterable[bytes], delimiter: str) -> Iterator[str]:
    decoded = map(bytes.decode, lines)
    return (" ".join(line.split()) + "\n" for line in decoded) if delimiter == " " else decoded


def _records(lines: Iterable[bytes], delimiter: str, first: int) -> Iterator[tuple[int, list[str]]]:
    """Each row's cells, with the number of the line on which it ends."""
    reader = csv.reader(_decoded(lines, delimiter), delimiter=delimiter, skipinitialspace=True)
    return ((first - 1 + reader.line_num, list(map(str.strip, row))) for row in reader)

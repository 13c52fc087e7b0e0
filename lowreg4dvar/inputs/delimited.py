"""The cells of a text file or of a workbook's sheet."""

import csv
import re
from collections.abc import Collection
from io import BytesIO, StringIO
from pathlib import Path

import pandas as pd

from . import layout
from .errors import InputError, listing
from .extent import Extent
from .numerals import BLANKS
from .table_file import TableFile
from .text import MAX_BYTES, decode, read_bytes
from .workbook import is_workbook, read_sheet

_MISSING = [spell(blank) for blank in BLANKS for spell in (str.lower, str.upper)] + ["NaN"]
# Before 3.1, pandas misses the last digit unless it is asked not to.
_EXACT = {"float_precision": "round_trip"} if [*map(int, pd.__version__.split(".")[:2])] < [3, 1] else {}


class DelimitedFile:
    """The header is the line that names one of the ``keys``. With none, columns go by number.

    Attributes:
        columns: their names, which are distinct.
        decimal: the mark with which ``read`` takes numbers.
        points_are_decimal: whether the delimiter settles that 1.234 is no thousand.
    """

    def __init__(self, file: TableFile, keys: list[str], remedy: str, notes: list[str]) -> None:
        path, options, names = Path(file.source), file.options, set(map(layout.bare, keys))

        def lacking(first: str) -> InputError:
            cells = listing(repr(cell[:30]) for cell in re.split("[,;\t]", first) if cell)
            return InputError(f"{path}: no row names a column '{keys[0]}' (the first has: {cells}). {remedy}")

        data, doubtful = read_bytes(path, MAX_BYTES), False
        delimiters = options.delimiter or layout.DELIMITERS
        if is_workbook(data):
            (text, doubtful), delimiters = read_sheet(data, file, names, notes), ","
        else:
            text = decode(data, path, notes, options.encoding, file.naming("encoding", "cp1251"))
        del data
        if not text or text.isspace():
            raise InputError(f"{path}: is empty. Add the data.")
        self._extent = extent = Extent(text, delimiters, names, lacking, file, notes)
        self._body, self._delimiter, self.columns = extent.body, extent.delimiter, extent.columns
        if self._is_tidy():
            self._rows = pd.RangeIndex(extent.first, extent.first + self._body.count(b"\n"))
        elif remarks := self._tidy(file):
            notes.append(f"{path}: the rows {listing(remarks)} are comments or repeat the header.")
        self.points_are_decimal = self._delimiter in ", " and not doubtful
        commas = self._delimiter != "," and re.search(rb"\d,\d", self._body[:10_000])
        self.decimal = options.decimal or ("," if commas else ".")

    def read(self, written: Collection[int], labels: Collection[int] = ()) -> pd.DataFrame:
        """The cells by row number. A column that is not to be as ``written`` comes as numbers if it can.

        Columns of ``labels`` are as written too, but keep the spaces after them, which is faster.
        """
        every = range(len(self.columns))
        if self._rows.empty:
            return pd.DataFrame(columns=self.columns)
        try:
            frame = pd.read_csv(
                BytesIO(self._body),
                sep=self._delimiter,
                names=every,
                dtype=dict.fromkeys([*written, *labels], object),
                na_values=dict.fromkeys(set(every) - {*written, *labels}, _MISSING),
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
            raise self._extent.unparsable(error) from None
        if len(frame) != len(self._rows):
            raise self._extent.unparsable("its rows cannot be told apart")
        words = {i: cells for i, cells in frame.items() if cells.dtype.kind not in "if" and i not in labels}
        # pandas has made something else of words such as True, and of very long whole numbers.
        if lost := [i for i, cells in words.items() if pd.api.types.infer_dtype(cells) != "string"]:
            return self.read([*written, *lost], labels)
        for index, cells in words.items():
            stripped = list(map(str.strip, cells.to_numpy(dtype=object, na_value="")))
            frame[index] = pd.Series(stripped, dtype=object)
        return frame.set_axis(self.columns, axis=1).set_axis(self._rows)

    def _is_tidy(self) -> bool:
        """Whether each line is a row that has a cell for each column, and is no blank, remark or header."""
        body, delimiter, header = self._body, self._delimiter.encode(), self._extent.header_line
        marks = body.translate(None, bytes(set(range(256)) - set(delimiter + b'"\n'))).replace(b'""', b"")
        line = delimiter * (len(self.columns) - 1) + b"\n"
        if delimiter == b" " or len(line) * marks.count(line) != len(marks):
            return False
        odd = re.match(rb"\W*?\n|#", body) or re.search(rb"\n(?:[^\w\n]*\n|#)", body)
        return not odd and not (header and header in body)

    def _tidy(self, file: TableFile) -> list[int]:
        """Write the rows again, without blank ones and spare cells: pandas would pad a short row unasked.

        Returns the rows that are remarks.
        """
        extent, delimiter, width = self._extent, self._delimiter, len(self.columns)
        numbers, remarks, body, number = [], [], StringIO(), extent.first - 1
        writer = csv.writer(body, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_ALL)
        header = extent.header[:width]
        try:
            for count, row in layout.records(map(bytes.decode, BytesIO(self._body)), delimiter, width):
                start, number = number + 1, extent.first - 1 + count
                if number > start and any("\n" in c and c.count(delimiter) >= width - 1 for c in row):
                    raise extent.unparsable(f"a quotation from row {start} runs over other rows")
                if not any(row):
                    continue
                if row[:width] == header or layout.is_remark(row, width):
                    remarks.append(number)
                elif len(row) < width or any(row[width:]):
                    raise InputError(
                        f"{file.source}, row {number}: has {len(row)} cells under a header of {width}. "
                        "Give it one cell for each column, or leave it out with "
                        f"{file.naming('skip_rows', [*file.options.skip_rows, number])}."
                    )
                else:
                    numbers.append(number)
                    writer.writerow(row[:width])
        except csv.Error as error:
            raise extent.unparsable(error) from None
        self._body, self._rows = body.getvalue().encode(), pd.Index(numbers, dtype=int)
        return remarks

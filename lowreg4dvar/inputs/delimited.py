"""The cells of a text file or of a workbook's sheet.

``Extent`` finds where the data lie. If every line there is a whole row, pandas reads them directly, which is
fast. Otherwise ``TidiedRows`` first writes them again with one cell for each column.
"""

import re
from collections.abc import Collection
from io import BytesIO
from pathlib import Path

import pandas as pd

from . import layout
from .errors import InputError, listing
from .extent import Extent
from .numerals import BLANKS
from .rows import TidiedRows
from .table_file import TableFile
from .text import decode
from .workbook import is_workbook, read_sheet

_MISSING = [spell(blank) for blank in BLANKS for spell in (str.lower, str.upper)] + ["NaN"]
# Before 3.1, pandas misses the last digit unless it is asked not to.
_EXACT = {"float_precision": "round_trip"} if [*map(int, pd.__version__.split(".")[:2])] < [3, 1] else {}


class DelimitedFile:
    """A table in a text file or a workbook, located and ready to be read.

    The header is the line that names one of the ``keys``. With no keys, columns go by number.

    Attributes:
        columns: their names, which are distinct.
        delimiter: that of a text file, or None for a workbook.
        decimal: the mark with which ``read`` takes numbers.
        points_are_decimal: whether the delimiter settles that 1.234 is no thousand.
    """

    def __init__(self, data: bytes, file: TableFile, keys: list[str], remedy: str, notes: list[str]) -> None:
        path = Path(file.source)
        options = file.options
        names = set(map(layout.bare, keys))

        def lacking(first: str) -> InputError:
            cells = listing(repr(cell[:30]) for cell in re.split("[,;\t]", first) if cell)
            return InputError(f"{path}: no row names a column '{keys[0]}' (the first has: {cells}). {remedy}")

        doubtful = False
        workbook = is_workbook(data)
        delimiters = options.delimiter or layout.DELIMITERS
        if workbook:
            text, doubtful = read_sheet(data, file, names, notes)
            delimiters = ","
        else:
            text = decode(data, path, notes, options.encoding, file.naming("encoding", "cp1251"))
        if not text or text.isspace():
            raise InputError(f"{path}: is empty. Add the data.")
        self._extent = extent = Extent(text, delimiters, names, lacking, file, notes)
        self._body = extent.body
        self._delimiter = extent.delimiter
        self.columns = extent.columns
        if self._is_tidy():
            self._rows = pd.RangeIndex(extent.first, extent.first + self._body.count(b"\n"))
        else:
            rows = TidiedRows(extent, file, notes, aligned=workbook)
            self._body = rows.body
            self._rows = pd.Index(rows.numbers, dtype=int)
        self.delimiter = None if workbook else self._delimiter
        self.points_are_decimal = self._delimiter in ", " and not doubtful
        commas = self._delimiter != "," and re.search(rb"\d,\d", self._body[:10_000])
        self.decimal = options.decimal or ("," if commas else ".")

    def read(self, written: Collection[int], labels: Collection[int] = ()) -> pd.DataFrame:
        """Return the cells as a frame by row number. Columns not in ``written`` come as numbers if they can.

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
        body = self._body
        delimiter = self._delimiter.encode()
        header = self._extent.header_line
        marks = body.translate(None, bytes(set(range(256)) - set(delimiter + b'"\n'))).replace(b'""', b"")
        line = delimiter * (len(self.columns) - 1) + b"\n"
        if delimiter == b" " or len(line) * marks.count(line) != len(marks):
            return False
        odd = re.match(rb"\W*?\n|#", body) or re.search(rb"\n(?:[^\w\n]*\n|#)", body)
        first = header.partition(delimiter)[0] + delimiter  # of a second header, with the same columns or not
        again = len(first) > 1 and (body.startswith(first) or b"\n" + first in body)
        return not odd and not again and not (header and header in body)

"""Tables as CSV text, written in pieces and about ten times as fast as by ``DataFrame.to_csv``.

The text is the same as pandas's, except that a cell which a spreadsheet would run as a formula gets an
apostrophe before it.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic_core import to_json

from ..inputs.apostrophes import guarded

_CELLS_AT_ONCE = 200_000
_NEEDS_QUOTES = re.compile('[,;\t"\r\n]')


def csv_text(table: pd.DataFrame, part: int = 0, parts: int = 1) -> Iterator[bytes]:
    """Yield a table's lines as bytes, some at a time.

    With ``parts``, only the rows of one of so many consecutive parts are written. Part 0 has the header.
    """
    if part == 0:
        yield b",".join(_quoted(str(name)) for name in table) + b"\n"
    start = len(table) * part // parts
    stop = len(table) * (part + 1) // parts
    columns = [cells.to_numpy() if cells.dtype == float else _words(cells) for _, cells in table.items()]
    step = _CELLS_AT_ONCE // len(columns) + 1
    for first in range(start, stop, step):
        pieces = (column[first : min(first + step, stop)] for column in columns)
        cells = [_digits(piece) if piece.dtype == float else piece.tolist() for piece in pieces]
        yield b"\n".join(map(b",".join, zip(*cells, strict=True))) + b"\n"


def _quoted(text: str) -> bytes:
    text = guarded(text)
    return ('"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text).encode()


def _words(cells: pd.Series) -> NDArray[Any]:
    """Return a column's cells as text. It takes the whole column, as all its date-times settle their form."""
    codes, distinct = pd.factorize(cells)
    return np.array([*map(_quoted, distinct.astype(str)), b""], dtype=object)[codes]


def _digits(numbers: NDArray[np.float64]) -> list[bytes]:
    """Return the shortest digits that read back exactly. Pydantic finds them faster than ``repr``."""
    codes, bits = pd.factorize(numbers.view(np.int64))
    distinct = bits.view(float)
    digits = to_json(distinct.tolist())[1:-1].split(b",")
    for index in np.flatnonzero(~((np.abs(distinct) >= 1e-4) & (np.abs(distinct) < 1e16))):
        digits[index] = repr(distinct.item(index)).replace("nan", "").encode()  # JSON spells these otherwise
    return digits if len(digits) == len(numbers) else np.array(digits, dtype=object)[codes].tolist()

"""Tables from text files and data frames, with errors that name the row."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .delimited import BLANKS, DelimitedFile
from .errors import InputError, suggestion

type TableSource = str | PathLike[str] | pd.DataFrame


@dataclass
class Table:
    """Cells as they were written. The frame's index holds each row's number in its source.

    Columns are found without regard to case.

    Attributes:
        written: gives the cells as they were written, where the frame has some as numbers.
    """

    frame: pd.DataFrame
    name: str
    decimal: str = "."
    notes: list[str] = field(default_factory=list)
    written: Callable[[], pd.DataFrame] | None = field(default=None, repr=False)

    def find(self, column: str) -> str | None:
        if column in self.frame.columns:
            return column
        return next((name for name in self.frame.columns if name.casefold() == column.casefold()), None)

    def __contains__(self, column: str) -> bool:
        return self.find(column) is not None

    def refuse(self, bad: NDArray[np.bool_], column: str, problem: str) -> None:
        """Raise for the first of the rows that are ``bad``, if there is one."""
        if bad.any():
            cells = (self.written() if self.written else self.frame)[self._cells(column).name][bad]
            shown = str(cells.iloc[0])[:40]
            raise InputError(f"{self.name}, row {cells.index[0]}, column '{cells.name}': {shown!r} {problem}")

    def labels(self, column: str) -> pd.Categorical:
        """The column as text, whose categories are in the order in which they first appear."""
        codes, distinct = self._distinct(column)
        merged, names = pd.factorize(distinct.astype(str).where(distinct.notna(), ""))
        return pd.Categorical.from_codes(merged[codes], names)

    def text(self, column: str) -> NDArray[np.str_]:
        return np.array(self.labels(column), dtype=str)

    def numbers(self, column: str) -> NDArray[np.float64]:
        """The column as finite numbers, with NaN for blanks."""
        values, unread = self._parse_numbers(column)
        self.refuse(
            unread | np.isinf(values),
            column,
            "is not a plain number. Write it like -1234.5, or leave it out.",
        )
        return values

    def is_numeric(self, column: str) -> bool:
        return bool(np.isfinite(self._parse_numbers(column)[0]).any())

    def times(self, column: str, time_format: str | None = None, option: str = "time_format") -> pd.Index:
        """The column as numbers or as date-times, whichever it starts with. None may be blank.

        ``option`` is what messages call the format.
        """
        codes, distinct = self._distinct(column)
        self.refuse(_blank(distinct)[codes], column, "is no time. Fill it in, or remove the row.")
        if pd.api.types.is_datetime64_any_dtype(distinct):
            return pd.DatetimeIndex(self._cells(column))
        if time_format is None and not self._parse_numbers(column)[1][:1].any():
            return pd.Index(self.numbers(column))
        text = distinct.astype(str)
        zoned = text.str.contains(r":\d\d(?:\.\d+)?\s*(?:Z|[+-]\d\d(?::?\d\d)?)$").to_numpy()
        self.refuse(
            zoned[codes] != zoned[0], column, "and the first row differ in having a time zone. Use one form."
        )
        try:
            times = pd.to_datetime(text, format=time_format or "ISO8601", errors="coerce", utc=bool(zoned[0]))
        except (ValueError, re.error) as error:
            raise InputError(f"{self.name}: {option} {time_format!r} cannot be used: {error}") from None
        remedy = f"Write it as 2018-02-18 10:30, or give its form, such as {option} = '%d/%m/%Y %H:%M'."
        self.refuse(times.isna().to_numpy()[codes], column, f"is not a time that can be read. {remedy}")
        return pd.DatetimeIndex(times)[codes]

    def _cells(self, column: str) -> pd.Series:
        name = self.find(column)
        if name is None:
            raise InputError(
                f"{self.name}: has no column '{column}'. {suggestion(column, self.frame.columns)}"
            )
        return self.frame[name]

    def _distinct(self, column: str) -> tuple[NDArray[np.intp], pd.Series]:
        """Names, positions and times repeat: which of the distinct cells each row has, and those."""
        cells = self._cells(column)
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        return codes, pd.Series(distinct, name=cells.name)

    def _parse_numbers(self, column: str) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """The values, and which cells are neither numbers nor blank."""
        cells = self._cells(column)
        if pd.api.types.is_numeric_dtype(cells):
            return cells.to_numpy(dtype=float, na_value=np.nan), np.zeros(len(cells), dtype=bool)
        codes, distinct = self._distinct(column)
        values = np.array([_number(str(cell), self.decimal) for cell in distinct.tolist()])
        unread = np.isnan(values)
        unread[unread] = ~_blank(distinct[unread])
        return values[codes], unread[codes]


def _number(text: str, decimal: str) -> float:
    if "_" in text or (decimal == "," and "." in text):
        return np.nan
    try:
        return float(text.replace("−", "-").replace(decimal, "."))
    except ValueError:
        return np.nan


def _blank(cells: pd.Series) -> NDArray[np.bool_]:
    if pd.api.types.is_numeric_dtype(cells):
        return cells.isna().to_numpy()
    return (cells.isna() | cells.astype(str).str.casefold().isin(BLANKS)).to_numpy()


def read_table(
    source: TableSource, key: str, name: str = "the table", text: Collection[str] | None = None
) -> Table:
    """Read a delimited text file, or wrap a data frame, which messages then call ``name``.

    The header is the first line that has the column ``key``; that line settles the delimiter too.
    To read a large file fast, name the only columns that are wanted as ``text``.
    """
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index() if key in source.index.names else source
        table = Table(frame.set_axis(range(1, len(frame) + 1)).rename(columns=str), name)
    else:
        file = DelimitedFile(Path(source), key)
        frame, decimal = file.read(text)
        table = Table(frame, str(Path(source)), decimal, file.notes, lambda: file.read()[0])
    repeated = table.frame.columns[table.frame.columns.duplicated()]
    if len(repeated):
        raise InputError(f"{table.name}: has two columns named '{repeated[0]}'. Rename or remove one.")
    if table.frame.empty:
        raise InputError(f"{table.name}: has a header and no rows. Add the data below it.")
    return table

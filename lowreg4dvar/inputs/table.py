"""Tables from text files and data frames, with errors that name the row."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .errors import InputError, listing, suggestion
from .text import read_text

type TableSource = str | PathLike[str] | pd.DataFrame

_DELIMITERS = ",;\t| "
_BLANKS = ["", "nan", "na", "n/a", "#n/a", "null", "none"]
_DECIMAL_COMMA = r"[+-]?\d*,\d+(?:[eE][+-]?\d+)?"
_THOUSANDS = r"[+-]?[1-9]\d{0,2},\d{3}"


@dataclass
class Table:
    """Cells as they were written. The frame's index holds each row's number in its source.

    Columns are found without regard to case.
    """

    frame: pd.DataFrame
    name: str
    decimal: str = "."
    notes: list[str] = field(default_factory=list)

    def find(self, column: str) -> str | None:
        if column in self.frame.columns:
            return column
        return next((name for name in self.frame.columns if name.casefold() == column.casefold()), None)

    def __contains__(self, column: str) -> bool:
        return self.find(column) is not None

    def refuse(self, bad: NDArray[np.bool_], column: str, problem: str) -> None:
        """Raise for the first of the rows that are ``bad``, if there is one."""
        if bad.any():
            cells = self._cells(column)[bad]
            shown = str(cells.iloc[0])[:40]
            raise InputError(f"{self.name}, row {cells.index[0]}, column '{cells.name}': {shown!r} {problem}")

    def text(self, column: str) -> NDArray[np.str_]:
        cells = self._cells(column)
        return np.array(cells.astype(str).where(cells.notna(), ""), dtype=str)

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
        cells = self._cells(column)
        self.refuse(_blank(cells), column, "is no time. Fill it in, or remove the row.")
        if pd.api.types.is_datetime64_any_dtype(cells):
            return pd.DatetimeIndex(cells)
        if time_format is None and not self._parse_numbers(column)[1][:1].any():
            return pd.Index(self.numbers(column))
        text = cells.astype(str)
        zoned = text.str.contains(r":\d\d(?:\.\d+)?\s*(?:Z|[+-]\d\d(?::?\d\d)?)$").to_numpy()
        self.refuse(
            zoned != zoned[0], column, "and the first row differ in having a time zone. Use one form."
        )
        try:
            times = pd.to_datetime(text, format=time_format or "ISO8601", errors="coerce", utc=bool(zoned[0]))
        except (ValueError, re.error) as error:
            raise InputError(f"{self.name}: {option} {time_format!r} cannot be used: {error}") from None
        remedy = f"Write it as 2018-02-18 10:30, or give its form, such as {option} = '%d/%m/%Y %H:%M'."
        self.refuse(times.isna().to_numpy(), column, f"is not a time that can be read. {remedy}")
        return pd.DatetimeIndex(times)

    def _cells(self, column: str) -> pd.Series:
        name = self.find(column)
        if name is None:
            raise InputError(
                f"{self.name}: has no column '{column}'. {suggestion(column, self.frame.columns)}"
            )
        return self.frame[name]

    def _parse_numbers(self, column: str) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """The values, and which cells are neither numbers nor blank."""
        cells = self._cells(column)
        if pd.api.types.is_numeric_dtype(cells):
            return cells.to_numpy(dtype=float, na_value=np.nan), np.zeros(len(cells), dtype=bool)
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)  # positions and times repeat
        values = np.array([_number(str(cell), self.decimal) for cell in distinct])
        unread = np.isnan(values)
        unread[unread] = ~_blank(pd.Series(distinct[unread]))
        return values[codes], unread[codes]


def _number(text: str, decimal: str) -> float:
    if "_" in text or (decimal == "," and "." in text):
        return np.nan
    try:
        return float(text.replace("−", "-").replace(decimal, "."))
    except ValueError:
        return np.nan


def _blank(cells: pd.Series) -> NDArray[np.bool_]:
    return (cells.isna() | cells.astype(str).str.casefold().isin(_BLANKS)).to_numpy()


def read_table(source: TableSource, key: str, name: str = "the table") -> Table:
    """Read a delimited text file, or wrap a data frame, which messages then call ``name``.

    The header is the first line that has the column ``key``; that line settles the delimiter too.
    """
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index() if key in source.index.names else source
        table = Table(frame.set_axis(range(1, len(frame) + 1)).rename(columns=str), name)
    else:
        table = _read_file(Path(source), key)
    repeated = table.frame.columns[table.frame.columns.duplicated()]
    if len(repeated):
        raise InputError(f"{table.name}: has two columns named '{repeated[0]}'. Rename or remove one.")
    if table.frame.empty:
        raise InputError(f"{table.name}: has a header and no rows. Add the data below it.")
    return table


def _read_file(path: Path, key: str) -> Table:
    notes: list[str] = []
    lines = read_text(path, notes).split("\n")
    try:
        start, delimiter = _find_header(lines, key, path)
        reader = csv.reader(_prepared(lines[start:], delimiter), delimiter=delimiter, skipinitialspace=True)
        rows = {}
        for row in reader:
            rows[start + reader.line_num] = [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(f"{path}: is not a delimited table ({error}). Check its quotation marks.") from None
    header = rows.pop(min(rows))
    rows = {number: row for number, row in rows.items() if any(row)}
    if any(line.strip() for line in lines[:start]):
        notes.append(f"{path}: the header is on row {start + 1}; the text above it is not data.")
    width = max(index for index, column in enumerate(header) if column) + 1
    for number, row in rows.items():
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"{path}, row {number}: has {len(row)} cells under a header of {width}. "
                "Give it one cell for each column, or remove it."
            )
    columns = [column or f"column {index + 1}" for index, column in enumerate(header[:width])]
    frame = pd.DataFrame([row[:width] for row in rows.values()], list(rows), columns, dtype=object)
    return Table(frame, str(path), _decimal_mark(rows.values(), delimiter), notes)


def _prepared(lines: Sequence[str], delimiter: str) -> Iterable[str]:
    return ((" ".join(line.split()) if delimiter == " " else line) + "\n" for line in lines)


def _find_header(lines: list[str], key: str, path: Path) -> tuple[int, str]:
    """The header's line and the delimiter. Spaces come last, as a title may hold the key as a word."""
    for delimiters in (_DELIMITERS[:-1], " "):
        for number, line in enumerate(lines[:100]):
            for delimiter in delimiters:
                cells = next(csv.reader(_prepared([line], delimiter), delimiter=delimiter), [])
                if key.casefold() in (cell.strip(' "\t').casefold() for cell in cells):
                    return number, delimiter
    first = next((line for line in lines if line.strip()), "")
    found = listing(repr(cell[:30]) for cell in re.split("[,;\t]", first) if cell)
    raise InputError(f"{path}: no row names a column '{key}' (the first has: {found}). Name that column.")


def _decimal_mark(rows: Iterable[list[str]], delimiter: str) -> str:
    """A comma where cells have decimal commas, unless each of them could mark thousands instead."""
    commas = [cell for row in rows for cell in row if "," in cell and re.fullmatch(_DECIMAL_COMMA, cell)]
    certain = any(delimiter == ";" or not re.fullmatch(_THOUSANDS, cell) for cell in commas)
    return "," if certain else "."

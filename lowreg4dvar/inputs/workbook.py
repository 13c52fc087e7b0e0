"""A sheet of an xlsx workbook, as delimited text with a line for each row.

So a workbook goes through the same search for a header, units and footnotes as a CSV file, and an error's row
number is the one that the spreadsheet shows.
"""

import csv
import unicodedata
import warnings
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from io import BytesIO, StringIO
from itertools import islice
from typing import Any
from zipfile import ZipFile

from .errors import InputError, listing, suggestion
from .layout import SEARCHED, bare
from .numerals import AMBIGUOUS
from .table_file import TableFile
from .text import MAX_BYTES, MEGABYTE, folded

# The most cells of a sheet or a NetCDF variable. A small packed file may claim far more than fit in memory.
MAX_CELLS = 20_000_000

_ZIP = b"PK\x03\x04"
_OLE = b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    """Return whether a file's first bytes are those of an Excel workbook, new or old."""
    return data.startswith((_ZIP, _OLE))


def read_sheet(data: bytes, file: TableFile, keys: set[str], notes: list[str]) -> tuple[str, bool]:
    """Return a sheet as comma-separated text, and whether a cell stored as text looks like 1.234.

    Without the option ``sheet``, it is the one whose top rows name one of the ``keys``.
    """
    from openpyxl import load_workbook

    try:
        with ZipFile(BytesIO(data)) as archive:  # which never unpacks more than a part declares
            if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
                raise InputError(
                    f"{file.source}: unpacks to more than the limit of {MAX_BYTES // MEGABYTE} MB. "
                    "Save the sheet that you need as CSV."
                )
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = load_workbook(BytesIO(data), read_only=True, data_only=True, keep_links=False)
            sheet = _choose(book.worksheets, file, keys)
            if len(book.worksheets) > 1:
                notes.append(f"{file.source}: the sheet '{sheet.title}' was read.")
            text = StringIO()
            doubtful = False
            writer = csv.writer(text, lineterminator="\n")
            last = 0
            for number, row in _rows(sheet, file):
                text.write("\n" * (number - last - 1))
                last = number
                doubtful = doubtful or any(isinstance(c, str) and AMBIGUOUS.fullmatch(c.strip()) for c in row)
                writer.writerow(map(_written, row))
            return unicodedata.normalize("NFC", text.getvalue()), doubtful
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets out whatever a damaged part causes
        raise InputError(
            f"{file.source}: is not text, nor an xlsx workbook that can be read ({str(error)[:80]}). "
            "Save it as xlsx without a password, or as CSV."
        ) from None


def _choose(sheets: list[Any], file: TableFile, keys: set[str]) -> Any:
    titles = [sheet.title for sheet in sheets]
    wanted = file.options.sheet
    if wanted is not None:
        named = [sheet for sheet in sheets if folded(sheet.title) == folded(str(wanted))]
        found = named or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == str(wanted)]
        if not found:
            raise InputError(f"{file.source}: has no sheet '{wanted}'. {suggestion(wanted, titles)}")
        return found[0]
    if len(sheets) == 1:
        return sheets[0]
    tops = [(s, [_written(c) for _, row in _rows(s, file, SEARCHED) for c in row]) for s in sheets]
    filled = [sheet for sheet, cells in tops if any(cells)]
    found = [sheet for sheet, cells in tops if keys.intersection(map(bare, cells))] or filled or sheets[:1]
    if len(found) > 1:
        raise InputError(
            f"{file.source}: has several sheets that could be the table: {listing(s.title for s in found)}. "
            f"Choose one, such as {file.naming('sheet', found[0].title)}."
        )
    return found[0]


def _rows(sheet: Any, file: TableFile, last: int | None = None) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """The filled rows with their numbers. One formatted cell can put a million empty ones under them.

    Each is as long as the longest before it, as a workbook leaves out the empty cells at a row's end.
    """
    sheet.reset_dimensions()  # some programs state them wrongly
    width = cells = 0
    for number, row in enumerate(islice(sheet.iter_rows(values_only=True), last), 1):
        if not row and number <= MAX_CELLS:
            continue
        cells += max(len(row), width)
        if max(cells, number) > MAX_CELLS:
            raise InputError(
                f"{file.source}: the sheet '{sheet.title}' spans more than the limit of {MAX_CELLS:,} cells. "
                "Save it as CSV."
            )
        width = next((end for end in range(len(row), width, -1) if row[end - 1] is not None), width)
        if row.count(None) < len(row):
            yield number, (*row[:width], *[None] * (width - len(row)))


def _written(cell: Any) -> str:
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    if isinstance(cell, timedelta):
        return f"{cell.total_seconds()} seconds"
    return "" if cell is None else " ".join(cell.split()) if isinstance(cell, str) else str(cell)

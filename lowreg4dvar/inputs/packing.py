"""Compressed files and archives, known by their first bytes, and the names of formats that are not read.

A file's name often misleads, so only its content counts. Archives are unpacked in memory, up to a limit. A
format that is not read is named, so that the user learns what to export.
"""

import bz2
import gzip
import lzma
import re
import tarfile
import zlib
from collections.abc import Callable
from io import BytesIO
from pathlib import PurePosixPath
from typing import Any
from zipfile import BadZipFile, ZipFile

from .errors import InputError, listing, suggestion
from .table_file import TableFile
from .text import MAX_BYTES, MEGABYTE, folded

_DEEPEST = 3  # layers, as in a compressed table in a .tar.gz
_STREAMS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_TAR = rb"(?s).{257}ustar(?:\x0000|  \x00)"
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    BadZipFile,
    tarfile.TarError,
    lzma.LZMAError,
    zlib.error,
)
_UNPACK = "Unpack it first."
_EXPORT = "Export the table as CSV."
_FOREIGN = {
    rb"\x28\xb5\x2f\xfd": ("a Zstandard file", _UNPACK),
    rb"7z\xbc\xaf": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"\x1f\x9d": ("a file of Unix's compress", _UNPACK),
    rb"PAR1\x15": ("a Parquet file", _EXPORT),
    rb"ARROW1\x00": ("an Arrow or Feather file", _EXPORT),
    rb"SQLite format 3\x00": ("an SQLite database", _EXPORT),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", _EXPORT),
    rb"RD[XA][23]\n|X\n\x00\x00\x00": ("a file of R", _EXPORT),
    rb"\x93NUMPY": ("a NumPy array", _EXPORT),
    rb"GRIB(?s:...)[\x01\x02]": ("a GRIB file", "Convert it to NetCDF."),
    rb"\x0e\x03\x13\x01": ("an HDF4 file", "Convert it to NetCDF."),
    rb"TDSm": ("a TDMS file of LabVIEW", _EXPORT),
    rb'"TOB[123]"': ("a binary table of a Campbell logger", "Convert it to TOA5."),
    rb"HOBO\x88": ("a binary file of a HOBO logger", _EXPORT),
    rb"%PDF-": ("a PDF document", _EXPORT),
    rb"(?i)\s*<(?:!doctype html|html)": ("a web page", "Download the table itself."),
    rb"\s*<\?xml": ("an XML document", _EXPORT),
    rb'\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:': ("a JSON document", _EXPORT),
}


def unpacked(data: bytes, file: TableFile, notes: list[str]) -> bytes:
    """Return the table's own bytes. The option ``sheet`` chooses among the files of an archive."""
    for _ in range(_DEEPEST):
        if (kind := _packing(data)) is None:
            break
        try:
            data = _unpack(kind, data, file, notes)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"{file.source}: is a {kind} file that cannot be unpacked ({str(error)[:80]}). Copy it "
                "again, or unpack it yourself."
            ) from None
    for start, (name, remedy) in _FOREIGN.items():
        if re.match(start, data[:1000].removeprefix(b"\xef\xbb\xbf")):
            raise InputError(f"{file.source}: is {name}, which is not read. {remedy}")
    return data


def _packing(data: bytes) -> str | None:
    if data.startswith(b"PK\x03\x04"):
        try:
            names = ZipFile(BytesIO(data)).namelist()
        except _DAMAGE:
            return None  # It may as well be a damaged workbook, whose reader says so.
        office = {"[Content_Types].xml", "mimetype"} & set(names) or all(n.endswith(".xml") for n in names)
        return None if office else "zip"
    if re.match(_TAR, data):
        return "tar"
    return next((kind for kind, (start, _) in _STREAMS.items() if re.match(start, data)), None)


def _unpack(kind: str, data: bytes, file: TableFile, notes: list[str]) -> bytes:
    if kind == "zip":
        with ZipFile(BytesIO(data)) as archive:
            name = _member([part.filename for part in archive.infolist() if not part.is_dir()], file, notes)
            _require_room(archive.getinfo(name).file_size, file)
            return _within_limit(archive.open(name), file)
    if kind == "tar":
        with tarfile.open(fileobj=BytesIO(data), mode="r:") as tar:
            name = _member([part.name for part in tar if part.isfile()], file, notes)
            return _within_limit(tar.extractfile(name), file)
    return _within_limit(_STREAMS[kind][1](BytesIO(data)), file)


def _within_limit(stream: Any, file: TableFile) -> bytes:
    content = BytesIO()
    with stream:
        while piece := stream.read(16 * MEGABYTE):
            content.write(piece)
            _require_room(content.tell(), file)
    return content.getvalue()


def _require_room(size: int, file: TableFile) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{file.source}: unpacks to more than the limit of {MAX_BYTES // MEGABYTE} MB. Keep only the "
            "part that you need."
        )


def _member(names: list[str], file: TableFile, notes: list[str]) -> str:
    """The only file, or the one chosen. Hidden files, which macOS adds to an archive, do not count."""
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    wanted = file.options.sheet
    if len(names) == 1:
        return names[0]
    if not names:
        raise InputError(f"{file.source}: is an archive with no file in it. Add the table.")
    if wanted is None:
        raise InputError(
            f"{file.source}: holds several files: {listing(names)}. Choose one, such as "
            f"{file.naming('sheet', names[0])}."
        )
    found = [
        name for name in names if folded(str(wanted)) in (folded(name), folded(PurePosixPath(name).name))
    ]
    found = found or [name for number, name in enumerate(names, 1) if str(number) == str(wanted)]
    if len(found) != 1:
        raise InputError(f"{file.source}: has no one file '{wanted}'. {suggestion(wanted, names)}")
    notes.append(f"{file.source}: its file '{found[0]}' was read.")
    return found[0]

"""The one place where a user's bytes become text.

So all readers treat encodings, byte order marks and line ends alike, and all refuse a file that is too large
before it fills the memory.
"""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError

MEGABYTE = 1_000_000
# The largest table that is read. Parsing takes several times its size in memory.
MAX_BYTES = 500 * MEGABYTE

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Western words have an accent here and there. Other scripts, read as Western, are nothing else.
_OTHER_SCRIPT = re.compile(
    rb"[\x80-\xff](?:[\x80-\xff]{3}|(?<=[\xc0-\xff])(?<![A-Za-z].)[\xc0-\xff]{2}|(?<=[\x81\x8d\x8f\x90\x9d]))"
)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to read this file, or to hold it in memory, into an ``InputError``."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except MemoryError:
        raise InputError(f"{path}: does not fit in the memory. Keep only the part that you need.") from None


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    """Return a file's bytes. One of over ``limit`` bytes is refused unread, and a pipe at that limit."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r}: cannot be read. Check the path.")
    with reading(path):
        if limit is None:
            return path.read_bytes()
        size = path.stat().st_size
        pieces = list[bytes]()
        with path.open("rb") as file:
            while size <= limit and (piece := file.read(max(size, 16 * MEGABYTE))):
                pieces.append(piece)
                size = max(size, sum(map(len, pieces)))
        if size > limit:
            raise InputError(
                f"{path}: is larger than the limit of {limit // MEGABYTE:,} MB. Check that it is the right "
                "file, and keep only the part that you need."
            )
        return b"".join(pieces)


def read_text(path: Path, notes: list[str], limit: int = MAX_BYTES) -> str:
    """Return a file's text, decoded as by ``decode``."""
    with reading(path):
        return decode(read_bytes(path, limit), path, notes)


def decode(data: bytes, path: Path, notes: list[str], encoding: str | None = None, option: str = "") -> str:
    """Decode a file by its byte order mark, else as UTF-8, else as Windows-1252 with a note.

    Lines then end in a line feed alone. ``option`` is how the caller would name an encoding. With it, what
    looks like another script is refused.
    """
    remedy = f"Save it as UTF-8, or name its encoding, such as {option}." if option else "Save it as UTF-8."
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data[:400])
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        fault = ""
        if encoding:
            fault = f"is not {encoding}"
        elif option and (other := _OTHER_SCRIPT.search(data)) and b"\0" not in data:
            start = other.start()
            fault = "is neither UTF-8 nor Windows-1252"
        elif b"\0" not in data and not data.decode("utf-8", errors="ignore").isascii():
            fault = "is not UTF-8, though other text is"
        if fault:
            line = data.count(b"\n", 0, start) + 1
            raise InputError(f"{path}, line {line}: {fault}. {remedy}") from None
        text = data.decode("cp1252", errors="replace")
        notes.append(f"{path} is not UTF-8, and was read as Windows-1252.")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}: is not text in a known encoding: line {line} has a NUL. {remedy}")
    if "\r" in text:
        text = re.sub("\r\r?\n?", "\n", text) if "\r\r\n" in text else text.replace("\r\n", "\n")
    return unicodedata.normalize("NFC", text.replace("\r", "\n"))


def _unmarked_utf16(start: bytes) -> str | None:
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def folded(name: str) -> str:
    """Return a name without its case, accents and spare spaces, for comparing it with others."""
    if not name.isascii():
        name = re.sub("[\u0300-\u036f\u200b\ufeff]", "", unicodedata.normalize("NFKD", name))
    return " ".join(name.casefold().split())

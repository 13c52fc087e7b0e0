"""The one place where a user's bytes become text."""

import codecs
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def read_bytes(path: Path) -> bytes:
    with reading(path):
        return path.read_bytes()


def read_text(path: Path, notes: list[str]) -> str:
    """Decode by the file's mark, else as UTF-8, else as Windows-1252 with a note. Lines end in ``\\n``."""
    data = read_bytes(path)
    marked = [encoding for mark, encoding in _MARKS.items() if data.startswith(mark)]
    for encoding in marked[:1] or ["utf-8-sig", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            break
        if encoding == "cp1252":
            if not data.decode("utf-8", errors="ignore").isascii():
                line = data.decode("utf-8", errors="replace").partition("\ufffd")[0].count("\n") + 1
                raise InputError(
                    f"{path}, line {line}: is not UTF-8, though other text is. Save all as UTF-8."
                )
            notes.append(f"{path} is not UTF-8, and was read as Windows-1252.")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        return unicodedata.normalize("NFC", text).rstrip("\x1a")
    raise InputError(f"{path}: is not text in a known encoding. Save it as UTF-8 (a table as CSV).")

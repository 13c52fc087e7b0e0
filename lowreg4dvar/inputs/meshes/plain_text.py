"""Mesh files of text, as editors and Windows save them."""

from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from pathlib import Path

from ..text import read_bytes

CUT_SHORT = "ends in the middle of a line. If it is cut short, some of its cells or tags are missing."


def plain_text(path: Path) -> str:
    """Return a file's text with Unix line ends. Only names depend on the encoding, so none is refused."""
    data = read_bytes(path)
    try:
        text = data.decode("utf-16" if data.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def ends_among_numbers(text: str) -> bool:
    """Say whether the last line has no end and holds numbers. Many formats have no other sign of a cut."""
    return text[text.rfind("\n") + 1 :].lstrip()[:1].isdigit()

"""The apostrophe that keeps a spreadsheet from running a cell's text as a formula.

A name such as ``=cmd()`` in a user's table would be run when our CSV output is opened in a spreadsheet. So
such text is written behind an apostrophe, which the reader takes off again.
"""

import re

_FORMULA = re.compile(r"'*\s*[=+\-@]")
_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def guarded(text: str) -> str:
    """Return a cell's text, behind an apostrophe if a spreadsheet would take it for a formula."""
    return "'" + text if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def unguarded(text: str) -> str:
    """Return a cell's text without the apostrophe that ``guarded`` adds."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text

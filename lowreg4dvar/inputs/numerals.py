"""Numbers as people write them, with either decimal mark and perhaps marks between thousands.

A cell such as ``1,234`` fits both conventions, and ``0,25`` only one. The functions here say what single
cells and whole columns prove. ``cells.py`` weighs that with the rest of the table.
"""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

BLANKS = frozenset(["", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "nat", "null", "none"])

#: Either a decimal or a whole number of thousands.
AMBIGUOUS = re.compile(r"[+\-−]?[1-9]\d{0,2}[.,]\d{3}")

OTHER_MARK = {".": ",", ",": "."}

_ENOUGH_VOTES = 100  # cells that prove one decimal mark, after which the rest need not be looked at
_SLIP = 50  # times the other cells' size, beyond which 2,250 is more likely a slip for 2.250 than a value
_SPACES = " \u00a0\u202f\u2009'’"
_FORMS = {
    mark: re.compile(
        rf"[+\-−]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][+\-−]?\d+)?"
        rf"|(?P<grouped>[1-9]\d{{0,2}}(?P<by>[{other}{_SPACES}])(?:\d{{3}}(?P=by))*\d{{3}}"
        rf"|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}})(?:[{mark}]\d*)?)"  # 12,34,567 in India
    )
    for mark, other in OTHER_MARK.items()
}
_LEDGER_NEGATIVE = re.compile(r"\( ?(.+?) ?\)|(.+?) ?[-−]")
# As East Asian keyboards type them; and the dash that a word processor makes of a minus.
_FROM_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，＋－（）–", "0123456789.,+-()-")
_TO_PLAIN = {mark: str.maketrans(f"{mark}−dD", ".-ee", other + _SPACES) for mark, other in OTHER_MARK.items()}


def in_usual_form(cell: str) -> str:
    """Return a number with plain digits and a leading minus: ``1.08-`` and ``(1.08)`` give ``-1.08``.

    Any other cell is returned as it is.
    """
    plain = cell if cell.isascii() else cell.translate(_FROM_FULL_WIDTH)
    if plain.endswith((")", "-", "−")) and (found := _LEDGER_NEGATIVE.fullmatch(plain)):
        plain = f"-{found[1] or found[2]}"
    return plain if plain != cell and any(form.fullmatch(plain) for form in _FORMS.values()) else cell


def is_number(cell: str) -> bool:
    """Return whether a cell is a number with either decimal mark."""
    cell = in_usual_form(cell)
    return any(form.fullmatch(cell) for form in _FORMS.values())


def parse_numbers(cells: Iterable[str], decimal: str) -> NDArray[np.float64]:
    """Return the cells as floats, with NaN for one that is no number with this decimal mark."""
    form = _FORMS[decimal]
    plain = _TO_PLAIN[decimal]
    return np.array([float(c.translate(plain)) if form.fullmatch(c) else np.nan for c in cells], dtype=float)


def decimal_shown(cells: list[str], counts: bool = False) -> str | None:
    """Return the decimal mark that most cells prove, or None: 0,25 and 1.234.567 do, but 1,234 does not.

    Beside 5678 it does, as that has no thousands mark; unless they are ``counts``. 9999 may be a gap.
    """
    votes = dict.fromkeys(_FORMS, 0)
    for cell in cells:
        if "," in cell or "." in cell:
            fitting = [mark for mark, form in _FORMS.items() if form.fullmatch(cell)]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
                if votes[fitting[0]] > _ENOUGH_VOTES:
                    break
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    marks = {cell[-4] for cell in cells if AMBIGUOUS.fullmatch(cell)}
    ungrouped = not counts and any(re.fullmatch(r"[+\-−]?(?!\d?999+$)[1-9]\d{3,}", cell) for cell in cells)
    return marks.pop() if ungrouped and len(marks) == 1 else None


def stands_alone(cells: list[str], decimal: str) -> NDArray[np.bool_]:
    """Return a mask of the cells, such as 2,250 among 1.5 and 3.25, that have the wrong mark by a slip."""
    odd = np.array([OTHER_MARK[decimal] in c and bool(AMBIGUOUS.fullmatch(c)) for c in cells], dtype=bool)
    if odd.any():
        sizes = np.nan_to_num(np.abs(parse_numbers(cells, decimal)))
        odd &= sizes[odd].min() > _SLIP * sizes[~odd].max(initial=0)
    return odd


def has_thousands(cells: Iterable[str], decimal: str) -> bool:
    """Return whether any cell has the other mark between its thousands, given this decimal mark."""
    found = (_FORMS[decimal].fullmatch(cell) for cell in cells if OTHER_MARK[decimal] in cell)
    return any(match and match["grouped"] for match in found)


def could_pass_a_thousand(cells: list[str], mark: str) -> bool:
    """Whether a cell such as 987 beside 1.013 suggests that the mark parts thousands."""
    fractions = parse_numbers(filter(AMBIGUOUS.fullmatch, cells), mark)
    hundreds = [int(cell) for cell in cells if re.fullmatch("[1-9][0-9][0-9]", cell) and cell != "999"]
    return max(hundreds, default=0) > 10 * np.nanmax(np.abs(fractions))


def could_be_thousands(values: NDArray[np.float64], counts: bool = False) -> bool:
    """Whether each of these could have been written as 1.234, or with no mark."""
    size = np.abs(values[np.abs(values) < (1000 if counts else np.inf)])
    if ((size > 0) & (size < 1)).any() or (size[size >= 1000] % 1000 != 999).any():
        return False
    return bool((np.abs(size * 1000 - np.rint(size * 1000)) < 1e-9).all())

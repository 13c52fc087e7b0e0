"""A table's columns as measurements, in which a number such as -9999 may stand for no value.

Markers that the user declares become gaps. An undeclared one would wreck a fit, so each series is searched
for them. A value at either end of a series is set against the size of the rest. The more it behaves like a
marker, the nearer it may lie and still be suspected. Zero is never suspected, as so much is truly zero.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import numerals
from .cells import Cells

_SHORT_SERIES = 3  # rows, below which a series cannot show what is usual for it

_MOST = 4  # markers at one end of a series: loggers have a few, for a gap, an overrange and an open circuit
_FAR = 1000  # times the size of the rest. Each trait of a marker divides it by ten.
_NOTABLE = 10  # times the size of the rest, for a note
_LEAST = 9  # Below this, a lone positive value is more likely the head of a fast decay.
_VARIED = 10  # distinct values, of a signal that would not jump to one exact level again and again
_BEYOND_ANY_COUNT = 1e10
_BEYOND_ANY_READING = 1e30
# Nines, one repeated digit, and the limits of whole numbers of 16 and 32 bits.
_CUSTOMARY = re.compile(r"\d?999+(\.9+)?|(\d)\2{3,}(\.\2+)?|3276[78]|6553[45]|214748364[78]|4294967295")
_SHORT_CUSTOMARY = re.compile(r"99(\.9+)?|(\d)\2\2(\.\2+)?")

type Values = NDArray[np.float64]


@dataclass
class MeasuredCells(Cells):
    """Cells, of which a column may hold readings or counts."""

    def with_gaps(self, column: str, *, counts: bool = False) -> NDArray[np.float64]:
        """Return a column as numbers, with NaN for blanks and for the markers that are declared missing."""
        values = self.numbers(column, counts=counts, logged=not counts)
        words = [numerals.in_usual_form(str(word)).replace(",", ".") for word in self.options.missing]
        return (
            np.where(np.isin(values, numerals.parse_numbers(words, ".")), np.nan, values) if words else values
        )

    def measured(self, column: str, *, counts: bool = False, by: Any = None) -> NDArray[np.float64]:
        """Return a column as numbers with NaN for gaps, and refuse what looks like an undeclared marker.

        Args:
            counts: the column holds counts, whose tails are long.
            by: each row's sensor or region, so that each series is judged on its own.
        """
        values = self.with_gaps(column, counts=counts)
        series = [] if by is None else list(pd.Series(values).groupby(by, observed=True).indices.values())
        if len(values) < _SHORT_SERIES * len(series) or not series:
            series = [np.arange(len(values))]
        for rows in series:
            self.refuse_markers(values[rows], lambda index, rows=rows: (rows[index], column), counts=counts)
        return values

    def refuse_markers(
        self, series: NDArray[np.float64], cell: Callable[..., tuple[int, str]], *, counts: bool
    ) -> None:
        """Raise if a file's series has a value that looks like a marker, and note one that only stands out.

        Args:
            cell: from a place in the series to the place of its row and the name of its column.
        """
        found = outsiders(series, counts) if self.from_file and self.options.outliers is None else {}
        if not found:
            return
        worst = max(found.values())
        values = [value for value, verdict in found.items() if verdict == worst]
        row, column = cell(int(np.isin(series, values).argmax()))
        remedy = f"If it stands for no value, set {self.declaring(values)}"
        # missing=["NA"] declares nothing, and has been the way to say that every number is a value.
        if worst == Suspicion.SUSPECT and self.options.missing != ["NA"]:
            self.refuse(
                np.arange(len(self.frame)) == row,
                column,
                f"looks like a mark for no value. {remedy}; if it is a value, "
                f"{self.naming('outliers', 'keep')}.",
            )
        self.note(
            f"row {self.frame.index[row]} of '{column}' lies far outside the others, and is kept. {remedy}."
        )


class Suspicion(IntEnum):
    """How much a value looks like a marker. A notable one gets a note, and a suspect one is refused."""

    ORDINARY = 0
    NOTABLE = 1
    SUSPECT = 2


def outsiders(series: Values, counts: bool) -> dict[float, Suspicion]:
    """Return the values of one series that stand far outside the others, each with its verdict."""
    levels, repeats = np.unique(series[~np.isnan(series)], return_counts=True)
    if len(levels) == 1:
        return {float(levels[0]): Suspicion.SUSPECT} if _is_dead(levels[0], counts) else {}
    gaps = np.diff(levels)
    starts = 1 + np.flatnonzero((gaps > np.abs(levels[:-1]) / 2)[:_MOST])
    ends = 1 + np.flatnonzero(gaps > np.abs(levels[1:]) / 2)
    found: dict[float, Suspicion] = {}
    for start, end in product([0, *starts], [len(levels), *ends[ends >= len(levels) - _MOST]]):
        outside = [*range(start), *range(end, len(levels))] if start < end else []
        verdicts = {
            float(levels[i]): _judge(levels[i], repeats[i], levels[start:end], counts) for i in outside
        }
        if all(verdicts.values()):
            found |= {value: max(verdict, found.get(value, verdict)) for value, verdict in verdicts.items()}
    return found


def _digits(value: float) -> str:
    return f"{abs(value):.12g}"


def _is_dead(level: float, counts: bool) -> bool:
    """Whether a series that has this one value throughout is all markers."""
    if abs(level) >= _BEYOND_ANY_READING:
        return True
    return bool(_CUSTOMARY.fullmatch(_digits(level))) and (level < 0 or (level > 1000 and not counts))


def _judge(value: float, repeats: int, rest: Values, counts: bool) -> Suspicion:
    """Set a value against the ``rest`` of its series, which are distinct and in order."""
    gap = max(rest[0] - value, value - rest[-1])
    size = max(-rest[0], rest[-1])
    if value == 0:
        return Suspicion.ORDINARY
    if abs(value) >= _BEYOND_ANY_READING and gap > _FAR * size:
        return Suspicion.SUSPECT
    if counts and value > 0:
        return Suspicion.SUSPECT if _is_no_count(value, repeats, size, len(rest)) else Suspicion.ORDINARY
    if _CUSTOMARY.fullmatch(_digits(value)) and gap > abs(value) / 2:
        return Suspicion.SUSPECT
    if _SHORT_CUSTOMARY.fullmatch(_digits(value)) and gap > (2 * size if value > 0 else -value / 2):
        return Suspicion.SUSPECT
    if not size or 0 < value < _LEAST:
        return Suspicion.ORDINARY
    traits = sum([repeats > 1, value < 0 <= rest[0], value % 1 == 0 and bool((rest[:100] % 1).any())])
    if repeats > 2 and len(rest) >= _VARIED and not counts:
        traits = 3
    if (traits or len(rest) > 2) and gap > size * _FAR / 10**traits:
        return Suspicion.SUSPECT
    return Suspicion.NOTABLE if len(rest) > 2 and gap > _NOTABLE * size and not counts else Suspicion.ORDINARY


def _is_no_count(value: float, repeats: int, size: float, levels: int) -> bool:
    """Counts have long tails, and a fit has its own rule for a backlog, so distance alone shows nothing."""
    if _CUSTOMARY.fullmatch(_digits(value)):
        return value > _NOTABLE * size
    return value > _FAR / 10 * size and (value >= _BEYOND_ANY_COUNT or min(repeats, levels) > 2)

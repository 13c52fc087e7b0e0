"""Numbers that stand for no value, such as -9999, told from readings by how far outside these they lie.

A value at either end of a series is set against the size of the rest. The more it behaves like a marker, the
nearer it may lie and still be suspected. Zero is never suspected, as so much is truly zero.
"""

import re
from enum import IntEnum
from itertools import product

import numpy as np
from numpy.typing import NDArray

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


class Verdict(IntEnum):
    ORDINARY = 0
    NOTABLE = 1
    SUSPECT = 2


def outsiders(series: Values, counts: bool) -> dict[float, Verdict]:
    """Return the values of one series that stand far outside the others, each with its verdict."""
    levels, repeats = np.unique(series[~np.isnan(series)], return_counts=True)
    if len(levels) == 1:
        return {float(levels[0]): Verdict.SUSPECT} if _is_dead(levels[0], counts) else {}
    gaps = np.diff(levels)
    starts = 1 + np.flatnonzero((gaps > np.abs(levels[:-1]) / 2)[:_MOST])
    ends = 1 + np.flatnonzero(gaps > np.abs(levels[1:]) / 2)
    found: dict[float, Verdict] = {}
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


def _judge(value: float, repeats: int, rest: Values, counts: bool) -> Verdict:
    """Set a value against the ``rest`` of its series, which are distinct and in order."""
    gap = max(rest[0] - value, value - rest[-1])
    size = max(-rest[0], rest[-1])
    if value == 0:
        return Verdict.ORDINARY
    if abs(value) >= _BEYOND_ANY_READING and gap > _FAR * size:
        return Verdict.SUSPECT
    if counts and value > 0:
        return Verdict.SUSPECT if _is_no_count(value, repeats, size, len(rest)) else Verdict.ORDINARY
    if _CUSTOMARY.fullmatch(_digits(value)) and gap > abs(value) / 2:
        return Verdict.SUSPECT
    if _SHORT_CUSTOMARY.fullmatch(_digits(value)) and gap > (2 * size if value > 0 else -value / 2):
        return Verdict.SUSPECT
    if not size or 0 < value < _LEAST:
        return Verdict.ORDINARY
    traits = sum([repeats > 1, value < 0 <= rest[0], value % 1 == 0 and bool((rest[:100] % 1).any())])
    if repeats > 2 and len(rest) >= _VARIED and not counts:
        traits = 3
    if (traits or len(rest) > 2) and gap > size * _FAR / 10**traits:
        return Verdict.SUSPECT
    return Verdict.NOTABLE if len(rest) > 2 and gap > _NOTABLE * size and not counts else Verdict.ORDINARY


def _is_no_count(value: float, repeats: int, size: float, levels: int) -> bool:
    """Counts have long tails, and a fit has its own rule for a backlog, so distance alone shows nothing."""
    if _CUSTOMARY.fullmatch(_digits(value)):
        return value > _NOTABLE * size
    return value > _FAR / 10 * size and (value >= _BEYOND_ANY_COUNT or min(repeats, levels) > 2)

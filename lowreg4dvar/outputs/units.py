"""Numbers, times and names as a report writes them. Their units are labels, and nothing is converted."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import pandas as pd

from ..inputs.errors import InputError, suggestion

_PLAIN = (1e-4, 1e7)  # between these sizes a number is written without an exponent
_MOST_LISTED = 5
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Units:
    """The units of length, of time and of the state. One that is not known is empty."""

    length: str = ""
    time: str = ""
    state: str = ""

    @classmethod
    def of(cls, given: Mapping[str, str] | None) -> Self:
        """Return the units that a user's dict names."""
        names = [each.name for each in fields(cls)]
        if not isinstance(given, Mapping | None):
            raise InputError(f"units is {given!r}. Give a dict such as {{'length': 'm', 'state': '°C'}}.")
        for name, unit in (given or {}).items():
            if name not in names:
                raise InputError(f"units has no key {name!r}. {suggestion(str(name), names)}")
            if not isinstance(unit, str):
                raise InputError(f"the unit of {name} is {unit!r}. Give its name as text, such as 'm'.")
        return cls(**given or {})


def labelled(name: str, unit: str) -> str:
    """Return the label of an axis or a column, such as ``x (m)``."""
    return f"{name} ({unit})" if unit else name


def amount(value: float, unit: str = "", digits: int = 3) -> str:
    """Return a number for a reader, to so many significant digits and with its unit. NaN is a dash."""
    if np.isnan(value):
        return "–"
    text = f"{value + 0.0:.{digits}g}"
    if _PLAIN[0] <= abs(value) < _PLAIN[1]:
        text = np.format_float_positional(float(text), trim="-")
    elif "e" in text:
        mantissa, exponent = text.split("e")
        text = f"{mantissa}×10{str(int(exponent)).translate(_RAISED)}"
    text = text.replace("-", "−")
    return f"{text}\u00a0{unit}" if unit else text


def moments_in_words(times: pd.Index, unit: str) -> list[str]:
    """Return two or more ascending times, with as much detail as tells them apart."""
    gap = (times[1:] - times[:-1]).min()
    if not isinstance(times, pd.DatetimeIndex):
        digits = 3 + int(np.log10(np.abs(times).max() / gap))
        return [f"t = {amount(time, unit, digits)}" for time in times]
    clock = times.tz_localize(None)
    if gap < pd.Timedelta(minutes=1):
        return [str(time) for time in clock]
    clock = clock.round("min")
    return list(clock.strftime("%Y-%m-%d" if clock.is_normalized else "%Y-%m-%d %H:%M"))


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as ``1 sensor`` or ``1,200 readings``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: list[str]) -> str:
    """Return the first few of these names, and how many more there are."""
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")

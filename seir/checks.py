"""Checks of arguments that must be whole numbers or dates."""

from datetime import date
from numbers import Integral
from typing import Any

import pandas as pd

from lowreg4dvar.inputs.errors import InputError

type Day = str | date


def as_day(name: str, day: Day) -> pd.Timestamp:
    """Return a date or an ISO string as a calendar day, or refuse the argument ``name``."""
    try:
        return pd.Timestamp(date.fromisoformat(day) if isinstance(day, str) else day.isoformat()[:10])
    except (ValueError, AttributeError):
        raise InputError(f"{name}: {day!r} is not a date. Write it like 2020-03-15.") from None


def require_count(name: str, value: Any, least: int = 1) -> None:
    """Refuse a value of the argument ``name`` that is not a whole number of at least ``least``."""
    if not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")

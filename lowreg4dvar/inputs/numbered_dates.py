"""Dates that are written as one number, such as 20210131, which a plain reading would take for a time."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_YEARS = (1900, 2100)
# By the count of their digits. Six or seven make a date too easily, and must show it by their steps.
_LONG_FORMS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_SHORT_FORMS = {6: ["%y%m%d", "%Y%m"], 7: ["%Y%j"]}
_SERIALS = (29221, 51136)  # a spreadsheet's days from 1980 to 2040
_LONGEST_STEP = 31  # days. With longer steps, such numbers are more likely seconds.
_SAMPLED = 2000  # distinct numbers


def date_form(numbers: NDArray[np.float64]) -> tuple[str, bool] | None:
    """Return the ``time_format`` in which these numbers would be dates, and whether that is certain."""
    distinct = np.unique(numbers)
    if _SERIALS[0] <= distinct[0] and distinct[-1] <= _SERIALS[1]:
        return (
            ("excel", False) if len(distinct) < 2 or np.median(np.diff(distinct)) <= _LONGEST_STEP else None
        )
    distinct = distinct[:_SAMPLED]
    if (distinct % 1).any() or not 1e5 <= np.median(distinct) < 1e14:
        return None
    digits = len(f"{np.median(distinct):.0f}")
    if form := _LONG_FORMS.get(digits):
        valid = _as_dates(distinct, form, digits).notna()
        return (form, bool(valid.all())) if valid.mean() > 0.5 else None
    for form in _SHORT_FORMS.get(digits, []):
        dates = _as_dates(distinct, form, digits)
        if len(dates) > 2 and dates.notna().all() and _unevenness(dates.asi8) < _unevenness(distinct) / 2:
            return form, False
    return None


def _as_dates(numbers: NDArray[np.float64], form: str, digits: int) -> pd.DatetimeIndex:
    cells = [cell if len(cell := f"{number:.0f}") == digits else "" for number in numbers]
    dates = pd.to_datetime(cells, format=form, errors="coerce")
    return dates.where((dates.year >= _YEARS[0]) & (dates.year <= _YEARS[1]))


def _unevenness(times: np.ndarray) -> float:
    steps = np.abs(np.diff(times))
    return float(steps.max() / max(np.median(steps), 1))

"""Days without a count. They may have had no case, be gaps, or have their cases in the next report.

The data often tell. A list that leaves out its zeros has small counts and no zero. And a report that makes up
for absent days is larger than its neighbours in proportion to the days that it covers.
"""

from typing import Literal

import numpy as np
import pandas as pd

type Absent = Literal["zero", "missing", "next"]

READINGS: list[Absent] = ["zero", "missing", "next"]
_DECISIVE = np.log(100)  # a log likelihood ratio that leaves no doubt
_DRIFT = 0.03  # the change in the logarithm of an outbreak's size that a day may bring
_FEW = 3  # the count up to which a day without cases beside it would be no surprise
_MEANINGS = {
    "zero": "had no case",
    "missing": "are unknown",
    "next": "have their cases in the next report",
}


def infer_absent(series: pd.Series, unit: int = 1) -> Absent | None:
    """Return what the days without a count stand for, or None if the counts leave a doubt.

    A NaN says that the count is unknown, and is believed unless the next reports plainly make up for it.

    Args:
        series: by date, in order.
        unit: the days that a report usually covers.
    """
    values = series.dropna()
    spans = np.diff(values.index) / np.timedelta64(unit, "D")
    if (spans == 1).all():
        return "missing"
    counts = np.maximum(values.to_numpy(float), 0)
    ratios = _for_next(counts[1:], spans, unit)
    if ratios.sum() > _DECISIVE:
        return "next" if ratios.min() > -2 * _DECISIVE else None
    listed = series[values.index[0] : values.index[-1]].index
    if (np.diff(listed) == np.timedelta64(unit, "D")).all():
        return "missing"
    if (spans % 1).any():
        return None
    gaps = spans > 1
    beside = np.minimum(counts[:-1], counts[1:])[gaps]
    if counts.all() and _expected_zeros(counts) > _DECISIVE:
        return "zero" if np.quantile(beside, 0.9) <= 3 * _FEW else None
    not_zero = not counts.all() or np.median(beside) > 3 * _FEW
    return "missing" if not_zero and ratios.sum() < -_DECISIVE else None


def count_absent(series: pd.Series, unit: int = 1) -> tuple[int, pd.Timestamp]:
    """Return how many reports are absent between the first and the last, and the first day of those."""
    dates = series.dropna().index
    spans = np.diff(dates) / np.timedelta64(unit, "D")
    first = dates[int(np.argmax(spans != 1))] + pd.Timedelta(days=1) if len(spans) else dates.min()
    return int(np.ceil(spans - 1).sum()), first


def describe_absent(series: pd.Series, unit: int, reading: Absent | None, settings: list[str]) -> str:
    """Say how the absent days were read, or ask. ``settings`` spells out the option for each reading."""
    count, first = count_absent(series, unit)
    name = "day" if unit == 1 else "week"
    lacks = f"has no count for {count} {name}{'s' * (count != 1)}, the first on {first:%Y-%m-%d}."
    if reading:
        others = " or ".join(own for own, other in zip(settings, READINGS, strict=True) if other != reading)
        return f"{lacks} The counts show that such {name}s {_MEANINGS[reading]}. If not, set {others}."
    choices = (f"{_MEANINGS[own]}, set {setting}" for own, setting in zip(READINGS, settings, strict=True))
    return f"{lacks} If such {name}s " + "; if they ".join(choices) + "."


def _for_next(counts: np.ndarray, spans: np.ndarray, unit: int) -> np.ndarray:
    """Return for each pair of neighbours the log likelihood ratio of counts that grow with their spans."""
    if len(counts) < 2:
        return np.zeros(1)
    plain = np.diff(np.log(counts + 0.5))
    per_day = plain - np.diff(np.log(spans))
    chance = 1 / (counts[1:] + 0.5) + 1 / (counts[:-1] + 0.5)
    noise = min(np.mean(plain**2 - chance), np.mean(per_day**2 - chance))
    drift = np.minimum(_DRIFT * unit * np.maximum(spans[1:], spans[:-1]), 0.7)
    variances = chance + max(noise, 0.1**2) + drift**2
    # A count stands in two pairs, so each pair has half the weight.
    return (plain**2 - per_day**2) / (4 * variances)


def _expected_zeros(counts: np.ndarray) -> float:
    """Return the zeros that Poisson counts like these would have."""
    return float(np.exp(-pd.Series(counts).rolling(5, center=True, min_periods=1).mean()).sum())

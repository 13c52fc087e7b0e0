"""The rates of the nine-compartment model that come from data.

Zubelli, Loria and Albani (2024) do not fit the rates of admission and of death. They take them as ratios of
the reported series, and fit only the transmission.
"""

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError, require_above

from ..reports import WEEK

_TO_HOSPITAL = 1  # days from a case to its admission, as in the paper
_TO_DEATH = 11  # days from an admission to a death


def weekly_mean(series: pd.Series) -> pd.Series:
    """The centred 7-day mean of a daily series, over those of the days that it has."""
    if not isinstance(series.index, pd.DatetimeIndex) or series.index.has_duplicates:
        raise InputError("a daily series needs dates as its index, each of them once.")
    return series.sort_index().asfreq("D").rolling(WEEK, center=True, min_periods=1).mean()


def severity_rates(
    cases: pd.Series, admissions: pd.Series, deaths: pd.Series, *, intensive_care: float = 0.4
) -> pd.DataFrame:
    """Return the daily rates ``admission`` and ``death`` of the model ``SEVERITY``, from daily counts.

    This is (11) of Zubelli, Loria and Albani (2024).

    They are ``H(t) / I(t − 1)`` and ``D(t) / (α_C H(t − 11))`` in 7-day means. A ratio is undefined where a
    mean is missing or negative, or its divisor is under one person a day. It is then interpolated between the
    nearest that are defined, and ``filled`` is true.

    Args:
        cases: I, the new cases by date.
        admissions: H, the new admissions to hospital.
        deaths: D, the deaths.
        intensive_care: α_C, the model's rate of going from severe to critical.
    """
    require_above("intensive_care", intensive_care)
    infected, admitted, dead = (weekly_mean(series) for series in (cases, admissions, deaths))

    def ratio(later: pd.Series, earlier: pd.Series, days: int) -> pd.Series:
        return later.where(later >= 0) / earlier.where(earlier >= 1).shift(days, freq="D")

    ratios = {
        "admission": ratio(admitted, infected, _TO_HOSPITAL),
        "death": ratio(dead, admitted, _TO_DEATH) / intensive_care,
    }
    rates = pd.DataFrame(ratios).reindex(infected.index)
    for name in rates.columns[rates.isna().all()]:
        raise InputError(f"the {name} rate is defined on no day. Check that the series share their dates.")
    return rates.interpolate(limit_direction="both").assign(filled=np.any(rates.isna(), axis=1))

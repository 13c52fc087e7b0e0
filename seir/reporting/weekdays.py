"""The weekdays' factors. The smooth method fits them; the others take them from the reports beforehand.

Most offices report fewer cases at the weekend. A season's seven factors have a mean of 1, so they move cases
between days and leave the week's total alone.
"""

import numpy as np
import pandas as pd
from scipy.special import fdtri

from lowreg4dvar.optim.space import Array

from ..reports import WEEK, Reports

_CERTAINTY = 0.999  # of the F test that the weekdays differ
_WEEKS = 13  # about each day, from which its factor comes


def weekday_factors(logarithms: Array) -> Array:
    """Return seven factors along the last axis, whose mean is 1."""
    factors = np.exp(logarithms)
    return factors / factors.mean(axis=-1, keepdims=True)


def observed_factors(reports: Reports, dates: pd.DatetimeIndex) -> Array:
    """Return each date's factor, from how the reports of single days stand to the mean of their week.

    The factors are 1 unless the weekdays differ beyond chance, and are shrunk toward 1 by that chance.
    """
    single = reports.frame["days"] == 1
    daily = (reports.frame["count"] / reports.shares)[single].reindex(dates)
    if not single.any():
        return np.ones(len(dates))
    half = pd.Timedelta(days=WEEK // 2)
    level = daily.rolling(WEEK, center=True, min_periods=WEEK - 3).mean().where(daily.notna())
    level = level[daily.first_valid_index() + half : daily.last_valid_index() - half].reindex(dates)
    shrinkage = _beyond_chance((np.log1p(daily.clip(lower=0)) - np.log1p(level.clip(lower=0))).dropna())
    if not shrinkage:
        return np.ones(len(dates))
    level = level.where(level > 0)
    weights = np.minimum(level, 20).fillna(0).to_numpy()  # a small count says less than a large one
    excess = (daily / level - 1).fillna(0).to_numpy()
    own = np.eye(WEEK)[dates.day_of_week]
    window = {"window": _WEEKS * WEEK, "center": True, "min_periods": 1}
    sums = pd.DataFrame(own * (weights * excess)[:, None]).rolling(**window).sum().to_numpy()
    totals = pd.DataFrame(own * weights[:, None]).rolling(**window).sum().to_numpy()
    table = weekday_factors(np.log(np.maximum(1 + shrinkage * sums / (totals + 1), 0.01)))
    return np.sum(table * own, axis=1)


def _beyond_chance(excess: pd.Series) -> float:
    """Return the share of the variance between the weekdays that chance does not explain, if it is clear."""
    days = excess.groupby(excess.index.day_of_week)
    if len(excess) < 2 * WEEK or days.ngroups < 2:
        return 0.0
    means = days.transform("mean")
    freedom = days.ngroups - 1, len(excess) - days.ngroups
    between = ((means - excess.mean()) ** 2).sum() / freedom[0]
    within = ((excess - means) ** 2).sum() / freedom[1]
    return float(1 - within / between) if between > within * fdtri(*freedom, _CERTAINTY) else 0.0

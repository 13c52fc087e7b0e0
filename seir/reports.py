"""A series of counts as reports, each over one day or several, with its faults settled by rule."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import fdtri

from lowreg4dvar.inputs.errors import InputError, choose
from lowreg4dvar.optim.space import Array

type Kind = Literal["daily", "cumulative", "weekly"]

WEEK = 7
STRAY = 0.01  # cases a day that may be reported with no outbreak behind them
FEWEST = 5  # cases in a week that can say anything about Rt
_IMPLAUSIBLE = 10  # cases that a run of zeros should have had, for it to count as days without a report
_SPIKE = 6  # times the level on either side
_LEAST_DISPERSION = 0.005


@dataclass(frozen=True)
class Reports:
    """What is fitted, and how it came from the series.

    Attributes:
        frame: ``count`` over the ``days`` that end on each date. A day in no report is missing.
        corrections: the ``date``, the ``value`` as given, and what the ``rule`` did with it.
        total: the sum of the series as it was given.
    """

    frame: pd.DataFrame
    corrections: pd.DataFrame
    total: float
    last: pd.Timestamp

    def dispersion(self) -> float:
        """φ in ``variance = mean + φ · mean² / days``, from how far each report lies off its neighbours."""
        days, rates = self.frame["days"], self.frame["count"] / self.frame["days"]
        level = rates.rolling(7 if days.median() < 3 else 3, center=True, min_periods=1).mean()
        rough = (rates - (rates.shift(1) + rates.shift(-1)) / 2) ** 2 / 1.5
        excess = ((rough * days - level) / level**2)[level >= 2].dropna()
        if len(excess) < 5:
            return 0.3  # too few to tell, so as rough as daily reports usually are
        return max(float(np.average(excess, weights=np.minimum(level[excess.index], 20))), _LEAST_DISPERSION)

    def weekday_ratio(self) -> float | None:
        """The highest weekday's reports over the lowest's, if that is large and beyond chance."""
        daily = self.frame.loc[self.frame["days"] == 1, "count"].asfreq("D")
        excess = (np.log1p(daily) - np.log1p(daily.rolling(7, center=True).mean())).dropna()
        if len(excess) < 14:
            return None
        days = excess.groupby(excess.index.day_of_week)
        means, freedom = days.transform("mean"), (days.ngroups - 1, len(excess) - days.ngroups)
        between, within = ((means - excess.mean()) ** 2).sum(), ((excess - means) ** 2).sum()
        ratio = float(np.exp(np.ptp(days.mean())))
        beyond_chance = between * freedom[1] > within * freedom[0] * fdtri(*freedom, 0.999)
        return ratio if ratio > 1.3 and beyond_chance else None


def as_reports(series: pd.Series, kind: Kind = "daily", *, counts: bool = True) -> Reports:
    """Settle a series indexed by date. With ``counts=False`` the values are taken as they are."""
    kind = choose("kind", kind, ["daily", "cumulative", "weekly"])
    if not isinstance(series, pd.Series):
        raise InputError("the counts must be one pandas series. Of a table, choose a column: frame['cases'].")
    if not isinstance(series.index, pd.DatetimeIndex) or series.index.hasnans:
        raise InputError(
            "the series needs dates as its index. Use frame.set_index('date'), with parsed dates."
        )
    series = series.astype(float).set_axis(series.index.tz_localize(None).normalize()).sort_index()
    if series.index.has_duplicates:
        raise InputError(
            f"{series.index[series.index.duplicated()][0]:%Y-%m-%d} appears twice. Keep one row."
        )
    if np.isinf(series).any():
        raise InputError(f"the value on {np.isinf(series).idxmax():%Y-%m-%d} is infinite. Correct it.")
    values = series.dropna()
    gaps = values.index.to_series().diff().dt.days
    if len(values) < 3:
        raise InputError(f"there are {len(values)} values. A fit needs at least 3.")
    if kind == "daily" and gaps.min() >= 7:
        raise InputError(
            "the dates are a week or more apart. If the counts are weekly, set kind to 'weekly'."
        )
    if kind == "weekly" and gaps.min() < 7:
        raise InputError(
            f"{gaps.idxmin():%Y-%m-%d} is less than a week after the date before. Check the kind."
        )
    total = values.iloc[-1] if kind == "cumulative" else values.sum()
    if kind == "cumulative":
        frame = pd.DataFrame({"count": values.diff(), "days": gaps}).iloc[1:]
    else:
        frame = pd.DataFrame({"count": values, "days": 7 if kind == "weekly" else 1})
    log: list[tuple[pd.Timestamp, float, str]] = []
    if counts:
        frame = _settle(frame, log)
    corrections = pd.DataFrame(sorted(log), columns=["date", "value", "rule"])
    return Reports(frame.astype({"days": int}), corrections, float(total), values.index[-1])


def scattered(means: Array, dispersion: float, random: np.random.Generator) -> Array:
    """Negative binomial counts, with the variance ``mean + dispersion · mean²``."""
    factors = random.gamma(1 / dispersion, dispersion, np.shape(means)) if dispersion else 1.0
    return random.poisson(means * factors)


def _settle(frame: pd.DataFrame, log: list[tuple[pd.Timestamp, float, str]]) -> pd.DataFrame:
    def set_aside(frame: pd.DataFrame, bad: pd.Series, rule: str) -> pd.DataFrame:
        log.extend((date, count, rule) for date, count in frame["count"][bad].items())
        return frame[~bad]

    frame = set_aside(frame, frame["count"] < 0, "a negative correction: the day counts as missing")
    if not frame["count"].any():
        raise InputError("there is no case in it, so there is no Rt to estimate. Check the column.")
    frame = _pool_zeros(frame.loc[(frame["count"] > 0).idxmax() :], log)
    rates = frame["count"] / frame["days"]
    before = rates.shift(1).rolling(7, min_periods=3).quantile(0.75)
    after = rates[::-1].shift(1).rolling(7, min_periods=3).quantile(0.75)[::-1]
    level = np.fmax(before, after).where(frame["days"].lt(7) | after.notna())
    spike = rates > _SPIKE * (level + 5)
    return set_aside(
        frame, spike, f"a backlog, over {_SPIKE} times the level around it: the day counts as missing"
    )


def _pool_zeros(frame: pd.DataFrame, log: list[tuple[pd.Timestamp, float, str]]) -> pd.DataFrame:
    """Zeros that the level before them rules out are days without a report, made up by the next one."""
    kept: list[tuple[pd.Timestamp, float, int]] = []
    run: list[tuple[pd.Timestamp, float, int]] = []

    def implausible() -> bool:
        recent, span = kept[-7:], sum(days for *_, days in run)
        return span * np.median([count / days for _, count, days in recent]) >= _IMPLAUSIBLE and span <= 14

    for date, count, days in frame.itertuples():
        if count == 0:
            run.append((date, count, days))
            continue
        if run and implausible():
            days += sum(own for *_, own in run)
            log.append((date, count, f"follows zeros: it counts as one report for {days} days"))
        else:
            kept += run
        kept, run = [*kept, (date, count, days)], []
    if run and implausible():
        log.extend(
            (date, 0.0, "a zero whose backlog is still to come: the day counts as missing")
            for date, *_ in run
        )
        run = []
    return pd.DataFrame(kept + run, columns=["date", "count", "days"]).set_index("date")

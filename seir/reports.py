"""A series of counts as reports, each over one day or several, with its faults settled by rule.

Public counts have negative corrections, zeros on days without a report, and backlogs released at once. Each
such fault is settled by a fixed rule, and each use of a rule is listed for the user.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError, choose
from lowreg4dvar.optim.space import Array

from .reporting.absent import READINGS, Absent
from .reporting.completeness import Completeness, looks_incomplete

type Kind = Literal["daily", "cumulative", "weekly"]

WEEK = 7
STRAY = 0.01  # cases a day that may be reported with no outbreak behind them
FEWEST = 5  # cases in a week that can say anything about Rt
_IMPLAUSIBLE = 10  # cases that a run of zeros should have had, for it to count as days without a report
_SPIKE = 6  # times the level on either side
_LEAST_DISPERSION = 0.005  # a day's count is never taken to be more exact than about 7%
_LEAST_SHARE = 0.02  # of a count that must have arrived, for it to say anything
_SHORT_OUTBREAK = 4 * WEEK  # days, within which one wave would pass for a swing in the reporting
_LONG_WEEKEND = 4  # days
_PAUSE = 2 * WEEK  # the longest run of zeros that is taken for a pause without a backlog to show for it

type _Log = list[tuple[pd.Timestamp, float, str]]


@dataclass(frozen=True)
class Reports:
    """The counts that are fitted, and the corrections by which they came from the user's series.

    Attributes:
        frame: ``count`` over the ``days`` that end on each date. A day in no report is missing.
        corrections: the ``date``, the ``value`` as given, and what the ``rule`` did with it.
        total: the sum of the series as it was given.
        last: its last date.
        completeness: if the latest counts will still grow.
        imported: by day, the cases that were infected elsewhere. ``frame`` leaves them out.
    """

    frame: pd.DataFrame
    corrections: pd.DataFrame
    total: float
    last: pd.Timestamp
    completeness: Completeness | None = None
    imported: pd.Series | None = field(default=None, repr=False)

    @property
    def first(self) -> pd.Timestamp:
        """The first day that a report covers."""
        return self.frame.index[0] - pd.Timedelta(days=int(self.frame["days"].iloc[0]) - 1)

    @property
    def short(self) -> bool:
        """Whether the cases span so few days that they may be a single quick wave."""
        with_cases = self.frame.index[self.frame["count"] > 0]
        return with_cases.empty or (with_cases[-1] - self.first).days < _SHORT_OUTBREAK

    @cached_property
    def shares(self) -> Array:
        """The share of each report that is expected to have arrived."""
        if self.completeness is None:
            return np.ones(len(self.frame))
        return self.completeness.on(self.frame.index)

    def by_day(self, values: Array, dates: pd.DatetimeIndex) -> Array:
        """Spread a value for each report evenly over its days. A date in no report has NaN."""
        spans = self.frame["days"].to_numpy()
        return pd.Series(np.repeat(values / spans, spans), _covered(self.frame)).reindex(dates).to_numpy()

    def since(self, day: pd.Timestamp) -> Self:
        """Return the reports that end on this day or later."""
        return replace(self, frame=self.frame[day:])

    def warnings(self) -> list[str]:
        """Return a warning if the last days look incomplete, and nothing allows for that."""
        single = self.frame.loc[self.frame["days"] == 1, "count"]
        if self.completeness or single.empty or single.index[-1] < self.frame.index[-1]:
            return []
        return list(filter(None, [looks_incomplete(single)]))

    def dispersion(self, factors: Array | float = 1.0) -> float:
        """Estimate φ in ``variance = mean + φ · mean² / days``, from each report's neighbours.

        Args:
            factors: by which each report is known to be high or low, as on its weekday.
        """
        days = self.frame["days"]
        rates = self.frame["count"] / days / self.shares / factors
        level = rates.rolling(7 if days.median() < 3 else 3, center=True, min_periods=1).mean()
        rough = (rates - (rates.shift(1) + rates.shift(-1)) / 2) ** 2 / 1.5
        excess = ((rough * days - level) / level**2)[level >= 2].dropna()
        if len(excess) < 5:
            return 0.3  # too few to tell, so as rough as daily reports usually are
        return max(float(np.average(excess, weights=np.minimum(level[excess.index], 20))), _LEAST_DISPERSION)


def dated(series: pd.Series, name: str = "the counts") -> pd.Series:
    """Return a series as numbers by calendar day, in order. One that is no such thing is refused."""
    if not isinstance(series, pd.Series):
        raise InputError(f"{name} must be one pandas series. Of a table, choose a column: frame['cases'].")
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
    return series


def as_reports(
    series: pd.Series,
    kind: Kind = "daily",
    *,
    counts: bool = True,
    absent: Absent = "missing",
    completeness: Completeness | None = None,
    imported: pd.Series | None = None,
) -> Reports:
    """Settle a series indexed by date. With ``counts=False`` the values are taken as they are.

    The other arguments are those of ``fit``.
    """
    kind = choose("kind", kind, ["daily", "cumulative", "weekly"])
    absent = choose("absent", absent, READINGS)
    values = dated(series).dropna()
    if len(values) < 3:
        raise InputError(f"there are {len(values)} values. A fit needs at least 3.")
    if kind == "daily" and absent == "missing" and np.diff(values.index).min() >= np.timedelta64(WEEK, "D"):
        raise InputError(
            "the dates are a week or more apart. If the counts are weekly, set kind to 'weekly'. If each "
            "covers the days since the one before, set absent to 'next'."
        )
    total = values.iloc[-1] if kind == "cumulative" else values.sum()
    log: _Log = []
    frame = intervals(values, kind, absent, log)
    if counts:
        frame = _settle(frame, log, backlogs=completeness is None)
    if completeness:
        completeness = replace(completeness, as_of=completeness.as_of or values.index[-1])
        early = completeness.on(frame.index) < _LEAST_SHARE
        frame = _set_aside(frame, early, "hardly any of its reports can have come: it counts as missing", log)
    if frame.empty:
        raise InputError("no report is left to fit. Give a longer series.")
    if imported is not None:
        frame, imported = _less_imported(frame, dated(imported, "imported").dropna(), kind)
    corrections = pd.DataFrame(sorted(log), columns=["date", "value", "rule"])
    return Reports(frame, corrections, float(total), values.index[-1], completeness, imported)


def intervals(values: pd.Series, kind: Kind, absent: Absent, log: _Log) -> pd.DataFrame:
    """Return each report's ``count`` and the ``days`` that it covers. ``values`` has no NaN."""
    unit = WEEK if kind == "weekly" else 1
    gaps = values.index.to_series().diff().dt.days
    if kind == "cumulative":
        return pd.DataFrame({"count": values.diff(), "days": gaps}).iloc[1:].astype({"days": int})
    if absent == "next":
        frame = pd.DataFrame({"count": values, "days": gaps.fillna(unit).astype(int)})
        return _without_open_start(frame, unit, log)
    if kind == "weekly" and gaps.min() < WEEK:
        raise InputError(
            f"{gaps.idxmin():%Y-%m-%d} is less than a week after the date before. Check the kind."
        )
    if absent == "zero":
        if (uneven := gaps % unit > 0).any():
            raise InputError(
                f"{uneven.idxmax():%Y-%m-%d} is no whole number of weeks after the date before. Correct it."
            )
        values = values.asfreq(f"{unit}D", fill_value=0.0)
    return pd.DataFrame({"count": values, "days": unit})


def _covered(frame: pd.DataFrame) -> pd.DatetimeIndex:
    """Return the days of all reports, in order."""
    spans = frame["days"].to_numpy()
    back = np.repeat(np.cumsum(spans), spans) - 1 - np.arange(spans.sum())
    return frame.index.repeat(spans) - pd.to_timedelta(back, unit="D")


def _set_aside(frame: pd.DataFrame, bad: Array, rule: str, log: _Log) -> pd.DataFrame:
    log.extend((date, count, rule) for date, count in frame["count"][bad].items())
    return frame[~bad]


def _without_open_start(frame: pd.DataFrame, unit: int, log: _Log) -> pd.DataFrame:
    """Where the following reports cover several days each, nothing tells how many the first one covers."""
    if len(frame) < 3 or not (frame["days"].iloc[1:4] > unit).all():
        return frame
    first = np.arange(len(frame)) == 0
    return _set_aside(frame, first, "the first report covers an unknown number of days: it is left out", log)


def _less_imported(frame: pd.DataFrame, imported: pd.Series, kind: Kind) -> tuple[pd.DataFrame, pd.Series]:
    """Return the reports of the local cases, and the imported ones by day."""
    if kind == "cumulative":
        imported = imported.diff().iloc[1:]
    spans = frame["days"].to_numpy()
    days = _covered(frame)
    sums = np.add.reduceat(imported.reindex(days, fill_value=0.0).to_numpy(), np.cumsum(spans) - spans)
    if (wrong := (sums < 0) | (sums > frame["count"])).any():
        date = wrong.idxmax()
        raise InputError(
            f"on {date:%Y-%m-%d}, {sums[wrong][0]:g} of {frame['count'][date]:g} cases are imported. The "
            "imported cases are a part of the counts: add them to those, or correct that day."
        )
    return frame.assign(count=frame["count"] - sums), pd.Series(np.repeat(sums / spans, spans), days)


def _settle(frame: pd.DataFrame, log: _Log, *, backlogs: bool) -> pd.DataFrame:
    """Apply the rules for faults. Counts by date of event have no ``backlogs``."""
    frame = _set_aside(frame, frame["count"] < 0, "a negative correction: the day counts as missing", log)
    if not frame["count"].any():
        raise InputError("there is no case in it, so there is no Rt to estimate. Check the column.")
    frame = frame.loc[(frame["count"] > 0).idxmax() :]
    if not backlogs:
        return frame
    unit = frame["days"].max()
    frame = _without_open_start(_pool_zeros(frame, log), unit, log)
    rates = frame["count"] / frame["days"]
    before = rates.shift(1).rolling(7, min_periods=3).quantile(0.75)
    after = rates[::-1].shift(1).rolling(7, min_periods=3).quantile(0.75)[::-1]
    level = np.fmax(before, after).where(frame["days"].lt(7) | after.notna())
    spike = rates > _SPIKE * (level + 5)
    rule = f"a backlog, over {_SPIKE} times the level around it: the day counts as missing"
    return _set_aside(frame, spike, rule, log)


def _pool_zeros(frame: pd.DataFrame, log: _Log) -> pd.DataFrame:
    """Zeros that the level before them rules out are days without a report, made up by the next one."""
    kept: list[tuple[pd.Timestamp, float, int]] = []
    run: list[tuple[pd.Timestamp, float, int]] = []

    def recent() -> list[float]:
        return [count / days for _, count, days in kept[-WEEK:]]

    def is_pause(following: float) -> bool:
        span = sum(days for *_, days in run)
        expected = span * float(np.median(recent()))
        if span > _PAUSE and following < min(np.median(recent()), recent()[-1]) * (
            span / 4 if len(kept) > 1 else 0.25
        ):
            return False
        return expected >= _IMPLAUSIBLE

    for date, count, days in frame.itertuples():
        if count == 0:
            run.append((date, count, days))
            continue
        if run and is_pause(count):
            days += sum(own for *_, own in run)
            log.append((date, count, f"follows zeros: it counts as one report for {days} days"))
        else:
            kept += run
        kept.append((date, count, days))
        run = []
    if run and _awaits_backlog(sum(days for *_, days in run), recent(), max(own for *_, own in kept[-WEEK:])):
        rule = "a zero whose backlog is still to come: the day counts as missing"
        log.extend((date, 0.0, rule) for date, *_ in run)
        run = []
    return pd.DataFrame(kept + run, columns=["date", "count", "days"]).set_index("date")


def _awaits_backlog(span: int, rates: list[float], longest: int) -> bool:
    """Tell whether the zeros that end a series are a pause in the reports, and not the end of an outbreak.

    Args:
        span: the days of those zeros.
        rates: the cases a day in the last reports before them.
        longest: the most days that one of those reports covers.
    """
    level = float(np.median(rates))
    latest = min(level, float(np.mean(rates[-2:])))
    if span < max(longest, _LONG_WEEKEND + 1):
        return span * min(level, 2 * latest) >= _IMPLAUSIBLE
    # An outbreak that ends dwindles first. Reports that stop at a high level have only paused.
    return span <= _PAUSE and min(latest, rates[-1]) >= _IMPLAUSIBLE

"""Late reports: the share of each recent day's count that has arrived, and the error of that share.

Counts by date of onset, test or admission keep growing for days or weeks, so the latest are too low. The
shares are estimated by the chain ladder, through the hazards in reverse time: of the cases that were
reported within d days, the part that came on day d itself. Those are free of the truncation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from lowreg4dvar.inputs.errors import InputError
from lowreg4dvar.optim.space import Array

from ..checks import Day, as_day
from .delays import delay_shares

_WEEK = 7
_WINDOW = 8 * _WEEK  # the latest days of report, from which the hazards come
_POOLING = 30.0  # cases' worth of weight, with which a weekday's hazard leans on that of all weekdays
_USUAL_ERROR = 0.2  # of the log odds, for a given delay and for a table too short to show its own
_LEAST_ERROR = 0.1  # of the log odds, as a few steady weeks do not show that habits never change
_SHORTFALL = 0.35  # in the logarithm of the last days' counts, beyond what a turning outbreak brings
_STEEPER = 0.2  # by which the last day must fall shorter than those before it, as late reports make it
_COMPLETE = 0.99  # a share above this needs no error of its own


@dataclass(frozen=True, eq=False)
class Completeness:
    """How much of a day's count is known after each number of days. Pass it to ``fit`` with the counts.

    Make one with ``from_delay`` or ``from_reports``, or take it from ``read_counts``.

    Attributes:
        shares: a row for each weekday of the event from Monday, and a column for 0, 1, 2, … days after it.
        as_of: the day on which the counts were known; by default their last date.
        common_error: the standard deviation of an error in the log odds of all recent shares together.
        daily_error: the standard deviation of a further error in each day's log odds on its own.
    """

    shares: Array = field(repr=False)
    as_of: pd.Timestamp | None = None
    common_error: float = _USUAL_ERROR
    daily_error: float = _USUAL_ERROR

    @classmethod
    def from_delay(
        cls,
        delay: float | Sequence[float],
        sd: float | None = None,
        *,
        as_of: Day | None = None,
        error: float = _USUAL_ERROR,
    ) -> Self:
        """Take the completeness from a known delay between the date of a case and its report.

        Args:
            delay: the mean of a gamma distribution in days; or the shares of the cases that are reported
                exactly 0, 1, 2, … days late, which add up to 1.
            sd: of that gamma distribution; by default half its mean.
            as_of: the day on which the counts were known; by default their last date.
            error: the standard deviation of the log odds of the shares. 0.2 turns 50% into 45% to 55%.
        """
        if not 0 <= error < np.inf:
            raise InputError(f"the error of the completeness must be 0 or more, not {error!r}.")
        shares = np.tile(np.minimum(np.cumsum(delay_shares(delay, sd)), 1.0), (_WEEK, 1))
        return cls(shares, None if as_of is None else as_day("as_of", as_of), error, error)

    @classmethod
    def from_reports(cls, counts: pd.Series, *, as_of: Day | None = None) -> Self:
        """Estimate the completeness from the last eight weeks of reports.

        Args:
            counts: the cases that each report added, indexed by their date and by the date of the report.
            as_of: leave out later reports; by default the last date of report.
        """
        dates, reported = _dates_of(counts)
        last = reported.max() if as_of is None else as_day("as_of", as_of)
        known = reported <= last
        if reported[known].nunique() < 2:
            raise InputError(
                f"up to {last:%Y-%m-%d} there are fewer than two dates of report, so they show no delay. "
                "Add earlier reports, or give the delay."
            )
        # The first report may be a snapshot of all that came before it, whose delays are unknown.
        window = min(_WINDOW, (last - reported.min()).days)
        triangle = _Triangle(dates[known], reported[known], counts.to_numpy(float)[known], last, window)
        return cls(triangle.shares, last, *triangle.errors())

    @property
    def mean_delay(self) -> float:
        """The mean number of days from the date of a case to its report."""
        return float(np.sum(1 - self.shares.mean(axis=0)))

    def on(self, dates: pd.DatetimeIndex) -> Array:
        """Return the share of each date's final count that had been reported by ``as_of``, from 0 to 1.

        Args:
            dates: the dates of the counts.
        """
        ages = ((self.as_of or dates.max()) - dates).days.to_numpy()
        if (ages < 0).any():
            raise InputError(
                f"there is a count for {dates.max():%Y-%m-%d}, after {self.as_of:%Y-%m-%d}, the day on which "
                "the counts were known. Correct that day, or end the counts on it."
            )
        longest = self.shares.shape[1] - 1
        return np.where(ages > longest, 1.0, self.shares[dates.day_of_week, np.minimum(ages, longest)])

    def odds_root(self, shares: Array) -> sparse.csr_array:
        """Return a square root of the covariance of the errors in some shares' log odds.

        Args:
            shares: the completeness of each count, as ``on`` gives it.

        Returns:
            A sparse matrix with a row for each share, which multiplies standard normal errors. Its first
            column is the error that all incomplete counts have in common, and the others are their own.
        """
        late = np.flatnonzero(shares < _COMPLETE)
        own = np.arange(len(late))
        values = np.repeat([self.common_error, self.daily_error], len(late))
        places = np.tile(late, 2), np.append(0 * own, 1 + own)
        return sparse.csr_array((values, places), (len(shares), 1 + len(late)))


def _dates_of(counts: pd.Series) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    index = counts.index if isinstance(counts, pd.Series) else pd.Index([])
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if len(levels) != 2 or not all(isinstance(own, pd.DatetimeIndex) and not own.hasnans for own in levels):
        raise InputError(
            "the reports need two dates as their index. Use frame.set_index(['date', 'reported'])['cases']."
        )
    dates, reported = (level.tz_localize(None).normalize() for level in levels)
    for bad, problem in [
        (reported < dates, "comes before it"),
        (~np.isfinite(counts.to_numpy(float)), "has no count"),
    ]:
        if bad.any():
            raise InputError(
                f"the report of {reported[bad][0]:%Y-%m-%d} on {dates[bad][0]:%Y-%m-%d} {problem}. Mend it."
            )
    return dates, reported


class _Triangle:
    """The reporting triangle: a row for each day back from the last report, and a column for each delay."""

    def __init__(
        self,
        dates: pd.DatetimeIndex,
        reported: pd.DatetimeIndex,
        counts: Array,
        last: pd.Timestamp,
        window: int,
    ) -> None:
        ages = (last - dates).days.to_numpy()
        delays = (reported - dates).days.to_numpy()
        longest = int(delays[(ages - delays < window) & (counts != 0)].max(initial=0))
        kept = (ages < window + longest) & (delays <= longest)
        self._added = np.zeros((window + longest, longest + 1))
        np.add.at(self._added, (ages[kept], delays[kept]), counts[kept])
        age, delay = np.indices(self._added.shape)
        self._used = (age >= delay) & (age - delay < window) & (delay > 0)
        self._known = np.maximum(self._added.cumsum(axis=1), 0)
        self._weekdays = (last.day_of_week - age[:, 0]) % _WEEK
        self._window = window
        later = np.cumprod(1 - self._hazards()[:, :0:-1], axis=1)[:, ::-1]
        self.shares = np.minimum(np.column_stack([later, np.ones(_WEEK)]), 1.0)

    def _hazards(self) -> Array:
        """By weekday and delay. Few cases lean on the delay's own, times a factor for the report's day."""
        own = np.eye(_WEEK)[self._weekdays].T
        added = own @ (self._added * self._used)
        known = own @ (self._known * self._used)
        pooled = added.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        of_report = np.indices(added.shape).sum(axis=0) % _WEEK
        seen, expected = (np.bincount(of_report.ravel(), part.ravel()) for part in (added, known * pooled))
        factors = (np.maximum(seen, 0) + 5) / (np.maximum(expected, 0) + 5)
        usual = 1 - (1 - np.minimum(pooled, 1)) ** factors[of_report]
        return np.minimum((added + _POOLING * usual) / (known + _POOLING), 1.0)

    def errors(self) -> tuple[float, float]:
        """Return the common and the daily error, from the odds of early and late reports on past days."""
        mean = self.shares.mean(axis=0)
        early = int(np.searchsorted(np.maximum.accumulate(mean), 0.3))
        late = min(early + 2 * _WEEK, len(mean) - 1, self._window // 2)
        days = np.arange(late, min(late + self._window, len(self._known)))
        if late <= early:
            return _USUAL_ERROR, _USUAL_ERROR
        first = self._known[days, early]
        rest = np.maximum(self._known[days, late] - first, 0)
        shares = self.shares[self._weekdays[days]]
        odds = np.log((shares[:, early] + 1e-3) / np.maximum(shares[:, late] - shares[:, early], 1e-3))
        residuals = pd.Series(np.log((first + 0.5) / (rest + 0.5)) - odds)[first + rest > 0]
        chance = pd.Series(1 / (first + 0.5) + 1 / (rest + 0.5))[residuals.index]
        weights = 1 / (chance + _USUAL_ERROR**2)
        weeks = residuals.index // _WEEK
        if weeks.nunique() < 3:
            return float(np.hypot(_USUAL_ERROR, np.sqrt(1 / max(weights.sum(), 1)))), _USUAL_ERROR
        precisions = weights.groupby(weeks).sum()
        means = (weights * residuals).groupby(weeks).sum() / precisions
        within = (residuals - means[weeks].to_numpy()) ** 2 * _WEEK / (_WEEK - 1) - chance
        daily = max(np.average(within, weights=weights**2), 0.0)
        between = np.average(means**2 - (weights**2 * (chance + daily)).groupby(weeks).sum() / precisions**2)
        common = max(between, _LEAST_ERROR**2) + 1 / weights.sum()
        return float(np.sqrt(common)), float(np.sqrt(daily))


def looks_incomplete(counts: pd.Series) -> str | None:
    """Return a warning if the last daily counts fall far short of what the weeks before lead one to expect.

    Each day is set against the same weekday a week earlier, which removes the weekdays and a steady growth.
    """
    daily = counts.asfreq("D")
    before = daily.shift(_WEEK)
    changes = np.log((daily + 0.5) / (before + 0.5))
    earlier = changes.iloc[-4 * _WEEK : -_WEEK].dropna()
    if len(earlier) < _WEEK:
        return None
    usual = min(earlier.median(), earlier.iloc[-_WEEK:].median())
    # The standard deviation of a normal variable, from its differences.
    noise = 0.89 * changes.iloc[-9 * _WEEK : -_WEEK].diff().abs().mean()
    for days in (5, 3, 2, 1):
        both = pd.DataFrame({"now": daily, "before": before}).iloc[-days:].dropna().sum()
        expected = both["before"] * np.exp(usual)
        share = (both["now"] + 0.5) / (expected + 0.5)
        chance = np.sqrt(max(noise**2 * (1 / days + 1 / _WEEK), 2 / (expected + 0.5)))
        steepening = changes.iloc[-1] < changes.iloc[-_WEEK:-days].median() - _STEEPER
        if steepening and -np.log(share) > max(_SHORTFALL, 3 * chance):
            last = f"{days} days have" if days > 1 else "day has"
            return (
                f"The last {last} {share:.0%} of the cases that the weeks before lead one to expect. If "
                "reports are still to come, the latest Rt and any forecast are too low. Then give the dates "
                "of report (--report-date-column) or their delay (--report-delay; in Python, completeness), "
                "or end earlier (--end)."
            )
    return None

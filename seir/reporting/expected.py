"""From a model's daily observation to the reports that are expected of it.

This is the observation operator of an epidemic fit. It delays each day's events, scales them by the weekday
and by the time-varying reporting rate (the *swings*), adds them up into reports, and keeps the share that has
arrived.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, logit

from lowreg4dvar.optim.space import Array

from ..reports import WEEK, Reports
from .delays import spreading
from .weekdays import weekday_factors

SEASON = 12 * WEEK  # days that share their weekdays' factors; offices change their habits over the years


@dataclass(frozen=True)
class Reporting:
    """The observation operator: ``reports = completeness × gather · (weekdays × swings × spread · events)``.

    Its unknowns, the *effects*, are the logarithms of each season's seven weekday factors, those of the
    swings at their knots, and the standardised errors of the completeness. Any of the three may be absent.

    Attributes:
        gather: adds the days up into reports.
        spread: from the day of an event to the day of its report, times the share that is reported.
        odds: the log odds that a case of each report has arrived.
        odds_root: from the errors of the completeness to those log odds.
        swings: the basis, by day, of passing swings in the share that is reported.
        weekdays: for each day, the index of its weekday's factor. It is empty without that effect.
    """

    gather: sparse.csr_array
    spread: sparse.csr_array
    odds: Array
    odds_root: sparse.csr_array
    swings: sparse.csr_array
    weekdays: Array = field(default_factory=lambda: np.zeros(0, dtype=int))

    @classmethod
    def of(cls, reports: Reports, dates: pd.DatetimeIndex, shares: Array | None = None) -> Self:
        """Return the reporting of these consecutive days, with ``shares`` after 0, 1, 2, … days of delay."""
        days = len(dates)
        spans = reports.frame["days"].to_numpy()
        starts = np.append(0, np.cumsum(spans))
        columns = np.arange(starts[-1]) + np.repeat(
            (reports.frame.index - dates[0]).days + 1 - starts[1:], spans
        )
        gather = sparse.csr_array((np.ones(len(columns)), columns, starts), (len(spans), days))
        spread = spreading(np.ones(1) if shares is None else shares, dates, dates)
        root = sparse.csr_array((len(spans), 0))
        if reports.completeness:
            root = reports.completeness.odds_root(reports.shares)
        return cls(gather, spread, logit(reports.shares), root, sparse.csr_array((days, 0)))

    def with_weekdays(self, dates: pd.DatetimeIndex) -> Self:
        """Return the reporting with a factor for each weekday of each season.

        The first season takes the days that are left over.
        """
        seasons = max(round(len(dates) / SEASON), 1)
        season = np.maximum(seasons - 1 - np.arange(len(dates))[::-1] // SEASON, 0)
        return replace(self, weekdays=WEEK * season + dates.day_of_week.to_numpy())

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where the ``weekdays``, the ``swings`` and the ``completeness`` stand among the effects."""
        weekdays = WEEK * (self.weekdays[-1] // WEEK + 1) if self.weekdays.size else 0
        swings = weekdays + self.swings.shape[1]
        return {
            "weekdays": slice(0, weekdays),
            "swings": slice(weekdays, swings),
            "completeness": slice(swings, swings + self.odds_root.shape[1]),
        }

    @property
    def size(self) -> int:
        """The number of the effects."""
        return self.slices["completeness"].stop

    def first_days(self) -> Array:
        """Return the first day that each effect bears on."""
        seasons = np.arange(self.slices["weekdays"].stop) // WEEK
        weekdays = np.searchsorted(self.weekdays // WEEK, seasons)
        ends = self.gather.indices[self.gather.indptr[1:] - 1]
        return np.concatenate([weekdays, first_rows(self.swings), ends[first_rows(self.odds_root)]])

    def weekday_table(self, effects: Array) -> Array:
        """Return the factors, with a row for each season."""
        return weekday_factors(effects[self.slices["weekdays"]].reshape(-1, WEEK))

    def factors(self, effects: Array) -> Array:
        """Return each day's product of the weekday's factor and the swing."""
        swings = np.exp(self.swings @ effects[self.slices["swings"]])
        return swings * self.weekday_table(effects).ravel()[self.weekdays] if self.weekdays.size else swings

    def completeness(self, effects: Array) -> Array:
        """Return the share of each report that has arrived."""
        return expit(self.odds + self.odds_root @ effects[self.slices["completeness"]])

    def daily(self, observed: Array, effects: Array) -> Array:
        """Return each day's expected count, once all its reports have arrived."""
        return self.factors(effects) * (self.spread @ observed)

    def matrix(self, factors: Array, completeness: Array) -> sparse.csr_array:
        """Return the linear map from the daily observation to the reports."""
        return scaled(self.gather, completeness, factors) @ self.spread

    def log_jacobians(self, observed: Array, effects: Array, means: Array) -> list[sparse.csr_array]:
        """Differentiate the logarithms of the expected reports in the effects, and in the observation."""
        factors = self.factors(effects)
        completeness = self.completeness(effects)
        parts = scaled(self.gather, completeness / means, factors * (self.spread @ observed))
        blocks = [parts @ self._weekday_slopes(effects), parts @ self.swings]
        blocks.append(scaled(self.odds_root, 1 - completeness))
        return [sparse.hstack(blocks, format="csr"), self.matrix(factors, completeness / means)]

    def _weekday_slopes(self, effects: Array) -> sparse.csr_array:
        """Differentiate the logarithm of each day's factor. A season's factors keep their mean of 1."""
        days = self.spread.shape[0]
        if not self.weekdays.size:
            return sparse.csr_array((days, 0))
        season, weekday = np.divmod(self.weekdays, WEEK)
        slopes = np.eye(WEEK)[weekday] - self.weekday_table(effects)[season] / WEEK
        columns = WEEK * season[:, None] + np.arange(WEEK)
        shape = days, self.slices["weekdays"].stop
        return sparse.csr_array((slopes.ravel(), columns.ravel(), WEEK * np.arange(days + 1)), shape)


def scaled(matrix: sparse.csr_array, rows: Array, columns: Array | None = None) -> sparse.csr_array:
    """Return a matrix with each row multiplied by a number, and each column too."""
    data = matrix.data * np.repeat(rows, np.diff(matrix.indptr))
    if columns is not None:
        data *= columns[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def first_rows(matrix: sparse.csr_array) -> Array:
    """Return the first row in which each column has an entry, or the last row if it has none."""
    first = np.full(matrix.shape[1], matrix.shape[0] - 1)
    entries = matrix.tocoo()
    np.minimum.at(first, entries.col, entries.row)
    return first

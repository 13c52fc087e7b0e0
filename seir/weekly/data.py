"""A series of reports, cut into the weeks of a cycle."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lowreg4dvar.optim.space import Array

from ..reporting.expected import Reporting
from ..reporting.weekdays import observed_factors
from ..reports import WEEK, Reports


@dataclass(frozen=True)
class WeeklyReports:
    """Reports on whole weeks, of which the last ends with the series.

    Attributes:
        weekdays: whether to allow for each weekday's factor. The published cycle does not.
    """

    reports: Reports
    weekdays: bool

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        weeks = (self.reports.last - self.reports.first).days // WEEK + 1
        return pd.date_range(end=self.reports.last, periods=WEEK * weeks, name="date")

    @cached_property
    def factors(self) -> Array:
        """The factor of each date's weekday."""
        return observed_factors(self.reports, self.dates) if self.weekdays else np.ones(len(self.dates))

    @cached_property
    def _reporting(self) -> Reporting:
        return Reporting.of(self.reports, self.dates)

    def dispersion(self) -> float:
        """Return the reports' dispersion about their weekdays' pattern."""
        return self.reports.dispersion(self._reporting.gather @ self.factors / self.reports.frame["days"])

    def shapes(self, dispersion: float) -> Array:
        """Return each report's negative binomial shape. The error of its completeness adds to its noise."""
        spans = self.reports.frame["days"].to_numpy()
        late = self.reports.completeness
        error = late.daily_error * (1 - self.reports.shares) if late else 0.0
        return spans / (dispersion + spans * error**2)

    def by_week(self, errors: Array, common_error: float = 0.0) -> dict[pd.Timestamp, Array]:
        """Return ``WeekCost.data`` by each week's first day. Weeks share a report that spans them.

        Args:
            errors: each report's variance, or its negative binomial shape.
            common_error: of the completeness, in its standard deviations.
        """
        reporting = self._reporting
        effects = common_error * (np.arange(reporting.size) == 0)
        matrix = reporting.matrix(self.factors, reporting.completeness(effects))
        data = np.zeros((len(self.dates) // WEEK, WEEK, WEEK + 2))
        data[..., WEEK + 1] = 1.0
        filled = np.zeros(len(data), dtype=int)
        for index, (value, error) in enumerate(zip(self.reports.frame["count"], errors, strict=True)):
            entries = slice(*matrix.indptr[index : index + 2])
            weights = matrix.data[entries]
            weeks, days = np.divmod(matrix.indices[entries], WEEK)
            for week in set(weeks):
                own = weeks == week
                share = weights[own].sum() / weights.sum()
                row = data[week, filled[week]]
                row[days[own]] = weights[own]
                row[WEEK:] = share * value, share * error
                filled[week] += 1
        return dict(zip(self.dates[::WEEK], data, strict=True))

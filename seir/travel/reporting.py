"""From what happens in the model to what is reported: the shared model of reporting, for each region."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from lowreg4dvar.assim.counts import CountMisfit
from lowreg4dvar.assim.misfit import Misfit
from lowreg4dvar.inputs.errors import InputError, choose, located
from lowreg4dvar.optim.space import Array

from ..checks import require_count
from ..reporting.absent import READINGS, Absent
from ..reporting.completeness import Completeness
from ..reporting.delays import spreading
from ..reporting.expected import Reporting
from ..reporting.weekdays import observed_factors
from ..reports import STRAY, Reports, intervals
from .network import Network

type Lag = int | Sequence[float] | Array
type ByRegion[T] = T | Mapping[str, T]

_LEAST_DISPERSION = 1e-3


def delays(lag: Lag) -> Array:
    """Return the shares of events that are reported after 0, 1, 2… days."""
    if np.ndim(lag) == 0:
        require_count("lag", lag, 0)
        return np.append(np.zeros(np.asarray(lag)), 1.0)
    shares = np.array(lag, dtype=float)
    if not (shares.ndim == 1 and np.all(shares >= 0) and abs(shares.sum() - 1) < 1e-6):
        raise InputError("the lag's shares must be 0 or more and add up to 1. Divide them by their sum.")
    return np.trim_zeros(shares, "b")


class NetworkReporting:
    """The linear map from the model's observation, by day and region, to the reports by date and region.

    Attributes:
        counts: the reports, each on its last date; NaN is missing.
        spans: the days that each covers.
        errors: the relative error of each one's completeness.
        factors: of the weekday, by date and region.
        notes: on the reports that are left out.
    """

    def __init__(
        self,
        counts: pd.DataFrame,
        shares: Array,
        happened: pd.DatetimeIndex,
        *,
        weekday: bool,
        absent: ByRegion[Absent],
        completeness: ByRegion[Completeness] | None,
    ) -> None:
        dates = counts.index
        self.counts = counts.copy()
        self.spans = np.ones(counts.shape)
        self.errors = np.zeros(counts.shape)
        self.factors = np.ones(counts.shape)
        self.notes: list[str] = []
        delay = spreading(shares, dates, happened)
        blocks = []
        for column, (region, series) in enumerate(counts.items()):
            reading = absent.get(region, "missing") if isinstance(absent, Mapping) else absent
            late = completeness.get(region) if isinstance(completeness, Mapping) else completeness
            late = late and replace(late, as_of=late.as_of or dates[-1])
            blocks.append(
                self._region(column, series, weekday, choose("absent", reading, READINGS), late) @ delay
            )
        self._matrix = sparse.csr_array(sparse.block_diag(blocks))

    def _region(
        self, column: int, series: pd.Series, weekday: bool, absent: Absent, late: Completeness | None
    ) -> sparse.csr_array:
        """Note one region's reports, and return the map from its days to them."""
        dates = series.index
        values = series.dropna()
        if values.empty:
            return sparse.eye_array(len(dates), format="csr")
        log: list[tuple[pd.Timestamp, float, str]] = []
        frame = intervals(values, "daily", absent, log)
        self.notes += [f"{series.name} on {date:%Y-%m-%d}: {rule}." for date, _, rule in log]
        reports = Reports(frame, pd.DataFrame(), float(values.sum()), dates[-1], late)
        if weekday:
            self.factors[:, column] = observed_factors(reports, dates)
        rows = dates.get_indexer(frame.index)
        self.counts.iloc[:, column] = frame["count"].reindex(dates)
        self.spans[rows, column] = frame["days"]
        if late:
            self.errors[rows, column] = np.hypot(late.common_error, late.daily_error) * (1 - reports.shares)
        own = Reporting.of(reports, dates).matrix(self.factors[:, column], reports.shares)
        unreported = self.counts.iloc[:, column].isna().to_numpy() * self.factors[:, column]
        return sparse.eye_array(len(dates), format="csc")[:, rows] @ own + sparse.diags_array(unreported)

    def __call__(self, observed: Array) -> Array:
        """Return the expected reports. Axes after the day and the region are kept."""
        return _by_region(self._matrix, observed)

    def transposed(self, sources: Array) -> Array:
        """Turn a derivative in the reports into one in the observation."""
        return _by_region(self._matrix.T, sources)


def _by_region(matrix: Any, values: Array) -> Array:
    days, regions, *others = values.shape
    product = matrix @ values.swapaxes(0, 1).reshape(regions * days, -1)
    return np.ascontiguousarray(product.reshape(regions, -1, *others).swapaxes(0, 1))


def aligned(network: Network, frame: Any, name: str) -> pd.DataFrame:
    """Return a frame with a row for every date in its span and a column for every region.

    Cells that the given frame lacks are NaN.
    """
    with located(name):
        if not (isinstance(frame, pd.DataFrame) and isinstance(frame.index, pd.DatetimeIndex)):
            raise InputError("give a frame with dates as its index and a column for each region.")
        network.locate(frame.columns)
        dates = frame.index.tz_localize(None).normalize()
        if dates.has_duplicates or dates.hasnans:
            raise InputError("a date is missing or appears twice. Keep one row for each date.")
        try:
            frame = frame.astype(float).set_axis(dates)
        except (TypeError, ValueError) as error:
            raise InputError(f"holds something other than numbers ({error}). Correct it.") from None
        if not frame.notna().any(axis=None):
            raise InputError("holds no value. Check the dates.")
        refuse(frame, (frame < 0) | np.isinf(frame), "Correct it, or make it NaN to leave it out.")
    return frame.reindex(pd.date_range(dates.min(), dates.max(), name="date"), columns=network.regions)


def refuse(frame: pd.DataFrame, bad: Any, remedy: str) -> None:
    """Raise an ``InputError`` for the first of the cells that are ``bad``, if there is one."""
    for row, column in np.argwhere(np.asarray(bad))[:1]:
        date = frame.index[row]
        region = frame.columns[column]
        raise InputError(f"{region} has {frame.iat[row, column]:g} on {date:%Y-%m-%d}. {remedy}")


@dataclass(frozen=True)
class NetworkMisfit:
    """The core's misfit of reports by date and region: Gaussian with a variance, or negative binomial.

    Attributes:
        dispersion: φ in ``variance = mean + φ · mean²``, where no variance is given.
    """

    reporting: NetworkReporting
    variance: Array | None
    dispersion: float

    @cached_property
    def _seen(self) -> Array:
        return self.reporting.counts.notna().to_numpy()

    @cached_property
    def _counts(self) -> CountMisfit:
        """The error of a report's completeness adds to its dispersion, and so lowers its exposure."""
        spans = self.reporting.spans[self._seen]
        exposure = spans / (1 + spans * self.reporting.errors[self._seen] ** 2 / self.dispersion)
        return CountMisfit(self.reporting.counts.to_numpy()[self._seen], self.dispersion, exposure)

    def __call__(self, mean: Array) -> tuple[float, Array, Array, Array]:
        """Return half the deviance, and by report its slope, its curvature and its expected curvature."""
        seen = self._seen
        parts = np.zeros((3, *mean.shape))
        if self.variance is None:
            misfit = self._counts.at(mean[seen] + STRAY)
            parts[:, seen] = misfit.sources, misfit.curvature, misfit.information
            return misfit.value, parts[0], parts[1], parts[2]
        squares = Misfit(self._counts.values, 1 / self.variance[seen]).at(mean[seen])
        parts[:, seen] = squares.sources, squares.curvature, squares.curvature
        return squares.value, parts[0], parts[1], parts[2]

    def likeliest(self, mean: Array) -> Self:
        """Return the misfit with the dispersion that suits these means best."""
        dispersion = self._counts.likeliest(mean[self._seen] + STRAY).dispersion
        return replace(self, dispersion=max(dispersion, _LEAST_DISPERSION))

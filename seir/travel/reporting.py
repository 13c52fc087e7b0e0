"""From what happens in the model to what is reported: the lag, and the reports' errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError, located
from lowreg4dvar.optim.space import Array

from ..checks import require_count
from ..reports import STRAY
from .network import Network

type Lag = int | Sequence[float] | Array

_DISPERSIONS = np.geomspace(1e-3, 30, 109)  # a tenth apart


def delays(lag: Lag) -> Array:
    """The shares that are reported after 0, 1, 2… days."""
    if np.ndim(lag) == 0:
        require_count("lag", lag, 0)
        return np.append(np.zeros(np.asarray(lag)), 1.0)
    shares = np.array(lag, dtype=float)
    if not (shares.ndim == 1 and np.all(shares >= 0) and abs(shares.sum() - 1) < 1e-6):
        raise InputError("the lag's shares must be 0 or more and add up to 1. Divide them by their sum.")
    return np.trim_zeros(shares, "b")


def delay_matrix(shares: Array, reported: pd.DatetimeIndex, happened: pd.DatetimeIndex) -> Array:
    """Takes a series by the day that it happened to one by the day of report."""
    gaps = np.subtract.outer(reported.to_numpy(), happened.to_numpy()) // np.timedelta64(1, "D")
    return np.where((gaps >= 0) & (gaps < len(shares)), shares.take(gaps, mode="clip"), 0.0)


def aligned(network: Network, frame: Any, name: str) -> pd.DataFrame:
    """A frame with a row for every date in its span and a column for every region, NaN where it had none."""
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
    """Raise for the first of the cells that are ``bad``, if there is one."""
    for row, column in np.argwhere(np.asarray(bad))[:1]:
        date, region = frame.index[row], frame.columns[column]
        raise InputError(f"{region} has {frame.iat[row, column]:g} on {date:%Y-%m-%d}. {remedy}")


@dataclass(frozen=True)
class Misfit:
    """Of reports by date and region, where NaN is missing: Gaussian with a variance, or negative binomial.

    Attributes:
        dispersion: φ in ``variance = mean + φ · mean²``, where no variance is given.
    """

    values: Array
    variance: Array | None
    dispersion: float

    def __call__(self, mean: Array) -> tuple[float, Array, Array, Array]:
        """Half the deviance; and by report its slope, its curvature, and the curvature's expectation."""
        seen, values = ~np.isnan(self.values), np.nan_to_num(self.values)
        if self.variance is not None:
            information = curvature = np.where(seen, 1 / self.variance, 0)
            terms = information * (mean - values) ** 2 / 2
        else:
            mean, shape = mean + STRAY, 1 / self.dispersion
            information = seen / (mean + mean**2 / shape)
            curvature = seen * (values / mean**2 - (values + shape) / (mean + shape) ** 2)
            terms = (values + shape) * np.log1p((mean - values) / (values + shape))
            terms -= values * np.log(mean / np.where(values > 0, values, 1))
        return float(terms[seen].sum()), information * (mean - values), curvature, information

    def likeliest_dispersion(self, mean: Array) -> float:
        from scipy.special import gammaln

        seen, shape = ~np.isnan(self.values), 1 / _DISPERSIONS[:, None]
        values, mean = self.values[seen], mean[seen] + STRAY
        terms = gammaln(values + shape) - gammaln(shape) + shape * np.log(shape)
        return float(_DISPERSIONS[(terms - (values + shape) * np.log(mean + shape)).sum(axis=1).argmax()])

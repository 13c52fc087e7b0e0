"""From the posterior of the state to a 95% band for what a sensor would read.

A reading is the state's value plus the sensor's offset, its drift and its noise. The posterior gives the
variance of the first. This module adds the others, which differ between a sensor that was fitted and one that
was not.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...assim.blocks.sensor_error import SensorErrors
from ...assim.problem import NOISE
from ...assim.schedule import Schedule
from ...assim.tune import Tuning
from ...optim.space import Array
from ...outputs.criteria import BAND
from ..inversion.problem import Inversion
from .smoothed import Smoothed

# Without a model error, at most so many readings get an exact variance, as sixteen take one adjoint sweep.
_EXACT_READINGS = 256
# The fewest and the most times at which one sensor's variance is exact, where the rest are interpolated.
_TIMES = (3, 32)


@dataclass(frozen=True)
class ReadingErrors:
    """The errors that a reading has beside that of the estimated state.

    The posterior holds the offset and the drift of each sensor that was fitted. Of any other sensor's, only
    the prior is known.

    Attributes:
        fitted: the numbers of the sensors that were fitted.
        unseen_variance: that of another sensor's offset and drift: the mean of the fitted sensors' priors.
        stated_factor: by which the problem's sigmas exceed those that its readings came with.
        chosen_factor: that on the problem's sigmas, if the noise was ``"auto"``.
        typical_sigma: the noise of a new sensor: the median of the fitted readings'.
        band_factor: widens the band of a sensor that was not fitted.
    """

    fitted: Array
    unseen_variance: float
    stated_factor: float
    chosen_factor: float
    typical_sigma: float
    band_factor: float

    @classmethod
    def of(cls, inversion: Inversion, tuning: Tuning) -> Self:
        """Return the errors of a problem whose hyperparameters have been chosen."""
        readings = inversion.readings
        scales = inversion.errors.scales
        used = readings.frame["used"].to_numpy()
        fitted = np.unique(readings.sensor_index[used])
        blocks = [block for block in tuning.problem.control if isinstance(block, SensorErrors)]
        chosen = tuning.chosen.get(NOISE, 1.0)
        return cls(
            fitted,
            float(sum(np.mean(block.prior.sd(fitted) ** 2) for block in blocks)),
            scales.noise if scales else 1.0,
            chosen,
            chosen * float(readings.frame["sigma"][used].median()),
            scales.bands if scales else 1.0,
        )

    def without_noise(self, sd: Array, sensors: Array | int) -> Array:
        """Return the standard deviation of what these sensors read, without their noise.

        Args:
            sd: the posterior standard deviation of each estimate.
            sensors: each reading's sensor by number; -1 for a new one.
        """
        unseen = self.band_factor * np.sqrt(sd**2 + self.unseen_variance)
        return np.where(np.isin(sensors, self.fitted), sd, unseen)

    def band(
        self, estimate: Array, sd: Array, sensors: Array | int = -1, sigma: Array | None = None
    ) -> dict[str, Array]:
        """Return the ends ``lower`` and ``upper`` of the 95% band for readings, by default of a new sensor.

        Args:
            sd: the posterior standard deviation of the estimate.
            sigma: of each reading's noise; NaN where it is not known.
        """
        noise = self.typical_sigma if sigma is None else np.where(np.isnan(sigma), self.typical_sigma, sigma)
        noise = noise * np.where(np.isin(sensors, self.fitted), 1.0, self.band_factor)
        half_width = BAND * np.hypot(self.without_noise(sd, sensors), noise)
        return {"lower": estimate - half_width, "upper": estimate + half_width}


def sd_at_fitted(smoothed: Smoothed, inversion: Inversion) -> Array:
    """Return the posterior standard deviation of each fitted reading, and NaN for the other readings.

    It is for a problem without a model error or a drift. For many readings with independent errors, the
    variances are the diagonal of the hat matrix, which the low-rank posterior gives with no PDE solve.
    """
    used = smoothed.solution.problem.misfit.used
    errors = inversion.errors
    independent = errors.correlation_time is None and errors.measure == "counting"
    if used.sum() <= _EXACT_READINGS or not (independent and smoothed.solution.laplace.complete):
        return sd_at_readings(smoothed, smoothed.schedule, used)
    sd = np.full(len(used), np.nan)
    sd[used] = smoothed.fitted_sd()
    return sd


def sd_at_readings(smoothed: Smoothed, schedule: Schedule, wanted: Array) -> Array:
    """Return the posterior standard deviation of the readings that a mask marks, and NaN for the others.

    With a model error or a drift, one pass of the smoother gives them all. Without, each takes a share of a
    sweep, but the variance is smooth in time. So it is found at a few of each sensor's times, which crowd
    toward its first, and interpolated between them.
    """
    sd = np.full(len(schedule), np.nan)
    rows = np.flatnonzero(wanted)
    if not rows.size:
        return sd
    if smoothed.solution.problem.control.renews or len(rows) <= _EXACT_READINGS:
        sd[rows] = smoothed.sd(schedule.select(rows))
        return sd
    rows = rows[np.lexsort((schedule.positions[rows], schedule.sites[rows]))]
    records = np.split(rows, np.flatnonzero(np.diff(schedule.sites[rows])) + 1)
    count = int(np.clip(_EXACT_READINGS // len(records), *_TIMES))
    knots = [own[np.unique(np.geomspace(1, len(own), count).round().astype(int)) - 1] for own in records]
    exact = np.concatenate(knots)
    sd[exact] = np.maximum(smoothed.sd(schedule.select(exact)), np.finfo(float).tiny)
    ages = np.log1p(schedule.positions)
    for own, known in zip(records, knots, strict=True):
        sd[own] = np.exp(np.interp(ages[own], ages[known], np.log(sd[known])))
    return sd

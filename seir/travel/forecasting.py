"""Forecasts of a fitted network by stochastic ensembles (Castro et al. 2021, §4)."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lowreg4dvar.assim.counts import draw_counts
from lowreg4dvar.optim.space import Array

from ..checks import require_count
from ..forecasting import Forecast
from ..posterior import Gaussian, sample
from ..reporting.delays import spreading
from ..reports import STRAY, WEEK
from .estimate import NetworkFit
from .mobility import Mobility
from .simulation import Run, integrate_rows
from .stages import NetworkStepper

_CORRECTIONS = 4


@dataclass(frozen=True)
class NetworkForecast:
    """A network's forecast. ``forecast[region]`` is a ``seir.Forecast``, and so is their sum, ``total``.

    Attributes:
        reports: by date of report, region and member.
        run: the members' compartments, from the fit's start.
    """

    fit: NetworkFit
    dates: pd.DatetimeIndex = field(repr=False)
    reports: Array = field(repr=False)
    run: Run = field(repr=False)

    def __getitem__(self, region: str) -> Forecast:
        return self._of(self.fit.network.locate([region]))

    @property
    def total(self) -> Forecast:
        """The forecast of the sum over all regions."""
        return self._of(slice(None))

    def daily(self) -> pd.DataFrame:
        """Return the median report and its 95% band, by date and region."""
        levels = np.quantile(self.reports, [0.5, 0.025, 0.975], axis=2).reshape(3, -1)
        index = pd.MultiIndex.from_product([self.dates, self.fit.network.regions])
        return pd.DataFrame(levels.T, index, ["median", "lower", "upper"])

    def _of(self, regions: Array | slice) -> Forecast:
        ahead = slice(-len(self.dates), None)
        means = self.run.values[ahead, regions, :, :-1].sum(axis=1).mean(axis=1)
        return Forecast(
            pd.DataFrame(self.reports[:, regions].sum(axis=1), self.dates),
            pd.DataFrame(means, self.run.dates[ahead], list(self.fit.network.model.compartments)),
            float(np.nansum(self.fit.counts.to_numpy()[:, regions])),
        )


def forecast(
    fit: NetworkFit, days: int = 15, *, members: int = 80, mobility: Mobility | None = None, seed: int = 0
) -> NetworkForecast:
    """Forecast each region's reports for the days after a fit, with its parameters unchanged.

    Each member is a draw from the Laplace posterior, within the bounds. It crosses the fitted window
    deterministically, and goes on with random flows and travel. Negative binomial errors go on too.

    Args:
        fit: the result of ``travel.fit``.
        days: how far ahead to forecast.
        members: the size of the ensemble.
        mobility: another than the fit's, for a scenario. It must cover the fitted days too.
        seed: of the random draws.
    """
    require_count("days", days, 1)
    require_count("members", members, 2)
    random = np.random.default_rng(seed)
    unknowns = fit._cost.unknowns
    past = fit._cost.stepper.dates
    network = replace(fit.network, mobility=mobility or fit.network.mobility)
    stepper = NetworkStepper(network, pd.date_range(past[0], periods=len(past) + days, name="date"))
    run = integrate_rows(stepper, unknowns.rows(_draws(fit, members, random)), random, len(past))
    dates = pd.date_range(fit.counts.index[-1], periods=days + 1, name="date")[1:]
    reports = np.tensordot(spreading(fit.lag, dates, stepper.dates).toarray(), run.values[..., -1], 1)
    last_week = fit._cost.reporting.factors[-WEEK:]
    reports *= last_week[np.arange(days) % len(last_week), :, None]
    if fit.dispersion:
        reports = draw_counts(reports + STRAY, fit.dispersion, random)
    return NetworkForecast(fit, dates, reports, run)


def _draws(fit: NetworkFit, members: int, random: np.random.Generator) -> Array:
    """Return draws from the Laplace posterior, corrected for the curvature of the posterior's valley.

    The values that fit the reports lie along a curve, which a Gaussian's draws leave. Gauss-Newton steps
    move each draw until its reports are those that the linearised model gave it.
    """
    point = fit._point
    box = fit._cost.unknowns.box
    covariance = fit.covariance.to_numpy()
    straight = sample(Gaussian(point.x, covariance), box, members, random)
    wanted = point.jacobian @ (straight - point.x).T
    draws = straight.copy()
    gaps = point.changes(straight) - wanted
    for _ in range(_CORRECTIONS):
        bends = gaps - point.jacobian @ (draws - straight).T
        trials = box.project(straight - bends.T @ point.jacobian @ covariance)
        left = point.changes(trials) - wanted
        better = np.linalg.norm(left, axis=0) < np.linalg.norm(gaps, axis=0)
        draws[better] = trials[better]
        gaps[:, better] = left[:, better]
    return draws

"""Excess mortality by a seasonal ARIMA model, and the infections that it implies."""

import warnings
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError, choose, require_above
from lowreg4dvar.outputs.criteria import BAND

from .reports import WEEK, Kind, as_reports

SEASON = 52
_SEASONAL = (1, 1, 0, SEASON)  # (P, D, Q, s), as in Castro (2025), section 5.2.5
_ORDERS = list(product(range(3), [1], range(3)))
_HOLD_OUT = 26  # weeks: the 182 days on which Castro (2025) checks the forecast


@dataclass(frozen=True)
class Excess:
    """Deaths above what earlier years predict.

    Attributes:
        weeks: by each week's last day, the ``observed`` deaths; and from the start on, the ``expected``
            ones with their 95% band, and the ``excess``.
        total: the excess from the start to the end, a last part of a week counted by its days.
        interval: its 95% interval, from the forecast's correlated errors, with the coefficients taken as
            known.
        order: (p, d, q). The seasonal order is (1, 1, 0, 52).
        aic: of each order that was tried.
        residuals: of the one-week-ahead predictions before the start.
        diagnostics: the residuals' ``sd`` and the p-values of the Ljung-Box and Jarque-Bera tests; and, for
            the last 26 weeks before the start, forecast without them, the relative error and the band's
            coverage.
        converged: whether the search for the model's coefficients converged.
    """

    weeks: pd.DataFrame
    total: float
    interval: tuple[float, float]
    order: tuple[int, int, int]
    aic: dict[tuple[int, int, int], float]
    residuals: pd.Series
    diagnostics: dict[str, float]
    converged: bool

    def daily(self, deaths: pd.Series) -> pd.Series:
        """Return each day's excess deaths: its count minus a seventh of what its week expects.

        Args:
            deaths: the daily deaths from all causes, indexed by date, whose weekly sums were fitted.
        """
        expected = self.weeks["expected"].dropna()
        days = pd.date_range(expected.index[0] - pd.Timedelta(days=WEEK - 1), expected.index[-1], name="date")
        return deaths.reindex(days) - expected.reindex(days, method="bfill") / WEEK


def excess_mortality(
    deaths: pd.Series,
    start: Any,
    end: Any = None,
    *,
    kind: Kind = "daily",
    order: tuple[int, int, int] | None = None,
) -> Excess:
    """Estimate excess deaths: those above what a seasonal ARIMA model of the earlier years forecasts.

    The model is fitted to the weekly sums of deaths before ``start``, with the seasonal order (1, 1, 0, 52).
    Its forecast is the expected number from then on.

    Args:
        deaths: the deaths from all causes, indexed by date. Three years before ``start`` are needed.
        start: the first day of the period whose excess is wanted, such as an epidemic's. The weeks are
            counted from it.
        end: the last day of the total; by default that of the last whole week.
        kind: ``"daily"`` counts, ``"cumulative"`` ones, or ``"weekly"`` sums dated by their last day.
        order: ARIMA's (p, d, q). By default d is 1, and p and q up to 2 are chosen by the least AIC.

    Returns:
        An ``Excess``, with the observed and the expected deaths of each week, and the total excess with its
        95% interval.
    """
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.stats.stattools import jarque_bera

    start = pd.Timestamp(start)
    weekly = _weekly_sums(deaths, kind, start)
    past = weekly[weekly.index < start]
    later = weekly[weekly.index >= start]
    if past.count() < 3 * SEASON - 4 or later.empty:
        raise InputError(
            f"there are {past.count()} whole weeks before {start:%Y-%m-%d} and {len(later)} after. The "
            "seasonal model needs three years before the start, and a week after it."
        )
    end = later.index[-1] if end is None else pd.Timestamp(end)
    if not start <= end <= later.index[-1]:
        raise InputError(f"the end must lie between {start:%Y-%m-%d} and {later.index[-1]:%Y-%m-%d}.")
    shares = np.clip(((end - later.index).days.to_numpy() + WEEK) / WEEK, 0, 1)
    if (gaps := later.isna() & (shares > 0)).any():
        raise InputError(
            f"the week that ends on {gaps.idxmax():%Y-%m-%d} is incomplete. Fill it, or end before it."
        )

    estimates = {tried: _estimate(past, tried) for tried in ([order] if order else _ORDERS)}
    order = min(estimates, key=lambda tried: estimates[tried].aic)
    estimate = estimates[order]
    model = _in_levels(past, order, estimate)
    expected = _band(model, later.index)
    weeks = weekly.to_frame("observed").join(expected).assign(excess=lambda f: f["observed"] - f["expected"])
    total = float(np.nansum(shares * weeks["excess"][later.index]))
    responses = np.ravel(model.impulse_responses(len(later) - 1))
    spread = BAND * np.sqrt(
        estimate.params[-1] * np.sum(np.convolve(shares[::-1], responses)[: len(later)] ** 2)
    )

    residuals = pd.Series(estimate.resid, past.index[-len(estimate.resid) :]).dropna()
    shorter = past.iloc[:-_HOLD_OUT]
    held = past.iloc[-_HOLD_OUT:].dropna()
    check = _band(_in_levels(shorter, order, _estimate(shorter, order)), past.index[-_HOLD_OUT:]).loc[
        held.index
    ]
    diagnostics = {
        "sd": float(residuals.std()),
        "ljung_box": float(
            acorr_ljungbox(residuals, [10], model_df=order[0] + order[2])["lb_pvalue"].iloc[0]
        ),
        "jarque_bera": float(jarque_bera(residuals)[1]),
        "hold_out_error": float((check["expected"] - held).abs().sum() / held.sum()),
        "hold_out_coverage": float(held.between(check["lower"], check["upper"]).mean()),
    }
    aic = {tried: float(found.aic) for tried, found in estimates.items()}
    converged = bool(estimate.mle_retvals["converged"])
    return Excess(
        weeks, total, (total - spread, total + spread), order, aic, residuals, diagnostics, converged
    )


def _weekly_sums(deaths: pd.Series, kind: Kind, start: pd.Timestamp) -> pd.Series:
    """Sum the deaths by week, so that a week begins at the start. A week with a missing day is NaN."""
    kind = choose("kind", kind, ["daily", "cumulative", "weekly"])
    reports = as_reports(deaths, kind, counts=False).frame
    offsets = (reports.index - start).days.to_numpy()
    astride = (offsets - reports["days"] + 1) // WEEK != offsets // WEEK
    if kind == "weekly" and astride.any():
        day = reports.index[astride][0] + pd.Timedelta(days=1)
        raise InputError(f"the weeks begin on a {day:%A}, and {start:%Y-%m-%d} is none. Start on one.")
    sums = reports[~astride].groupby(offsets[~astride] // WEEK).sum()
    whole = sums["count"][sums["days"] == WEEK]
    if whole.empty:
        raise InputError("there is no whole week of deaths. Check the dates and the kind.")
    numbers = np.arange(whole.index[0], whole.index[-1] + 1)
    return (
        whole.reindex(numbers)
        .set_axis(start + pd.to_timedelta(WEEK * numbers + WEEK - 1, "D"))
        .rename_axis("date")
    )


def _sarima(series: pd.Series, order: tuple[int, int, int], **options: bool) -> Any:
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    return SARIMAX(series.to_numpy(), order=order, seasonal_order=_SEASONAL, **options)


def _estimate(series: pd.Series, order: tuple[int, int, int]) -> Any:
    """Fit the model to the differenced series, which is faster. ``Excess.converged`` replaces warnings."""
    model = _sarima(series, order, simple_differencing=True)
    with warnings.catch_warnings(action="ignore"):
        return model.fit(disp=False, maxiter=200, cov_type="none")


def _in_levels(series: pd.Series, order: tuple[int, int, int], estimate: Any) -> Any:
    return _sarima(series, order).filter(estimate.params, cov_type="none")


def _band(model: Any, dates: pd.Index) -> pd.DataFrame:
    prediction = model.get_forecast(len(dates))
    lower, upper = prediction.conf_int(0.05).T
    return pd.DataFrame({"expected": prediction.predicted_mean, "lower": lower, "upper": upper}, dates)


@dataclass(frozen=True)
class Fatality:
    """The link (5.23) between infections and deaths. The defaults are the thesis's.

    Attributes:
        reported: the deaths per reported case, which differs by region.
        unreported: the same per unreported case.
        unreported_share: of all infections.
        lag: days from onset to death.
    """

    reported: float
    unreported: float = 0.0024
    unreported_share: float = 0.3314
    lag: int = 15

    def __post_init__(self) -> None:
        require_above("the fatality of reported cases", self.reported)

    @property
    def overall(self) -> float:
        """The infection fatality ratio: the deaths per infection, whether that was reported or not."""
        return (1 - self.unreported_share) * self.reported + self.unreported_share * self.unreported

    def infections(self, deaths: pd.Series) -> pd.DataFrame:
        """Return the infections that deaths imply, dated by their onset ``lag`` days earlier.

        Args:
            deaths: the daily deaths from the disease, indexed by date, such as ``Excess.daily`` gives.

        Returns:
            A table by date with the columns ``all`` and ``reported``.
        """
        infected = deaths.shift(-self.lag, freq="D") / self.overall
        return pd.DataFrame({"all": infected, "reported": (1 - self.unreported_share) * infected})

    def variance(self, excess: Excess, of: Literal["reported", "all"] = "reported") -> float:
        """Return the error variance of one day's value in a column of ``infections``.

        It takes the variance of the SARIMA model's weekly residuals as that of seven independent days.

        Args:
            excess: the result of ``excess_mortality`` from which the deaths came.
            of: the column, ``"all"`` or ``"reported"``.
        """
        share = 1.0 if choose("of", of, ["reported", "all"]) == "all" else 1 - self.unreported_share
        return (excess.diagnostics["sd"] * share / self.overall) ** 2 / WEEK

    def deaths(self, reported: pd.Series, unreported: pd.Series) -> pd.Series:
        """Return the daily deaths that infections imply, dated ``lag`` days after their onset.

        Args:
            reported: the reported infections, by date of onset.
            unreported: the unreported ones, by the same dates.
        """
        return (self.reported * reported + self.unreported * unreported).shift(self.lag, freq="D")

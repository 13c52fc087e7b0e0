"""Drawing fits, forecasts and excess deaths on Matplotlib axes.

The reports of the commands are made of these, and they serve on any axes of your own.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates

from lowreg4dvar.outputs.figures import BLUE, GREY, ORANGE, plain_axes

from .forecasting import Forecast
from .mortality import Excess
from .reports import WEEK
from .smooth.estimate import SmoothFit
from .weekly.estimate import Fit


def dated(axes: Any, title: str, *, legend: bool = True) -> None:
    """Finish a plot against dates."""
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    axes.xaxis.set(
        major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, show_offset=False)
    )
    axes.set_title(title, size=10, parse_math=False)
    if legend:
        axes.legend(fontsize=8, frameon=False)
    plain_axes(axes)


def band(axes: Any, table: pd.DataFrame, column: str, label: str | None, colour: str = BLUE) -> None:
    """Draw a column of a table as a line, in the band from its ``lower`` to its ``upper``."""
    axes.fill_between(table.index, table["lower"], table["upper"], color=colour, alpha=0.2, linewidth=0)
    axes.plot(table[column], color=colour, label=label)


def _inner_band(axes: Any, table: pd.DataFrame, colour: str) -> None:
    axes.fill_between(table.index, table["lower_50"], table["upper_50"], color=colour, alpha=0.3, linewidth=0)


def draw_rt(axes: Any, fit: Fit | SmoothFit, days: int | None = None) -> None:
    """Draw Rt with its bands, on the whole series or on its last ``days``."""
    rt = fit.rt[fit.rt.index[-1] - pd.Timedelta(days=days) :] if days else fit.rt
    band(axes, rt, "rt", "median, 50% and 95% bands")
    _inner_band(axes, rt, BLUE)
    if not rt["informed"].all():
        style = "o" if isinstance(fit, Fit) else "-"
        axes.plot(
            rt["rt"].mask(rt["informed"]), style, color=ORANGE, mfc="white", label="not informed by reports"
        )
    axes.axhline(1, color=GREY, linewidth=0.8)
    # A band that no report informs may be very wide, and must not flatten the rest.
    shown = rt[rt["informed"]] if rt["informed"].any() else rt
    low = min(shown["lower"].min(), rt["lower_50"].min(), 0.9)
    high = max(shown["upper"].quantile(0.98), rt["rt"].max(), rt["upper_50"].iloc[-1], 1.1)
    axes.set_ylim(max(low - 0.1 * (high - low), 0), high + 0.3 * (high - low))
    dated(axes, f"Rt in the last {days // WEEK} weeks" if days else "Rt")


def draw_fit(
    axes: Any, fit: Fit | SmoothFit, forecast: Forecast | None = None, days: int | None = None
) -> None:
    """Draw the reports and the fit by the date in the table, on the whole series or on its last ``days``."""
    states = fit.states.shift(fit.lag, freq="D").iloc[-(days or 0) :]
    axes.plot(states["reported"], ".", color=GREY, markersize=3, label="reported")
    if "imported" in states:
        axes.plot(
            states["imported"].where(states["imported"] > 0), "x", color="black", ms=3, label="imported"
        )
    fitted = "fitted, with reports to come" if "completeness" in states else "fitted"
    if isinstance(fit, SmoothFit):
        axes.plot(states["fitted"], color=BLUE, linewidth=0.5, alpha=0.5, label=fitted)
        axes.plot(states["trend"], color=BLUE, label="trend")
    else:
        axes.plot(states["fitted"], color=BLUE, label=fitted)
    if forecast:
        quartiles = forecast.members.quantile([0.25, 0.75], axis=1).set_axis(["lower_50", "upper_50"]).T
        band(axes, forecast.daily(), "median", "forecast, 50% and 95% bands", ORANGE)
        _inner_band(axes, quartiles, ORANGE)
        highest = max(states[["reported", "fitted"]].max(axis=None), quartiles["upper_50"].max(), 1.0)
        axes.set_ylim(top=min(axes.get_ylim()[1], 1.6 * highest))
    axes.set_ylim(bottom=0)
    dated(axes, "Cases a day" if fit.model.observes_flow else f"People in {fit.model.observed}")


def draw_excess(axes: Any, excess: Excess, title: str = "Deaths a week") -> None:
    """Draw the registered deaths of each week, and the expected ones with their band."""
    axes.plot(excess.weeks["observed"], color="black", linewidth=1, label="registered")
    band(axes, excess.weeks.dropna(subset="expected"), "expected", "expected, 95% band")
    dated(axes, title)


def draw_correlations(axes: Any, series: pd.Series, title: str, *, partial: bool = False) -> None:
    """Draw a series' autocorrelation, or its partial autocorrelation, by lag."""
    from statsmodels.graphics.tsaplots import plot_acf, plot_pacf

    (plot_pacf if partial else plot_acf)(series.dropna(), ax=axes, lags=20, markersize=3)
    axes.set_title(title, size=10)
    plain_axes(axes)


def draw_diagnostics(grid: Any, excess: Excess) -> None:
    """Draw four checks of the residuals of an estimate of excess deaths, on a grid of axes."""
    from scipy.stats import norm, probplot

    series, histogram, quantiles, correlations = np.ravel(grid)
    standard = excess.residuals / excess.diagnostics["sd"]
    series.plot(standard, color=BLUE, linewidth=1)
    dated(series, "Standardised residuals", legend=False)
    histogram.hist(standard, 15, density=True, color=BLUE, alpha=0.5)
    line = np.linspace(-3.5, 3.5, 80)
    histogram.plot(line, norm.pdf(line), color=ORANGE)
    quantiles.plot(*probplot(standard, fit=False), ".", line, line, "-")
    for axes, title in ((histogram, "Beside the normal density"), (quantiles, "Against normal quantiles")):
        axes.set_title(title, size=10)
        plain_axes(axes)
    draw_correlations(correlations, standard, "Autocorrelation by lag")

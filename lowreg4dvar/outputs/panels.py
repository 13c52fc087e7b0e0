"""The report's charts of the fit and the convergence."""

from typing import Any

import numpy as np
import pandas as pd

from .band import BAND
from .charts import Axis, Chart

_MOST_PANELS = 96
_MOST_LARGE = 24
_MOST_DOTS = 60


def fit_panels(fit: pd.DataFrame, sensors: pd.DataFrame) -> list[Chart]:
    """Readings and fit against time. Of too many sensors, those not fitted and then those fitted worst.

    A column ``sd`` adds a band about the fit.
    """
    worst = sensors.sort_values(["used", "normalised"], ascending=[True, False]).index[:_MOST_PANELS]
    size, intervals = ((250, 150), 4) if len(worst) <= _MOST_LARGE else ((170, 115), 3)
    fit = fit[fit["sensor"].isin(worst)]
    clock, times = Axis.of_times(fit["time"], intervals)
    records, values, fitted = fit.groupby("sensor").indices, fit["value"].to_numpy(), fit["fitted"].to_numpy()
    band = fitted + BAND * np.outer([-1, 1], fit["sd"]) if "sd" in fit else np.empty((0, len(fit)))
    charts = []
    for sensor, used in sensors.loc[sensors.index.isin(worst), "used"].items():
        rows = records[sensor][np.argsort(times[records[sensor]], kind="stable")]
        title = sensor[:24] + ("" if used else " (not fitted)")
        chart = Chart(title, size, clock, Axis.around([values[rows], fitted[rows], *band[:, rows]], 4))
        if len(band):
            chart.band(times[rows], band[0, rows], band[1, rows], "" if used else "orange")
        chart.dots(times[rows], values[rows], "grey" if len(rows) < _MOST_DOTS else "grey many")
        (chart.line if len(rows) > 1 else chart.dots)(times[rows], fitted[rows], "" if used else "orange")
        charts.append(chart)
    return charts


def forecast_panels(bands: pd.DataFrame, fit: pd.DataFrame, later: pd.DataFrame | None) -> list[Chart]:
    """For the first sensors: as much of the fit as the forecast is long, its band, and later readings."""
    start, end = bands["time"].iloc[[0, -1]]
    rows = pd.concat([fit[fit["time"] >= start - (end - start)], later, bands], ignore_index=True)
    if isinstance(start, pd.Timestamp) and start.tz:
        rows["time"] = pd.to_datetime(rows["time"], utc=True).dt.tz_convert(fit["time"].dt.tz)
    rows = rows[rows["sensor"].isin(bands["sensor"].unique()[:_MOST_LARGE])]
    clock, times = Axis.of_times(rows["time"], 4)
    records, charts = rows.assign(time=times).sort_values("time", kind="stable").groupby("sensor"), []
    for sensor in bands["sensor"].unique()[:_MOST_LARGE]:
        own = records.get_group(sensor)
        ahead, past = own.dropna(subset="estimate"), own.dropna(subset="used")
        y = Axis.around(own[["value", "fitted", "lower", "upper"]].to_numpy(dtype=float), 4)
        charts.append(chart := Chart(sensor[:24], (250, 150), clock, y))
        chart.band(ahead["time"], ahead["lower"], ahead["upper"], "orange")
        chart.dots(own["time"], own["value"], "grey" if len(own) < _MOST_DOTS else "grey many")
        chart.line(past["time"], past["fitted"], "")
        chart.line(ahead["time"], ahead["estimate"], "orange")
    return charts


def innovation_panels(summary: dict[str, Any], fit: pd.DataFrame, levels: pd.Index) -> list[Chart]:
    """Against time: how far forecasts and analyses are from the readings, χ², and the error of a twin."""
    used = fit[fit["used"]]
    squares = used.filter(["innovation", "residual", "forecast_sd"]).div(used["sigma"], axis=0) ** 2
    rms = np.sqrt(squares.groupby(used["time"]).mean())
    if isinstance(levels, pd.DatetimeIndex) and levels.tz:
        levels = levels.tz_convert(rms.index.tz)  # the clock of the other charts
    clock, times = Axis.of_times(pd.Series(levels.append(rms.index)), 4)
    at_levels, read = times[: len(levels)], times[len(levels) :]
    history = pd.DataFrame(summary["history"])
    distances = [(read, rms["innovation"], "orange"), (read, rms["residual"], "")]
    if "forecast_sd" in rms:
        distances.insert(0, (read, np.hypot(1, rms["forecast_sd"]), "grey dashed"))
    panels = {
        "RMS innovation and residual, over σ": distances,
        "χ² a reading": [
            (at_levels[[0, -1]], np.ones(2), "grey dashed"),
            (at_levels[history["level"]], history["chi_squared"], ""),
        ],
    }
    if errors := summary.get("errors"):
        panels["Relative L² distance from the truth"] = [
            (at_levels, errors["forecast"], "orange"),
            (at_levels, errors["analysis"], ""),
        ]
    charts = []
    for title, curves in panels.items():
        values = np.concatenate([y for _, y, _ in curves])
        powers = values.max() > 30 * values.min() > 0
        axis = Axis.of_powers(np.log10(values), 5) if powers else Axis.around([0, *values], 5)
        charts.append(chart := Chart(title, (1000 // len(panels), 220), clock, axis))
        for x, y, style in curves:
            chart.line(x, heights := np.log10(y) if powers else y, style)
            if len(x) < _MOST_DOTS and "dashed" not in style:
                chart.dots(x, heights, style)
    return charts


def convergence_panels(history: list[dict[str, float]], bound: float | None) -> list[Chart]:
    titles = {"value": "Cost J", "stationarity": "Stationarity"}
    if bound is not None:
        titles |= {"integral": "∫ |u|^β, and the bound", "multiplier": "Multiplier λ"}
    steps, charts = np.arange(len(history)), []
    x = Axis.around(steps, 6, whole=True)
    for key, title in titles.items():
        values = np.array([iteration[key] for iteration in history])
        limit = [bound] if key == "integral" and bound is not None else []
        if key in ("value", "stationarity") and values.max() > 10 * values.min() > 0:
            values = np.log10(values)
            y = Axis.of_powers(values, 6)
        else:
            y = Axis.around([*values, *limit], 5)
        chart = Chart(title, (1000 // len(titles), 200), x, y)
        if limit:
            chart.line([x.low, x.high], 2 * limit, "orange dashed")
        chart.line(steps, values, "")
        chart.dots(steps, values, "")
        charts.append(chart)
    return charts

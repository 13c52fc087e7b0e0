"""The report's charts of the fit and the convergence."""

import numpy as np
import pandas as pd

from .charts import Axis, Chart

_MOST_PANELS = 96
_MOST_LARGE = 24


def fit_panels(fit: pd.DataFrame, sensors: pd.DataFrame) -> list[Chart]:
    """Readings and fit against time. Of too many sensors, those not fitted and then those fitted worst."""
    worst = sensors.sort_values(["used", "normalised"], ascending=[True, False]).index[:_MOST_PANELS]
    size, intervals = ((250, 150), 4) if len(worst) <= _MOST_LARGE else ((170, 115), 3)
    fit = fit.loc[fit["sensor"].isin(worst), ["sensor", "time", "value", "fitted"]]
    clock, times = Axis.of_times(fit["time"], intervals)
    records, values, fitted = fit.groupby("sensor").indices, fit["value"].to_numpy(), fit["fitted"].to_numpy()
    charts = []
    for sensor, used in sensors.loc[sensors.index.isin(worst), "used"].items():
        rows = records[sensor][np.argsort(times[records[sensor]], kind="stable")]
        title = sensor[:24] + ("" if used else " (not fitted)")
        chart = Chart(title, size, clock, Axis.around([values[rows], fitted[rows]], 4))
        chart.dots(times[rows], values[rows], "grey" if len(rows) < 60 else "grey many")
        (chart.line if len(rows) > 1 else chart.dots)(times[rows], fitted[rows], "" if used else "orange")
        charts.append(chart)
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

"""The report's charts against time, and those of the convergence.

A record may have hundreds of sensors. So a few telling ones get large charts at the top, and some of the rest
get small ones that are folded away.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .charts import Axis, Chart, time_label
from .criteria import BAND
from .sensors import DRIVING, FITTED, WITHHELD, Sensors
from .units import Units, amount

LARGE = (340, 190)  # a chart's width and height in pixels
SMALL = (170, 115)

_STRIP = 105
MOST_PANELS = 48  # of the sensors that are folded away
_MOST_LARGE = 12  # of those, beyond which they are drawn small
_MOST_FORECASTS = 24  # charts
_MOST_DOTS = 60  # in a chart, beyond which they would merge unless they were finer
_LONGEST_TITLE = 40  # characters


def fit_panels(
    fit: pd.DataFrame, unseen: pd.DataFrame | None, sensors: Sensors, units: Units
) -> tuple[list[Chart], list[Chart]]:
    """Return the readings against time: those of the most telling sensors, and those to be folded away.

    A fit that is free to follow the readings tells little. So where it is known what the other sensors say
    of a fitted one, its telling chart shows that, and its fit is among the others. Of too many others, those
    withheld are drawn, and then those fitted worst.
    """
    telling = sensors.telling(unseen is not None)
    table = sensors.table
    predicted = [] if unseen is None else [name for name in telling if table.at[name, "used"]]
    rest = table.drop(index=[name for name in telling if name not in predicted])
    urgency = rest["normalised"].mask(rest["role"] == WITHHELD, np.inf).mask(rest["role"] == DRIVING, -1)
    worst = urgency.nlargest(MOST_PANELS).index
    records = ReadingCharts(fit[fit["sensor"].isin([*telling, *worst])], units)

    def panel(sensor: str, size: tuple[int, int], reason: str | None = None) -> Chart:
        role = table.at[sensor, "role"]
        chart = records.panel(sensor, size, "" if role == FITTED else "orange", reason is not None)
        notes = [reason or ("" if role == FITTED else role)]
        if size == LARGE:
            notes.append(f"RMS {amount(table.at[sensor, 'rms'], units.state, 2)}")
        chart.note = ", ".join(filter(None, notes))
        return chart

    charts = {name: panel(name, LARGE, reason) for name, reason in telling.items() if name not in predicted}
    if unseen is not None and predicted:
        predictions = ReadingCharts(unseen[unseen["sensor"].isin(predicted)], units, "interpolation")
        for name in predicted:
            charts[name] = predictions.panel(name, LARGE, "orange", True)
            error = f"RMS {amount(table.at[name, 'unseen'], units.state, 2)}"
            charts[name].note = ", ".join(filter(None, [telling[name], error]))
    others = [panel(sensor, size_for(len(worst))) for sensor in rest.index[rest.index.isin(worst)]]
    return [charts[name] for name in telling], others


def size_for(count: int) -> tuple[int, int]:
    """Return the size of each of so many charts that are folded away."""
    return LARGE if count <= _MOST_LARGE else SMALL


class ReadingCharts:
    """Draws a table of readings, with what was ``fitted`` to them and a 95% band for a reading.

    The band is the table's ``lower`` and ``upper``. Without those it follows from ``sigma`` and any ``sd``.

    Args:
        rival: a column with a plain method's prediction, to draw as well.
    """

    def __init__(self, fit: pd.DataFrame, units: Units, rival: str | None = None) -> None:
        self._labels = (time_label(fit["time"], units.time), units.state)
        self._clocks = {SMALL: Axis.of_times(fit["time"], 3)[0]}
        self._clocks[LARGE], self._times = Axis.of_times(fit["time"], 5)
        self._rows = fit.groupby("sensor").indices
        self._values = fit["value"].to_numpy()
        self._fitted = fit["fitted"].to_numpy()
        self._rival = None if rival is None else fit[rival].to_numpy(dtype=float)
        if "lower" in fit:
            self._band = fit[["lower", "upper"]].to_numpy(dtype=float).T
        else:
            self._band = self._fitted + BAND * np.outer([-1, 1], np.hypot(fit["sigma"], fit.get("sd", 0.0)))

    def panel(self, sensor: str, size: tuple[int, int], style: str, residuals: bool) -> Chart:
        """Return one sensor's chart. A strip of its ``residuals`` shows a band that the signal dwarfs."""
        rows = self._rows[sensor]
        rows = rows[np.argsort(self._times[rows], kind="stable")]
        times = self._times[rows]
        lower, upper = self._band[:, rows]
        rival = [] if self._rival is None else [self._rival[rows]]
        y = Axis.around(
            [self._values[rows], self._fitted[rows], lower, upper, *rival], 5 if size == LARGE else 4
        )
        labels = self._labels if size == LARGE else ("", "")
        chart = Chart(sensor[:_LONGEST_TITLE], size, self._clocks[size], y, labels)
        if residuals:
            fitted = self._fitted[rows]
            errors = np.array([self._values[rows], lower, upper]) - fitted
            axis = Axis.around([errors, -errors], 4)
            middle = len(axis.ticks) // 2
            axis = replace(axis, ticks=axis.ticks[:: middle or 1])  # zero and the outermost
            strip = chart.strip(_STRIP, axis, "reading − estimate")
            strip.band(times, errors[1], errors[2], style)
            strip.dots(times, errors[0], _readings(len(rows)))
        chart.band(times, lower, upper, style)
        chart.dots(times, self._values[rows], _readings(len(rows)))
        for values in rival:
            chart.line(times, values, "thin green")
        (chart.line if len(rows) > 1 else chart.dots)(times, self._fitted[rows], style)
        return chart


def _readings(count: int) -> str:
    return "grey" if count < _MOST_DOTS else "grey many"


def forecast_panels(
    bands: pd.DataFrame, fit: pd.DataFrame, later: pd.DataFrame | None, sensors: Sensors, units: Units
) -> list[Chart]:
    """Return charts of as much of the fit as the forecast is long, of its band, and of later readings.

    The most telling sensors come first.
    """
    forecast = bands["sensor"].unique()
    names = [name for name in dict.fromkeys([*sensors.telling(), *forecast]) if name in set(forecast)]
    names = names[:_MOST_FORECASTS]
    start, end = bands["time"].iloc[[0, -1]]
    past = fit.loc[fit["time"] >= start - (end - start), ["sensor", "time", "value", "fitted"]]
    checks = None if later is None else later[["sensor", "time", "value"]]
    bands = bands.assign(lower=bands["reading_lower"], upper=bands["reading_upper"])
    rows = pd.concat([past, checks, bands], ignore_index=True)
    if isinstance(start, pd.Timestamp) and start.tz:
        rows["time"] = pd.to_datetime(rows["time"], utc=True).dt.tz_convert(fit["time"].dt.tz)
    rows = rows[rows["sensor"].isin(names)]
    labels = (time_label(rows["time"], units.time), units.state)
    clock, times = Axis.of_times(rows["time"], 5)
    records = rows.assign(time=times).sort_values("time", kind="stable").groupby("sensor")
    charts = []
    for sensor in names:
        own = records.get_group(sensor)
        ahead = own.dropna(subset="estimate")
        before = own.dropna(subset="fitted")
        y = Axis.around(own[["value", "fitted", "lower", "upper"]].to_numpy(dtype=float), 5)
        charts.append(chart := Chart(sensor[:_LONGEST_TITLE], LARGE, clock, y, labels))
        chart.band(ahead["time"], ahead["lower"], ahead["upper"], "orange")
        chart.dots(own["time"], own["value"], _readings(len(own)))
        chart.line(before["time"], before["fitted"], "")
        chart.line(ahead["time"], ahead["estimate"], "orange")
    return charts


def history_panels(histories: pd.DataFrame, units: Units) -> list[Chart]:
    """Return each parameter that is a history against time, with its 95% band if that is known."""
    charts = []
    for name, rows in histories.sort_values("time", kind="stable").groupby("parameter", sort=False):
        clock, times = Axis.of_times(rows["time"], 5)
        y = Axis.around(rows.filter(["estimate", "lower", "upper"]).to_numpy(dtype=float), 5)
        labels = (time_label(rows["time"], units.time), "")
        charts.append(chart := Chart(f"The parameter {name}", LARGE, clock, y, labels))
        if "lower" in rows:
            chart.band(times, rows["lower"], rows["upper"], "")
        chart.line(times, rows["estimate"], "")
    return charts


def innovation_panels(
    summary: dict[str, Any], fit: pd.DataFrame, levels: pd.Index, units: Units
) -> list[Chart]:
    """Return a filter's charts against time: its innovations and residuals, its χ², and a twin's error."""
    used = fit[fit["used"]]
    squares = used.filter(["innovation", "residual", "forecast_sd"]).div(used["sigma"], axis=0) ** 2
    rms = np.sqrt(squares.groupby(used["time"]).mean())
    clock, times = Axis.of_times(pd.Series(levels.append(rms.index)), 4)
    at_levels = times[: len(levels)]
    read = times[len(levels) :]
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
        charts.append(chart := Chart(title, LARGE, clock, axis, (time_label(levels, units.time), "")))
        for x, y, style in curves:
            chart.line(x, heights := np.log10(y) if powers else y, style)
            if len(x) < _MOST_DOTS and "dashed" not in style:
                chart.dots(x, heights, style)
    return charts


def convergence_panels(history: list[dict[str, float]], bound: float | None) -> list[Chart]:
    """Return the cost, the stationarity and any ball's figures against the iteration."""
    titles = {"value": "Cost J", "stationarity": "Stationarity"}
    if bound is not None:
        titles |= {"integral": "∫ |u|^β, and the bound", "multiplier": "Multiplier λ"}
    steps = np.arange(len(history))
    charts = []
    x = Axis.around(steps, 6, whole=True)
    for key, title in titles.items():
        values = np.array([iteration[key] for iteration in history])
        limit = [bound] if key == "integral" and bound is not None else []
        if key in ("value", "stationarity") and values.max() > 10 * values.min() > 0:
            values = np.log10(values)
            y = Axis.of_powers(values, 6)
        else:
            y = Axis.around([*values, *limit], 5)
        chart = Chart(title, (250, 190), x, y, ("iteration", ""))
        if limit:
            chart.line([x.low, x.high], 2 * limit, "orange dashed")
        chart.line(steps, values, "")
        chart.dots(steps, values, "")
        charts.append(chart)
    return charts

"""Matplotlib figures of the fit and the convergence."""

from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.figure import Figure

BLUE, ORANGE, GREY = "#1f5fa8", "#d95f02", "#8a8f98"
MOST_PANELS = 96
_MOST_WITH_TICKS = 24
_MOST_POINTS = 2000


def png(figure: Figure) -> bytes:
    data = BytesIO()
    figure.savefig(data, format="png", dpi=110, metadata={"Software": None})
    return data.getvalue()


def plain_axes(axes: Any) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)


def fit_figure(fit: pd.DataFrame, sensors: list[str]) -> Figure:
    """Readings and fit against time, in a panel for each of these sensors."""
    columns = min(len(sensors), 4 if len(sensors) <= _MOST_WITH_TICKS else 7)
    rows = -(-len(sensors) // columns)
    height = 1.6 * rows + 0.3
    figure = Figure(figsize=(10.5, height))
    margins = {"left": 0.06, "right": 0.99, "top": 1 - 0.4 / height, "bottom": 0.35 / height}
    grid = figure.add_gridspec(rows, columns, hspace=0.45, wspace=0.3, **margins)
    records, span = fit.groupby("sensor"), (fit["time"].min(), fit["time"].max())
    for index, sensor in enumerate(sensors):
        record = records.get_group(sensor).sort_values("time")
        record = record.iloc[:: -(-len(record) // _MOST_POINTS)]
        used, axes = record["used"].any(), figure.add_subplot(grid[index])
        few = len(record) < 60
        axes.plot(record["time"], record["value"], ".", color=GREY, markersize=4 if few else 2)
        axes.plot(
            record["time"], record["fitted"], "-" if len(record) > 1 else "_", color=BLUE if used else ORANGE
        )
        title = sensor[:24] + ("" if used else " (not fitted)")
        if len(sensors) <= _MOST_WITH_TICKS:
            _ticks(axes, dated=pd.api.types.is_datetime64_any_dtype(record["time"]))
        else:  # ticks on so many panels take longer to draw than a solve
            title += f"\n{record['value'].min():.3g} to {record['value'].max():.3g}"
            axes.set_xlim(span if span[0] < span[1] else None)
            axes.set_axis_off()
        axes.set_title(title, size=8.5, y=1, pad=3, parse_math=False)
    return figure


def _ticks(axes: Any, dated: bool) -> None:
    locator = dates.AutoDateLocator(minticks=2, maxticks=5) if dated else ticker.MaxNLocator(3)
    axes.xaxis.set_major_locator(locator)
    if dated:
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    axes.yaxis.set_major_locator(ticker.MaxNLocator(3))
    plain_axes(axes)


def convergence_figure(history: list[dict[str, float]], bound: float | None) -> Figure:
    panels = {"value": "Cost J", "stationarity": "Stationarity"}
    if bound is not None:
        panels |= {"integral": "∫ |u|^β, and the bound", "multiplier": "Multiplier λ"}
    figure = Figure(figsize=(10.5, 2.6), layout="tight")
    for axes, (key, title) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        values = np.array([iteration[key] for iteration in history])
        axes.plot(values, "o-", color=BLUE, markersize=4)
        if key in ("value", "stationarity") and values.max() > 10 * values.min() > 0:
            axes.set_yscale("log")
        if key == "integral":
            axes.axhline(bound, color=ORANGE, linestyle="--")
        axes.set_title(title, size=10)
        axes.set_xlabel("iteration", size=9)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
        plain_axes(axes)
    return figure

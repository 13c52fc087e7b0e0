"""The figures of ``ecuador_study.py``, numbered as in the thesis."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from shared.study import Study

import seir
from seir import ecuador, thesis
from seir.figures import band, dated, draw_correlations, draw_diagnostics, draw_excess

COLOURS = {"cases": "#1f5fa8", "deaths": "#d95f02", "robust": "#1b9e77", "observed": "black"}


def draw_all(study: Study, provinces: dict[str, Any], country: dict[str, seir.Fit] | None, mark: str) -> None:
    """``mark`` goes into the title of each figure that rests on the tests."""
    drawn: dict[int, Figure] = {}

    @contextmanager
    def figure(number: int, rows: int = 1, columns: int = 1, height: float = 3.6) -> Iterator[Any]:
        canvas = Figure(figsize=(9, height), layout="constrained")
        yield canvas.subplots(rows, columns)
        canvas.supxlabel(ecuador.CREDIT, size=7, color="grey")
        drawn[number] = canvas

    def lines(axes: Any, table: Any, title: str) -> None:
        for source in table:
            axes.plot(table[source], color=COLOURS[source], linewidth=1.2, label=source)
        dated(axes, title)

    last = list(provinces)[-1]
    excess = provinces[last].excess
    before = excess.weeks["observed"][:"2020-02-02"]
    series = {f"{last}: deaths a week": before, "after one difference": before.diff()}
    with figure(1, 2, height=4.6) as grid:
        for axes, (title, values) in zip(grid, series.items(), strict=True):
            axes.plot(values, linewidth=1)
            dated(axes, title, legend=False)
    with figure(2, 2, 2, 4.6) as grid:
        for (left, right), (title, values) in zip(grid, series.items(), strict=True):
            draw_correlations(left, values, f"{title}, ACF")
            draw_correlations(right, values, f"{title}, PACF", partial=True)
    with figure(3, 2, 2, 4.6) as grid:
        draw_diagnostics(grid, excess)
    if country:
        with figure(4, 2, 2, 6.5) as grid:
            for axes, date in zip(
                grid.flat, ["2020-04-16", "2020-07-16", "2021-04-15", "2021-08-19"], strict=True
            ):
                levels = seir.Risk().table(country, date)["level"]
                aliases = {"Sto. Domingo Tsáchilas": "Santo Domingo de los Tsáchilas"}
                seir.risk_map(levels, ecuador.outlines(), axes, name="gn_name", aliases=aliases)
                axes.set_title(f"Risk on {date}, by our own coefficients", size=10)
    with figure(9, 1, 2) as grid:
        for axes, (name, own) in zip(grid, provinces.items(), strict=False):
            axes.plot(own.tests)
            axes.axhline(1, color="grey", linewidth=0.8)
            dated(axes, f"{name}: weekly tests per 1,000{mark}", legend=False)

    for offset, (name, own) in enumerate(provinces.items()):
        with figure(6 - offset) as axes:
            draw_excess(axes, own.excess, f"{name}: deaths a week")
        with figure(7 + offset) as axes:
            lines(axes, own.infected[["cases", "deaths"]], f"{name}: reported infected, Ir, from each source")
        with figure(10 + offset) as axes:
            lines(axes, own.infected, f"{name}: the robust Ir{mark}")
        with figure(12 + offset) as axes:
            weekly = own.validation.resample("7D").sum()
            lines(axes, weekly, f"{name}: excess deaths a week, forecast and observed{mark}")
        with figure(14 + 2 * offset, 2, height=5.5) as (above, below):
            for source, fit in own.fits.items():
                band(above, fit.rt, "rt_at_estimate", f"from {source}", COLOURS[source])
                band(below, thesis.interval_rt(fit), "rt_undepleted", f"from {source}", COLOURS[source])
            for axes, title in (
                (above, "Rt with the posterior's 95% band"),
                (below, "Rt without S/N (5.28), by interval arithmetic"),
            ):
                axes.axhline(1, color="grey", linewidth=0.8)
                axes.set_yscale("log")
                axes.set_yticks([0.5, 1, 2, 4], ["0.5", "1", "2", "4"])
                axes.minorticks_off()
                dated(axes, f"{name}: {title}")
        with figure(15 + 2 * offset) as axes:
            robust = thesis.robust_rt(own.fits["cases"], own.fits["deaths"], own.tests)
            band(axes, robust, "rt_at_estimate", None, COLOURS["robust"])
            for row in np.flatnonzero(robust["source"] != robust["source"].shift())[1:]:
                axes.axvline(robust.index[row], color="red", linewidth=0.8)
            axes.axhline(1, color="grey", linewidth=0.8)
            dated(axes, f"{name}: the robust Rt; a red line marks a change of source{mark}", legend=False)
    for number in sorted(drawn):
        study.figure(f"figure_5_{number:02}", drawn[number], f"The counterpart of Figure 5.{number}.")

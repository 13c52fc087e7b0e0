"""The figures of ``ecuador_study.py``: 5.1 to 5.17 of the thesis, and 2 to 5 of the article."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gaussian_kde

import seir
from seir import ecuador, thesis
from seir.figures import band, dated, draw_correlations, draw_diagnostics, draw_excess

from .ecuador_provinces import Province
from .study import Study

COLOURS = {"cases": "#1f5fa8", "deaths": "#d95f02", "robust": "#1b9e77", "observed": "black"}
SYMBOLS = {"transmission": "β", "unreported_factor": "μ", "reported": "α", "latent": "Z", "infectious": "D"}
RISK_DATES = "2020-04-16", "2020-07-16", "2021-04-15", "2021-08-19"  # ours: the text names none
#: The article's Figures 2 and 3: the province and the parameter of each.
POSTERIORS = {2: ("Pichincha", "transmission"), 3: ("Guayas", "reported")}


def _lines(axes: Any, table: pd.DataFrame, title: str) -> None:
    for source in table:
        axes.plot(table[source], color=COLOURS[source], linewidth=1.2, label=source)
    dated(axes, title)


def _time_series(figure: Callable[..., Any], own: Province) -> None:
    """Draw Figures 5.1 to 5.3, on the choice of the SARIMA model."""
    before = own.excess.weeks["observed"][:"2020-02-02"]
    series = {f"{own.name}: deaths a week": before, "after one difference": before.diff()}
    with figure(1, 2, height=4.6) as grid:
        for axes, (title, values) in zip(grid, series.items(), strict=True):
            axes.plot(values, linewidth=1)
            dated(axes, title, legend=False)
    with figure(2, 2, 2, height=4.6) as grid:
        for (left, right), (title, values) in zip(grid, series.items(), strict=True):
            draw_correlations(left, values, f"{title}, ACF")
            draw_correlations(right, values, f"{title}, PACF", partial=True)
    with figure(3, 2, 2, height=4.6) as grid:
        draw_diagnostics(grid, own.excess)


def _risk_maps(grid: Any, country: dict[str, seir.Fit]) -> None:
    aliases = {"Sto. Domingo Tsáchilas": "Santo Domingo de los Tsáchilas"}
    for axes, date in zip(grid.flat, RISK_DATES, strict=True):
        levels = seir.Risk().table(country, date)["level"]
        seir.risk_map(levels, ecuador.outlines(), axes, name="gn_name", aliases=aliases)
        axes.set_title(f"Risk on {date}, by our own coefficients", size=10)


def _reproduction_numbers(pair: Any, own: Province) -> None:
    above, below = pair
    for source, fit in own.fits.items():
        band(above, thesis.interval_rt(fit), "rt_undepleted", f"from {source}", COLOURS[source])
        band(below, fit.rt, "rt_at_estimate", f"from {source}", COLOURS[source])
    titles = (
        "Rt as in the papers: (5.28), by interval arithmetic",
        "Rt with S/N, and the posterior's 95% band",
    )
    for axes, title in zip(pair, titles, strict=True):
        axes.axhline(1, color="grey", linewidth=0.8)
        axes.set_yscale("log")
        axes.set_yticks([0.5, 1, 2, 4], ["0.5", "1", "2", "4"])
        axes.minorticks_off()
        dated(axes, f"{own.name}: {title}")


def _robust_rt(axes: Any, own: Province, mark: str) -> None:
    sources = thesis.robust_rt(own.fits["cases"], own.fits["deaths"], own.tests)["source"]
    axes.plot(own.rt["cases"].where(sources == "cases", own.rt["deaths"]), color=COLOURS["robust"])
    for row in np.flatnonzero(sources != sources.shift())[1:]:
        axes.axvline(sources.index[row], color="red", linewidth=0.8)
    axes.axhline(1, color="grey", linewidth=0.8)
    dated(axes, f"{own.name}: the robust Rt (5.28); a red line marks a change of source{mark}", legend=False)


def draw_thesis(
    study: Study, provinces: dict[str, Province], country: dict[str, seir.Fit] | None, mark: str
) -> None:
    """Draw the thesis's figures. ``mark`` goes into the title of each one that rests on the tests."""

    def figure(number: int, *shape: int, height: float = 3.6) -> Any:
        caption = f"After the thesis's Figure 5.{number}."
        return study.axes(f"figure_5_{number:02}", caption, *shape, height=height)

    first = len(study.exhibits)
    _time_series(figure, list(provinces.values())[-1])
    if country:
        with figure(4, 2, 2, height=6.5) as grid:
            _risk_maps(grid, country)
    with figure(9, 1, 2) as grid:
        for axes, (name, own) in zip(grid, provinces.items(), strict=False):
            axes.plot(own.tests)
            axes.axhline(1, color="grey", linewidth=0.8)
            dated(axes, f"{name}: weekly tests per 1,000{mark}", legend=False)
    for offset, (name, own) in enumerate(provinces.items()):
        with figure(6 - offset) as axes:
            draw_excess(axes, own.excess, f"{name}: deaths a week")
        with figure(7 + offset) as axes:
            _lines(
                axes, own.infected[["cases", "deaths"]], f"{name}: reported infected, Ir, from each source"
            )
        with figure(10 + offset) as axes:
            _lines(axes, own.infected, f"{name}: the robust Ir{mark}")
        with figure(12 + offset, 1, 2) as pair:
            tables = {"the thesis's protocol": own.validation, "a week ahead": own.weekly_validation}
            for axes, (title, table) in zip(pair, tables.items(), strict=True):
                _lines(axes, table.resample("7D").sum(), f"{name}: excess deaths a week,\n{title}{mark}")
        with figure(14 + 2 * offset, 2, height=5.5) as pair:
            _reproduction_numbers(pair, own)
        with figure(15 + 2 * offset) as axes:
            _robust_rt(axes, own, mark)
    study.exhibits[first:] = sorted(study.exhibits[first:], key=lambda exhibit: exhibit["file"])


def _posteriors(row: Any, own: Province, parameter: str) -> None:
    """Draw the weeks with the most, the median and the least overlap. The article's text has no dates."""
    overlap = own.posterior_overlap(parameter).sort_values()
    declared = seir.SEIUR.parameters[parameter]
    grid = np.linspace(declared.lower, declared.upper, 200)
    for axes, date in zip(row, overlap.index[[-1, len(overlap) // 2, 0]], strict=True):
        for source, fit in own.fits.items():
            density = gaussian_kde(fit.samples.loc[date, parameter])(grid)
            axes.fill_between(grid, density, color=COLOURS[source], alpha=0.4, label=f"from {source}")
        axes.set_xlabel(SYMBOLS[parameter])
        axes.set_title(f"{own.name}, {date:%Y-%m-%d}: overlap {overlap[date]:.2f}", size=10)
    row[0].legend(fontsize=8, frameon=False)


def draw_article(study: Study, provinces: dict[str, Province]) -> None:
    """Draw the article's Figures 2 to 5. Its others are the thesis's too."""

    def figure(number: int, what: str, *shape: int, height: float = 3.4) -> Any:
        caption = f"After the article's Figure {number}: {what}."
        return study.axes(f"article_{number}", caption, *shape, height=height)

    for number, (name, parameter) in POSTERIORS.items():
        with figure(number, "the posteriors in the weeks of most, median and least overlap", 1, 3) as row:
            _posteriors(row, provinces[name], parameter)
    shown = {"Guayas": "transmission", "Pichincha": "unreported_factor"}
    with figure(4, "the means of the posteriors, within the bounds", 2, height=5) as pair:
        for axes, (name, parameter) in zip(pair, shown.items(), strict=True):
            fits = provinces[name].fits
            means = {source: fit.samples[parameter].groupby("date").mean() for source, fit in fits.items()}
            _lines(axes, pd.DataFrame(means), f"{name}: {SYMBOLS[parameter]}")
    with figure(5, "(deaths − cases) / cases, for each parameter's estimate", 2, height=5) as pair:
        for axes, (name, own) in zip(pair, provinces.items(), strict=True):
            cases, deaths = (fit.parameters["estimate"].unstack()[list(SYMBOLS)] for fit in own.fits.values())
            axes.plot((deaths / cases - 1).loc["2020"], label=list(SYMBOLS.values()), linewidth=1.2)
            axes.set_yscale("symlog", linthresh=1)
            axes.yaxis.set_major_formatter("{x:g}")
            dated(axes, f"{name}: the relative difference between the sources")

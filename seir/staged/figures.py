"""Figures of a staged fit. Each function returns a Matplotlib figure."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from lowreg4dvar.outputs.figures import BLUE, GREY, ORANGE, plain_axes

from .model import Values
from .problem import StagedProblem

_LINES = [(ORANGE, "-"), ("black", "--"), ("seagreen", ":")]


def _panels(titles: list[str], across: int, size: tuple[float, float]) -> tuple[Any, list[Any]]:
    from matplotlib.figure import Figure

    across = min(across, len(titles))
    down = math.ceil(len(titles) / across)
    figure = Figure((max(size[0] * across, 5), size[1] * down + 0.6), layout="constrained")
    panels = [figure.add_subplot(down, across, place) for place in range(1, len(titles) + 1)]
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(title, size=9, parse_math=False)
        plain_axes(axes)
    return figure, panels


def _legend(figure: Any) -> Any:
    entries = {line.get_label(): line for axes in figure.axes for line in axes.get_legend_handles_labels()[0]}
    if entries:
        figure.legend(
            entries.values(), entries, loc="outside upper right", ncols=4, frameon=False, fontsize=8
        )
    return figure


def histograms(samples: pd.DataFrame, marks: Mapping[str, Values] | None = None, across: int = 4) -> Any:
    """Return a figure with a histogram for each column of a table of samples.

    Args:
        samples: such as ``Chain.samples()`` or ``Chain.final_populations()``.
        marks: values to draw as lines, by their label: ``{"MAP": estimate.values}``.
        across: the number of histograms in a row.
    """
    figure, panels = _panels(list(samples), across, (2.1, 1.6))
    for axes, name in zip(panels, samples, strict=True):
        axes.hist(samples[name].dropna(), bins=40, color=BLUE, alpha=0.6)
        axes.set_yticks([])
        axes.locator_params(axis="x", nbins=3)
        axes.ticklabel_format(axis="x", scilimits=(-3, 5), useOffset=False)
        axes.xaxis.get_offset_text().set_size(8)
        for index, (label, values) in enumerate((marks or {}).items()):
            if name in values:
                colour, style = _LINES[index % len(_LINES)]
                axes.axvline(values[name], color=colour, linestyle=style, linewidth=1.2, label=label)
    return _legend(figure)


def fit_figure(problem: StagedProblem, curves: Mapping[str, Values]) -> Any:
    """Return a figure of each series of counts, with the model's curves through it.

    Args:
        problem: the model and its counts.
        curves: values of the unknowns by their label, such as ``{"MAP": estimate.values}``.
    """
    counts = problem.fitted().groupby("series", sort=False)
    figure, panels = _panels([series for series, _ in counts], 3, (3.8, 2.8))
    fits = {label: problem.fitted(values)["fitted"] for label, values in curves.items()}
    first = problem.staged.first_date
    for axes, (_, table) in zip(panels, counts, strict=True):
        table = table.sort_values("day")
        axes.plot(table["day"], table["observed"], ".", color=BLUE, label="counts")
        for index, (label, fitted) in enumerate(fits.items()):
            colour, style = _LINES[index % len(_LINES)]
            axes.plot(table["day"], fitted[table.index], color=colour, linestyle=style, label=label)
        for end in problem.staged.ends[:-1]:
            axes.axvline(end, color=GREY, linewidth=0.8)
        axes.set_xlabel(f"day (1 is {first:%Y-%m-%d})" if first else "day", size=8)
    return _legend(figure)

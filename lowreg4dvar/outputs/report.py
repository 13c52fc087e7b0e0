"""The self-contained HTML report of a result. Its sections can be drawn on different ranks.

A *section* is a dict of values for the page's template. ``verdict.py`` words the answers at the top,
``fields.py`` draws the maps, and ``panels.py`` the charts.
"""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from .folder import FIT, FORECAST, HISTORIES, LATER
from .pages import write_page
from .scene import Estimated, Scene
from .sensors import Sensors
from .units import Units, labelled, moments_in_words
from .verdict import verdict

type Section = dict[str, Any]


def field_section(
    scene: Scene, sensors: Sensors, units: Units, estimated: dict[str, Estimated], of_the_start: bool
) -> Section:
    """Draw the fields. With ``of_the_start`` the initial state comes first, and otherwise the later ones."""
    from .fields import Painter

    gallery = Painter(scene, sensors, units, estimated).gallery(of_the_start)
    return {"gallery": gallery, "marks": set(sensors.placed["mark"])}


def fit_section(
    summary: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    sensors: Sensors,
    units: Units,
    levels: pd.Index,
    unseen: pd.DataFrame | None,
) -> Section:
    """Give the verdict and draw the charts, from a result's tables and the times of its levels.

    Args:
        unseen: the fitted readings, with what the other sensors say of each.
    """
    from . import panels

    fit = tables[FIT]
    if unseen is not None and unseen["fitted"].isna().any():
        unseen = None
    telling, others = panels.fit_panels(fit, unseen, sensors, units)
    section = {
        "units": units,
        "answers": verdict(summary, tables, sensors, units),
        "sensors": sensors.table,
        "columns": _columns(sensors.table, units),
        "window": " to ".join(moments_in_words(levels[[0, -1]], units.time)),
        "suspects": sensors.suspects,
        "telling": telling,
        "others": others,
        "unseen": unseen is not None,
        "band": next((column for column in ("lower", "sd") if column in fit), None),
        "forecast": [],
        "histories": panels.history_panels(tables[HISTORIES], units) if HISTORIES in tables else [],
    }
    if FORECAST in tables:
        ends = pd.Index(tables[FORECAST]["time"].iloc[[0, -1]])
        section["until"] = moments_in_words(ends, units.time)[1].removeprefix("t = ")
        section["forecast"] = panels.forecast_panels(tables[FORECAST], fit, tables.get(LATER), sensors, units)
    if "method" in summary:
        return section | {"over_time": panels.innovation_panels(summary, fit, levels, units)}
    bound = (summary["constraint"] or {}).get("bound")
    return section | {"convergence": panels.convergence_panels(summary["history"], bound)}


def _columns(table: pd.DataFrame, units: Units) -> list[tuple[str, str]]:
    """Return the columns of figures that the table of sensors shows, each with its title."""
    titles = {
        "bias": labelled("mean residual", units.state),
        "rms": labelled("RMS residual", units.state),
        "normalised": "RMS / σ",
        "unseen": labelled("unseen: RMS", units.state),
        "interpolation_rms": labelled("interpolation: RMS", units.state),
        "coverage": "unseen: share in the band",
        "chi_square": "unseen: χ² a reading",
    }
    return [(name, title) for name, title in titles.items() if name in table and table[name].notna().any()]


def case_text(summary: dict[str, Any]) -> str | None:
    """Return the case that a summary repeats; None for a result from Python."""
    return summary["case"] and json.dumps(summary["case"], indent=2, default=str, ensure_ascii=False)


def write_report(path: Path, summary: dict[str, Any], *sections: Section) -> None:
    """Write the page of an analysis, or that of a filter or a cycle."""
    template = "method.html" if "method" in summary else "report.html"
    values = {name: value for section in sections for name, value in section.items()}
    write_page(path, __package__, template, summary=summary, case=case_text(summary), **values)

"""The self-contained HTML report of an analysis. Its two sections can be drawn on different ranks."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..inputs.sensor_tables import AXES
from .folder import FIT, FORECAST, LATER, SCORES
from .pages import write_page
from .scene import Scene

type Section = dict[str, Any]

METHOD_TITLES = {
    "background": "Background",
    "initial_state": "Analysis at the start",
    "truth": "Truth at the start",
    "final": "Analysis at the end",
    "final_truth": "Truth at the end",
    "final_sd": "SD at the end",
}


def rms_by_sensor(fit: pd.DataFrame) -> pd.DataFrame:
    squares = fit.assign(rms=fit["residual"] ** 2, normalised=(fit["residual"] / fit["sigma"]) ** 2)
    records = squares.groupby("sensor", sort=False)
    table = records.agg(readings=("value", "size"), used=("used", "any"), bias=("residual", "mean"))
    return table.join(np.sqrt(records[["rms", "normalised"]].mean()))


def field_section(scene: Scene, fit: pd.DataFrame, titles: dict[str, str] | None = None) -> Section:
    from .fields import field_pictures

    sensors = fit[~fit["sensor"].duplicated()].dropna(subset="fitted")
    pictures, caption = field_pictures(scene, sensors[list(AXES[: scene.dimension])].to_numpy(), titles)
    return {"pictures": pictures, "caption": caption}


def fit_section(summary: dict[str, Any], tables: dict[str, pd.DataFrame]) -> Section:
    """From the result's tables, by their files' names."""
    from .panels import convergence_panels

    bound = (summary["constraint"] or {}).get("bound")
    return _at_sensors(tables) | {"convergence": convergence_panels(summary["history"], bound)}


def method_section(summary: dict[str, Any], tables: dict[str, pd.DataFrame], levels: pd.Index) -> Section:
    """In place of ``fit_section``, for a filter or a cycle of windows with levels at these times."""
    from .panels import innovation_panels

    fit = tables[FIT]
    return _at_sensors(tables) | {
        "innovation": np.sqrt(np.mean(fit.loc[fit["used"], "innovation"] ** 2)),
        "over_time": innovation_panels(summary, fit, levels),
    }


def _at_sensors(tables: dict[str, pd.DataFrame]) -> Section:
    from .panels import fit_panels, forecast_panels

    fit = tables[FIT]
    scores = tables.get(SCORES)
    sensors = rms_by_sensor(fit).dropna(subset="rms")
    return {
        "sensors": sensors
        if scores is None
        else sensors.join(scores.set_index("sensor").drop(columns=["readings", "rms"])),
        "rms": np.sqrt(np.mean(fit.loc[fit["used"], "residual"] ** 2)),
        "fit": fit_panels(fit, sensors),
        "places": {
            name: ", ".join(f"{value:.7g}" for value in row)
            for name, *row in fit.drop_duplicates("sensor").filter(["sensor", *AXES]).itertuples(index=False)
        },
        "banded": "sd" in fit,
        "forecast": forecast_panels(tables[FORECAST], fit, tables.get(LATER)) if FORECAST in tables else [],
    }


def write_report(path: Path, summary: dict[str, Any], fields: Section, fit: Section) -> None:
    case = summary["case"] and json.dumps(summary["case"], indent=2, default=str, ensure_ascii=False)
    template = "method.html" if "method" in summary else "report.html"
    write_page(path, __package__, template, summary=summary, case=case, **fields, **fit)

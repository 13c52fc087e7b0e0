"""The self-contained HTML report of an analysis. Its two sections can be drawn on different ranks."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..inputs.sensor_tables import AXES
from .pages import write_page
from .scene import Scene

type Section = dict[str, Any]


def rms_by_sensor(fit: pd.DataFrame) -> pd.DataFrame:
    squares = fit.assign(rms=fit["residual"] ** 2, normalised=(fit["residual"] / fit["sigma"]) ** 2)
    records = squares.groupby("sensor", sort=False)
    table = records.agg(readings=("value", "size"), used=("used", "any"), bias=("residual", "mean"))
    return table.join(np.sqrt(records[["rms", "normalised"]].mean()))


def field_section(scene: Scene, fit: pd.DataFrame) -> Section:
    from .fields import field_pictures

    sensors = fit[~fit["sensor"].duplicated()].dropna(subset="fitted")
    pictures, caption = field_pictures(scene, sensors[list(AXES[: scene.dimension])].to_numpy())
    return {"pictures": pictures, "caption": caption}


def fit_section(summary: dict[str, Any], fit: pd.DataFrame, scores: pd.DataFrame | None) -> Section:
    from .panels import convergence_panels, fit_panels

    sensors = rms_by_sensor(fit).dropna(subset="rms")
    return {
        "sensors": sensors
        if scores is None
        else sensors.join(scores.set_index("sensor").drop(columns="readings")),
        "rms": np.sqrt(np.mean(fit.loc[fit["used"], "residual"] ** 2)),
        "fit": fit_panels(fit, sensors),
        "convergence": convergence_panels(summary["history"], (summary["constraint"] or {}).get("bound")),
    }


def write_report(path: Path, summary: dict[str, Any], fields: Section, fit: Section) -> None:
    case = summary["case"] and json.dumps(summary["case"], indent=2, default=str, ensure_ascii=False)
    write_page(path, __package__, "report.html", summary=summary, case=case, **fields, **fit)

"""The self-contained HTML report of an analysis."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..inputs.sensor_tables import AXES
from .fields import field_pictures
from .grids import Field, Grid
from .pages import write_page


def rms_by_sensor(fit: pd.DataFrame) -> pd.DataFrame:
    squares = fit.assign(rms=fit["residual"] ** 2, normalised=(fit["residual"] / fit["sigma"]) ** 2)
    records = squares.groupby("sensor", sort=False)
    table = records.agg(readings=("value", "size"), used=("used", "any"), bias=("residual", "mean"))
    return table.join(np.sqrt(records[["rms", "normalised"]].mean()))


def write_report(
    path: Path, summary: dict[str, Any], fit: pd.DataFrame, grid: Grid, fields: dict[str, Field]
) -> None:
    from .figures import MOST_PANELS, convergence_figure, fit_figure, png

    sensors = rms_by_sensor(fit).dropna(subset="rms")
    worst = sensors.sort_values(["used", "normalised"], ascending=[True, False]).index[:MOST_PANELS]
    drawn = [name for name in sensors.index if name in worst]
    points = fit.loc[fit["fitted"].notna(), list(AXES[: grid.dimension])].drop_duplicates().to_numpy()
    with field_pictures(grid, fields, points) as collect:
        fit_picture = png(fit_figure(fit, drawn))
        convergence = png(convergence_figure(summary["history"], (summary["constraint"] or {}).get("bound")))
        pictures, caption = collect()

    write_page(
        path,
        __package__,
        "report.html",
        summary=summary,
        pictures=pictures,
        caption=caption,
        sensors=sensors,
        drawn=len(drawn),
        rms=np.sqrt(np.mean(fit.loc[fit["used"], "residual"] ** 2)),
        fit=fit_picture,
        convergence=convergence,
        case=summary["case"] and json.dumps(summary["case"], indent=2, default=str, ensure_ascii=False),
    )

"""The five-level risk of contagion (thesis §5.4.1), and its map.

The risk is a logistic function of Rt and of the active cases, so it is high where an outbreak is both large
and growing.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from lowreg4dvar.inputs.errors import InputError, listing
from lowreg4dvar.inputs.text import folded, read_text

from .weekly.estimate import Fit

LEVELS = {
    "low": "#ffffb2",
    "moderate": "#fecc5c",
    "high": "#fd8d3c",
    "very high": "#f03b20",
    "extremely high": "#8f001c",
}


@dataclass(frozen=True)
class Risk:
    """The risk of contagion, ``P = 1 / (1 + exp(constant + rt · Rt + active · y))``.

    Here y is the number of active cases per 100,000 people.

    The thesis does not publish its coefficients. These defaults are ours: P is ½ at Rt = 1 with 50 active
    cases. The five levels are equal parts of the range of P.
    """

    constant: float = 4.5
    rt: float = -3.0
    active: float = -0.03

    def table(self, fits: Mapping[str, Fit], date: Any = None) -> pd.DataFrame:
        """Return each region's ``rt``, ``active`` cases, ``probability`` P and ``level`` of risk.

        The active cases are the compartment that is observed, or into which the observed flow leads. A
        region whose fit does not reach the date is left out.

        Args:
            fits: a weekly ``Fit`` by region.
            date: a day in the week that is wanted; by default each fit's last.
        """
        rows = {}
        for region, fit in fits.items():
            day = fit.states.index[-1] if date is None else pd.Timestamp(date)
            if day in fit.states.index:
                week = fit.rt.iloc[fit.rt.index.get_indexer([day], method="nearest")[0]]
                active = fit.states.loc[day, fit.model.observed.rpartition(">")[2]] * 1e5 / fit.population
                rows[region] = week["rt"], active, week["informed"]
        table = pd.DataFrame(rows.values(), pd.Index(list(rows), name="region"), ["rt", "active", "informed"])
        probability = expit(
            -(self.constant + self.rt * table["rt"] + self.active * table["active"]).astype(float)
        )
        return table.assign(
            probability=probability, level=pd.cut(probability, np.linspace(0, 1, 6), labels=list(LEVELS))
        )


def risk_map(
    levels: pd.Series,
    geojson: str | PathLike[str],
    axes: Any,
    *,
    name: str = "name",
    aliases: Mapping[str, str] | None = None,
) -> None:
    """Draw a map of regions, coloured by their levels of risk. Polygons of no region are grey.

    A region matches the feature whose name equals its own, or else ends with it, without regard to case and
    accents.

    Args:
        levels: by region, such as the column ``level`` of ``Risk.table``.
        geojson: the file with the regions' outlines.
        axes: the Matplotlib axes to draw on.
        name: the property that holds a feature's name.
        aliases: for regions that the file calls otherwise, its names for them.
    """
    from matplotlib.patches import Patch

    path = Path(geojson)
    try:
        features = {
            str(f["properties"][name]): f["geometry"] for f in json.loads(read_text(path, []))["features"]
        }
    except (json.JSONDecodeError, KeyError, TypeError):
        raise InputError(
            f"{path}: is not a GeoJSON whose features have the property '{name}'. Name another."
        ) from None
    colours = {}
    for region, level in levels.items():
        wanted = _plain((aliases or {}).get(region, region))
        found = [f for f in features if _plain(f) == wanted] or [
            f for f in features if _plain(f).endswith(f" {wanted}")
        ]
        if len(found) != 1:
            raise InputError(
                f"{path}: '{region}' matches {len(found)} of: {listing(features, 40)}. Give it an alias."
            )
        colours[found[0]] = LEVELS[level]
    outlines = [
        (np.array(polygon[0])[:, :2], colours.get(feature, "#dddddd"))
        for feature, shape in features.items()
        if shape and "Polygon" in shape["type"]
        for polygon in (shape["coordinates"] if shape["type"] == "MultiPolygon" else [shape["coordinates"]])
    ]
    for ring, colour in sorted(
        outlines, key=lambda outline: -np.ptp(outline[0], axis=0).prod()
    ):  # enclaves last
        axes.fill(*ring.T, facecolor=colour, edgecolor="#444444", linewidth=0.4)
    axes.set_aspect(1 / max(np.cos(np.radians(np.mean(axes.get_ylim()))), 0.1))
    axes.set_axis_off()
    axes.legend(
        handles=[Patch(color=colour, label=level) for level, colour in LEVELS.items()],
        fontsize=8,
        frameon=False,
        loc="lower left",
    )


def _plain(name: str) -> str:
    return " ".join(re.findall(r"\w+", folded(name)))

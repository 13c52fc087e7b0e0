"""Pictures of fields: by PyVista where OpenGL works, and by Matplotlib in 1D and where it does not."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .grids import Field, Grid

_SECONDS = 300
_TITLES = {
    "background": "Background",
    "initial_state": "Analysis",
    "truth": "Truth",
    "adjoint": "Adjoint p(0)",
    "final": "State at the end",
}


def field_pictures(
    grid: Grid, fields: dict[str, Field], sensors: NDArray[Any]
) -> tuple[dict[str, bytes], str]:
    """PNG data by title, and a caption, for fields with the names of ``_TITLES``."""
    from . import flat

    scene, dimension = _scene(grid, fields, sensors), grid.dimension
    if dimension == 1:
        return flat.profiles(scene), "Ticks on the axis mark the sensors."
    caption = "Dots mark the sensors."
    with TemporaryDirectory() as folder:
        # A process of its own, because VTK without OpenGL ends the one that it is in.
        np.savez(Path(folder, "scene.npz"), **scene)
        command = [sys.executable, "-m", f"{__package__}.render", folder]
        try:
            subprocess.run(
                command, check=True, capture_output=True, stdin=subprocess.DEVNULL, timeout=_SECONDS
            )
            pictures = {
                title: Path(folder, f"{i}.png").read_bytes() for i, title in enumerate(scene["titles"])
            }
        except (subprocess.SubprocessError, OSError):
            where = " A 3D body is cut at the height of the analysis's peak." if dimension == 3 else ""
            return flat.maps(scene), f"{caption} PyVista found no OpenGL, so Matplotlib drew these.{where}"
    return pictures, caption + (" The planes cut through the analysis's peak." if dimension == 3 else "")


def _scene(grid: Grid, fields: dict[str, Field], sensors: NDArray[Any]) -> dict[str, Any]:
    """Plain arrays that describe all pictures."""
    values = {name: fields[name].values for name in _TITLES if name in fields}
    analysis = values["initial_state"]
    # The initial states share a scale. The pole of a true one would leave one colour for everything else.
    bulk = [np.quantile(values[name], [0.002, 0.998]) for name in ("background", "truth") if name in values]
    own_scale = {"adjoint": np.append(values["adjoint"], -values["adjoint"]), "final": values["final"]}
    spreads = [own_scale.get(name, np.concatenate([analysis, *bulk])) for name in values]
    places = grid.points[grid.cells].mean(axis=1) if fields["initial_state"].cellwise else grid.points
    return {
        "dimension": grid.dimension,
        "points": grid.points,
        "cells": grid.cells,
        "type": grid.cell_type[1],
        "sensors": np.pad(sensors, ((0, 0), (0, 3 - sensors.shape[1]))),
        "peak": places[np.abs(analysis - values["background"]).argmax()],
        "titles": [f"{_TITLES[name]}: {_extent(own)}" for name, own in values.items()],
        "cellwise": [fields[name].cellwise for name in values],
        "colours": ["RdBu_r" if name == "adjoint" else "viridis" for name in values],
        "limits": [(spread.min(), spread.max() + (np.ptp(spread) == 0)) for spread in spreads],
        **{f"values{index}": own for index, own in enumerate(values.values())},
    }


def _extent(values: NDArray[Any]) -> str:
    return " to ".join(dict.fromkeys(f"{end + 0.0:.3g}" for end in (values.min(), values.max())))

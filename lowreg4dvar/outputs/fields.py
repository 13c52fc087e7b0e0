"""Pictures of fields: by PyVista where OpenGL works, and by Matplotlib in 1D and where it does not."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL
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


@contextmanager
def field_pictures(
    grid: Grid, fields: dict[str, Field], sensors: NDArray[Any]
) -> Iterator[Callable[[], tuple[dict[str, bytes], str]]]:
    """Start to draw the fields of ``_TITLES``. The function gives PNG data by title, and a caption."""
    from . import flat

    scene = _scene(grid, fields, sensors)
    if grid.dimension == 1:
        yield lambda: (flat.profiles(scene), "Ticks on the axis mark the sensors.")
        return
    caption = "Dots mark the sensors." + " The cuts go through the analysis's peak." * (grid.dimension == 3)
    with TemporaryDirectory() as folder:
        np.savez(Path(folder, "scene.npz"), **scene)
        # A process of its own, because VTK without OpenGL ends the one that it is in.
        command = [sys.executable, "-m", f"{__package__}.render", folder]
        renderer = subprocess.Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)

        def collect() -> tuple[dict[str, bytes], str]:
            with suppress(subprocess.TimeoutExpired, OSError):
                renderer.wait(_SECONDS)
                return {
                    t: Path(folder, f"{i}.png").read_bytes() for i, t in enumerate(scene["titles"])
                }, caption
            return flat.maps(scene), f"{caption} PyVista found no OpenGL, so Matplotlib drew these."

        try:
            yield collect
        finally:
            renderer.kill()
            renderer.wait()


def _scene(grid: Grid, fields: dict[str, Field], sensors: NDArray[Any]) -> dict[str, Any]:
    """Plain arrays that describe all pictures."""
    values = {name: fields[name].values for name in _TITLES if name in fields}
    analysis = values["initial_state"]
    # The initial states share a scale. A pole or a spike would leave one colour for everything else.
    bulk = [np.quantile(values[name], [0.002, 0.998]) for name in ("background", "truth") if name in values]
    own_scale = {"adjoint": np.append(values["adjoint"], -values["adjoint"]), "final": values["final"]}
    spreads = [
        own_scale.get(name, np.concatenate([np.quantile(analysis, [0.0005, 0.9995]), *bulk]))
        for name in values
    ]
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

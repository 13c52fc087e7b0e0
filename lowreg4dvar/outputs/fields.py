"""Pictures of fields: by PyVista where OpenGL works, and by Matplotlib in 1D and where it does not."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SECONDS = 300


@dataclass(frozen=True)
class Field:
    """Values at a piece's points, or on its cells.

    Attributes:
        scale: all fields marked ``"initial"`` share their colours, a ``"signed"`` one is centred
            on zero, and any other has its own.
    """

    title: str
    values: NDArray[Any]
    cellwise: bool
    scale: str


@dataclass(frozen=True)
class Piece:
    """One rank's cells, in VTK's arrays, and the fields on them."""

    cells: NDArray[Any]
    types: NDArray[Any]
    points: NDArray[Any]
    fields: list[Field]


def field_pictures(
    pieces: list[Piece], sensors: NDArray[Any], dimension: int
) -> tuple[dict[str, bytes], str]:
    """PNG data by title, and a caption."""
    from . import flat

    scene = _scene(pieces, sensors, dimension)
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


def _scene(pieces: list[Piece], sensors: NDArray[Any], dimension: int) -> dict[str, Any]:
    """Plain arrays that describe all pictures. The first two fields are the background and the analysis."""
    pieces = [piece for piece in pieces if len(piece.types)]
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    cells = np.vstack(
        [p.cells.reshape(len(p.types), -1)[:, 1:] + s for p, s in zip(pieces, starts, strict=False)]
    )
    fields = pieces[0].fields
    values = [np.concatenate([piece.fields[i].values for piece in pieces]) for i in range(len(fields))]
    # The pole of a true state would leave one colour for everything else.
    bulk = [np.quantile(v, [0.002, 0.998]) for v, f in zip(values, fields, strict=True) if f.scale == "initial"]
    initial = np.concatenate([values[1], *bulk])
    limits = []
    for own, field in zip(values, fields, strict=True):
        spread = {"initial": initial, "signed": np.append(own, -own)}.get(field.scale, own)
        limits.append((spread.min(), spread.max() + (np.ptp(spread) == 0)))
    points = np.vstack([piece.points for piece in pieces])
    places = points[cells].mean(axis=1) if fields[1].cellwise else points
    return {
        "dimension": dimension,
        "points": points,
        "cells": cells,
        "type": pieces[0].types[0],
        "sensors": np.pad(sensors, ((0, 0), (0, 3 - sensors.shape[1]))),
        "peak": places[np.abs(values[1] - values[0]).argmax()],
        "titles": [f"{f.title}: {v.min():.3g} to {v.max():.3g}" for v, f in zip(values, fields, strict=True)],
        "cellwise": [field.cellwise for field in fields],
        "colours": ["RdBu_r" if field.scale == "signed" else "viridis" for field in fields],
        "limits": limits,
        **{f"values{index}": own for index, own in enumerate(values)},
    }

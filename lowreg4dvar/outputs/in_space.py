"""The cuts through a body, set in space by PyVista.

Three flat cuts are hard to place in the mind, so a 3D report also shows them in perspective. That needs
OpenGL, and the report does without this picture where there is none. ``render.py`` is the program that draws
it.
"""

import subprocess
import sys
from pathlib import Path
from subprocess import DEVNULL
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .colours import STATE, Scale
from .scene import Scene, View, drawn_sides

NO_OPENGL = "PyVista found no OpenGL. Install EGL or OSMesa (Debian: libegl1 libgl1-mesa-dri)."

# The wait for the drawing process. Software rendering on a busy node is slow.
_SECONDS = 300


def in_space(scene: Scene, name: str, scale: Scale, sensors: NDArray[Any]) -> bytes | None:
    """Return a PNG file of one field's cuts; None without OpenGL.

    It is drawn in a process of its own, because VTK without OpenGL ends the one that it is in.
    """
    sides = np.ptp(scene.corners, axis=0)
    drawn = drawn_sides(sides)

    def unit(points: Any) -> NDArray[Any]:
        """Graphics runs in single precision."""
        return (points - scene.corners[0]) / sides * drawn

    textures = {
        f"cut{axis}": np.asarray(scale.paint(view.images[name].squeeze()).convert("RGBA"))
        for axis, view in enumerate(scene.views)
    }
    places = {"sides": scene.corners[1], "cuts": [view.corners for view in scene.views], "sensors": sensors}
    arrays: dict[str, Any] = textures | {key: unit(points) for key, points in places.items()}
    try:
        with TemporaryDirectory() as folder:
            np.savez(Path(folder, "scene.npz"), **arrays)
            command = [sys.executable, "-m", f"{__package__}.render", folder]
            subprocess.run(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL, timeout=_SECONDS)
            return Path(folder, "scene.png").read_bytes()
    except (subprocess.TimeoutExpired, OSError):
        return None


def has_opengl() -> bool:
    """Return whether a cube can be drawn."""
    cube = np.array([[0.0] * 3, [1.0] * 3])
    scene = Scene(cube, [View(cube * [0, 1, 1], {"zero": np.zeros((1, 2, 2))})], {})
    return in_space(scene, "zero", Scale(0, 1, STATE), cube) is not None

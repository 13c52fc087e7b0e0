"""Sets the cuts through a body in space, with PyVista: ``python -m lowreg4dvar.outputs.render FOLDER``."""

import sys
from pathlib import Path

import numpy as np
import pyvista as pv

_SQUARE = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])


def rectangle(corners: np.ndarray, across: int) -> pv.PolyData:
    """Return a cut across one axis as a rectangle that can carry an image."""
    points = corners[0] + np.insert(_SQUARE, across, 0, axis=1) * (corners[1] - corners[0])
    shape = pv.PolyData(points, faces=[4, 0, 1, 2, 3])
    shape.active_texture_coordinates = _SQUARE
    return shape


def main(folder: Path) -> None:
    """Draw the folder's ``scene.npz`` into its ``scene.png``."""
    with np.load(folder / "scene.npz") as file:
        scene = dict(file)
    width, height, depth = scene["sides"]
    plotter = pv.Plotter(off_screen=True, window_size=[640, 560])
    plotter.set_background("white")
    if len(scene["sensors"]):
        plotter.add_points(
            scene["sensors"], color="black", point_size=10, render_points_as_spheres=True, lighting=False
        )
    plotter.add_mesh(pv.Box((0, width, 0, height, 0, depth)).outline(), color="grey")
    for axis, corners in enumerate(scene["cuts"]):
        cut = plotter.add_mesh(rectangle(corners, axis), color="white", lighting=False)
        cut.texture = pv.Texture(scene[f"cut{axis}"])
        cut.ForceOpaqueOn()  # blank pixels are still left out, and the cuts need no sorting
    plotter.add_axes(color="black")
    centre = np.array([width, height, depth - 0.1]) / 2
    plotter.camera_position = [centre + np.array([2.45, -1.8, 1.45]), centre, (0, 0, 1)]
    plotter.camera.zoom(0.9 * np.sqrt(3) / np.linalg.norm(scene["sides"]) + 0.1)
    plotter.reset_camera_clipping_range()
    plotter.screenshot(folder / "scene.png")
    plotter.close()


if __name__ == "__main__":
    main(Path(sys.argv[1]))

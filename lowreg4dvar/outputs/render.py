"""Draws a scene with PyVista: ``python -m lowreg4dvar.outputs.render FOLDER``."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv


def surface(scene: dict[str, Any], normals: str) -> pv.PolyData:
    """Triangles to colour: a flat mesh itself, or cuts through a body along these axes.

    Coordinates are those of ``unit_box``, because graphics runs in single precision.
    """
    cells = scene["cells"]
    connectivity = np.column_stack([np.full(len(cells), cells.shape[1]), cells]).ravel()
    grid = pv.UnstructuredGrid(
        connectivity, np.full(len(cells), scene["type"]), unit_box(scene, scene["points"])
    )
    for index, cellwise in enumerate(scene["cellwise"]):
        (grid.cell_data if cellwise else grid.point_data)[str(index)] = scene[f"values{index}"]
    if scene["dimension"] == 2:
        return grid.extract_surface(algorithm="dataset_surface").triangulate()
    origin = 0.9999 * unit_box(scene, scene["peak"]) + 0.0001 * np.array(grid.center)
    return pv.merge([grid.slice(normal=normal, origin=origin, generate_triangles=True) for normal in normals])


def unit_box(scene: dict[str, Any], points: np.ndarray) -> np.ndarray:
    return (points - scene["points"].min(axis=0)) / np.ptp(scene["points"], axis=0).max()


def main(folder: Path) -> None:
    with np.load(folder / "scene.npz") as file:
        scene = dict(file)
    flat, shape = scene["dimension"] == 2, surface(scene, "xyz")
    width, height, depth = unit_box(scene, scene["points"].max(axis=0))
    plotter = pv.Plotter(
        off_screen=True, window_size=[560, 640 if not flat else int(130 + 510 * max(height, 0.2))]
    )
    plotter.set_background("white")
    sensors = unit_box(scene, scene["sensors"]) + np.array([0, 0, 0.01 * flat])
    for colour, size in (("black", 9), ("white", 5)):
        sensors = sensors + np.array([0, 0, 0.01 * flat])
        plotter.add_points(
            sensors, color=colour, point_size=size, render_points_as_spheres=True, lighting=False
        )
    pixels = plotter.window_size[1]
    if flat:
        plotter.enable_parallel_projection()
        centre = np.array([width / 2, height / 2 - 45 / 510, 0])
        plotter.camera_position = [centre + np.array([0, 0, 2]), centre, (0, 1, 0)]
        plotter.camera.parallel_scale = pixels / 510 / 2
    else:
        plotter.add_mesh(pv.Box((0, width, 0, height, 0, depth)).outline(), color="grey")
        centre = np.array([width, height, depth - 0.3]) / 2
        plotter.camera_position = [centre + np.array([2.7, -2.0, 1.6]), centre, (0, 0, 1)]
    bar = {"title": "", "color": "black", "fmt": "%.3g", "label_font_size": 20, "n_labels": 3}
    bar |= {"position_x": 0.12, "width": 0.76, "position_y": 20 / pixels, "height": 55 / pixels}
    for index, (limits, colours) in enumerate(zip(scene["limits"], scene["colours"], strict=True)):
        actor = plotter.add_mesh(
            shape,
            scalars=str(index),
            clim=limits,
            cmap=str(colours),
            lighting=False,
            scalar_bar_args=bar,
            reset_camera=False,
        )
        plotter.reset_camera_clipping_range()
        plotter.render()
        plotter.screenshot(folder / f"{index}.png")
        plotter.remove_scalar_bar(render=False)
        plotter.remove_actor(actor, render=False)
    plotter.close()


if __name__ == "__main__":
    main(Path(sys.argv[1]))

"""Draws a scene with Matplotlib, which needs no OpenGL."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .figures import BLUE, ORANGE, plain_axes, png


def profiles(scene: dict[str, Any]) -> dict[str, bytes]:
    """Fields on an interval."""
    x, pictures = scene["points"][:, 0], {}
    ends = np.sort(x[scene["cells"][:, :2]])
    for index, title in enumerate(scene["titles"]):
        figure = Figure(figsize=(4.2, 3.2), layout="tight")
        axes, values = figure.subplots(), scene[f"values{index}"]
        if scene["cellwise"][index]:
            order = np.argsort(ends[:, 0])
            axes.plot(ends[order].ravel(), values[order].repeat(2), color=BLUE)
        else:
            axes.plot(np.sort(x), values[np.argsort(x)], color=BLUE)
        sensors = scene["sensors"][:, 0]
        axes.plot(sensors, 0 * sensors + 0.02, "|", color=ORANGE, transform=axes.get_xaxis_transform())
        low, high = scene["limits"][index]
        axes.set(xlabel="x", ylim=(low - 0.08 * (high - low), high + 0.05 * (high - low)))
        plain_axes(axes)
        pictures[title] = png(figure)
    return pictures


def maps(scene: dict[str, Any]) -> dict[str, bytes]:
    """Fields on a flat mesh, or on a level cut through a body."""
    from .render import surface, unit_box

    shape, pictures = surface(scene, "z"), {}
    for index, title in enumerate(scene["titles"]):
        figure = Figure(figsize=(4.2, 4.6), layout="tight")
        axes, (low, high) = figure.subplots(), scene["limits"][index]
        style = {"vmin": low, "vmax": high, "cmap": scene["colours"][index]}
        values = np.asarray(shape[str(index)])
        style |= {"facecolors": values} if scene["cellwise"][index] else {"shading": "gouraud"}
        nodal = [] if scene["cellwise"][index] else [values]
        image = axes.tripcolor(*shape.points.T[:2], *nodal, triangles=shape.regular_faces, **style)
        axes.plot(*unit_box(scene, scene["sensors"]).T[:2], "o", color="white", mec="black", markersize=4)
        axes.set_aspect("equal")
        axes.set_axis_off()
        figure.colorbar(image, location="bottom", shrink=0.8, pad=0.04)
        pictures[title] = png(figure)
    return pictures

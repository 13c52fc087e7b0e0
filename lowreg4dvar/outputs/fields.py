"""Pictures of fields: profiles in 1D, maps in 2D, and in 3D cuts, which PyVista sets in space."""

import subprocess
import sys
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from subprocess import DEVNULL
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from matplotlib import colormaps
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from .charts import Axis, Chart
from .scene import Scene, View

NO_OPENGL = "PyVista found no OpenGL. Install EGL or OSMesa (Debian: libegl1 libgl1-mesa-dri)."

_SECONDS = 300
_TITLES = {
    "background": "Background",
    "initial_state": "Analysis",
    "truth": "Truth",
    "sd": "Standard deviation",
    "adjoint": "Adjoint p(0)",
    "final": "State at the end",
    "forecast": "Forecast",
    "forecast_sd": "SD of the forecast",
}
_COLOURS = {"adjoint": "RdBu_r", "sd": "magma", "final_sd": "magma", "forecast_sd": "magma"}
_SHADES, _BLANK, _BLACK, _WHITE = 253, 253, 254, 255  # a palette: so many shades, and then these three
_MARGIN = 12  # pixels, for the sensors on the boundary


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    colour_map: str

    @property
    def middle(self) -> float:
        """Zero, if only rounding says otherwise."""
        total = self.low + self.high
        return total / 2 if abs(total) > 1e-9 * (self.high - self.low) else 0.0

    def colours(self, count: int) -> list[list[int]]:
        """Red, green and blue, in equal steps from ``low`` to ``high``."""
        return colormaps[self.colour_map](np.linspace(0, 1, count), bytes=True)[:, :3].tolist()

    def paint(self, values: NDArray[Any]) -> Image.Image:
        """From ``values[across, up]``."""
        shades = ((values.T[::-1] - self.low) * (_SHADES / (self.high - self.low))).clip(0, _SHADES - 1)
        image = Image.fromarray(np.where(np.isnan(shades), _BLANK, shades).astype(np.uint8))
        image.putpalette(np.ravel([*self.colours(_SHADES), [255] * 3, [0] * 3, [255] * 3]).tolist())
        image.info["transparency"] = _BLANK
        return image


@dataclass(frozen=True)
class Picture:
    """A chart, or PNG data with the scale of its colours."""

    title: str
    drawing: Chart | bytes
    scale: Scale | None = None


def field_pictures(
    scene: Scene, sensors: NDArray[Any], names: dict[str, str] | None = None
) -> tuple[list[Picture], str]:
    """Those of the named fields that the scene has, and a caption."""
    names = names or _TITLES
    scales = _scales(scene, names)
    titles = {name: f"{names[name]}: {_extent(scene.extents[name])}" for name in scales}
    if scene.dimension == 1:
        profiles = [_profile(scene.views[0], name, titles[name], scales[name], sensors) for name in scales]
        return [Picture(chart.title, chart) for chart in profiles], "Dots on the x axis mark the sensors."
    corners = (
        scene.corners * (abs(scene.corners) > 1e-12 * np.ptp(scene.corners, axis=0)) + 0.0
    )  # less rounding
    spans = ", ".join(
        f"{axis} from {low:.7g} to {high:.7g}" for axis, low, high in zip("xyz", *corners, strict=False)
    )
    caption = f"The pictures span {spans}. Dots mark the sensors."
    caption += " The cuts go through the analysis's peak." * (scene.dimension == 3)
    caption += " The forecast shares the last state's scale." * ("forecast" in scales)
    images = _in_space(scene, scales, sensors) if scene.dimension == 3 else None
    if images is None:
        images = {name: _maps(scene.views, name, scale, sensors) for name, scale in scales.items()}
        if scene.dimension == 3:
            caption += f" They lie flat: from the top, those across x, y and z. {NO_OPENGL}"
    return [Picture(titles[name], images[name], scale) for name, scale in scales.items()], caption


def has_opengl() -> bool:
    """Whether a cube can be drawn."""
    cube = np.array([[0.0] * 3, [1.0] * 3])
    scene = Scene(cube, [View(cube * [0, 1, 1], {"zero": np.zeros((1, 2, 2))})], {})
    return _in_space(scene, {"zero": Scale(0, 1, "viridis")}, cube) is not None


def _scales(scene: Scene, names: dict[str, str]) -> dict[str, Scale]:
    """The initial states share one. A pole or a spike would leave one colour for everything else."""
    tails = {"initial_state": 0.0005, "background": 0.002, "truth": 0.002}
    bulk = [np.quantile(scene.values(name), [q, 1 - q]) for name, q in tails.items() if name in scene.extents]
    ends = {name: np.array(extent) for name, extent in scene.extents.items()}
    own = dict.fromkeys(("final", "final_truth"), np.append(ends["final"], ends.get("final_truth", [])))
    if "forecast" in ends:
        own["final"] = own["forecast"] = np.append(ends["final"], ends["forecast"])
    if "adjoint" in ends:
        own["adjoint"] = np.append(ends["adjoint"], -ends["adjoint"])
    for name in ends.keys() & {"sd", "final_sd", "forecast_sd"}:  # white noise varies most at a free boundary
        own[name] = np.quantile(scene.values(name), [0, 0.9]) if name == "sd" else np.append(ends[name], 0)
    scales = {}
    for name in filter(scene.extents.__contains__, names):
        spread = own.get(name, np.ravel(bulk))
        low, high = spread.min() + 0.0, spread.max()
        level = high - low <= 1e-12 * abs(high)
        scales[name] = Scale(low, high + level * (abs(high) or 1), _COLOURS.get(name, "viridis"))
    return scales


def _extent(ends: tuple[float, float]) -> str:
    return " to ".join(dict.fromkeys(f"{end + 0.0:.3g}" for end in ends))


def _profile(view: View, name: str, title: str, scale: Scale, sensors: NDArray[Any]) -> Chart:
    values, ends = view.images[name], view.corners[:, 0]
    y = Axis.around([scale.low, scale.high], 6)
    chart = Chart(title, (340, 250), Axis.around(ends, 6), y)
    chart.line(np.linspace(ends[0], ends[1], 2 * len(values) + 1)[1::2], values, "")
    chart.dots(sensors[:, 0], np.full(len(sensors), y.low), "orange")
    return chart


def _maps(views: list[View], name: str, scale: Scale, sensors: NDArray[Any]) -> bytes:
    """The views one below the other, each with all sensors."""
    images = [scale.paint(view.images[name].squeeze()) for view in views]
    width = max(image.width for image in images)
    height = sum(image.height + 2 * _MARGIN for image in images)
    # The page sets the width, so a narrow map is padded lest it grow very tall.
    width = max(width + 2 * _MARGIN, max(image.height for image in images))
    sheet, top = scale.paint(np.full((width, height), np.nan)), _MARGIN
    pen, radius = ImageDraw.Draw(sheet), 6 if len(sensors) <= 200 else 3
    for view, image in zip(views, images, strict=True):
        left, sides = (width - image.width) // 2, np.ptp(view.corners, axis=0)
        sheet.paste(image, (left, top))
        places = (sensors - view.corners[0])[:, sides > 0] / sides[sides > 0] * image.size
        for x, y in (places * [1, -1] + [left, top + image.height]).tolist():
            pen.ellipse([x - radius, y - radius, x + radius, y + radius], _WHITE, _BLACK, radius // 2)
        top += image.height + 2 * _MARGIN
    data = BytesIO()
    sheet.save(data, "png", compress_level=1)
    return data.getvalue()


def _in_space(scene: Scene, scales: dict[str, Scale], sensors: NDArray[Any]) -> dict[str, bytes] | None:
    """In a process of its own, because VTK without OpenGL ends the one that it is in."""

    def unit(points: Any) -> NDArray[Any]:
        """Graphics runs in single precision."""
        return (points - scene.corners[0]) / np.ptp(scene.corners, axis=0).max()

    textures = {
        f"{name}{axis}": np.asarray(scale.paint(view.images[name].squeeze()).convert("RGBA"))
        for name, scale in scales.items()
        for axis, view in enumerate(scene.views)
    }
    places = {"sides": scene.corners[1], "cuts": [view.corners for view in scene.views], "sensors": sensors}
    arrays: dict[str, Any] = textures | {name: unit(points) for name, points in places.items()}
    try:
        with TemporaryDirectory() as folder:
            np.savez(Path(folder, "scene.npz"), names=list(scales), **arrays)
            command = [sys.executable, "-m", f"{__package__}.render", folder]
            subprocess.run(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL, timeout=_SECONDS)
            return {name: Path(folder, f"{name}.png").read_bytes() for name in scales}
    except (subprocess.TimeoutExpired, OSError):
        return None

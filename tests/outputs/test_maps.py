"""Pictures of fields, from scenes that are given by formulas."""

from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from PIL import Image

from lowreg4dvar.outputs.colours import STATE, Scale
from lowreg4dvar.outputs.fields import Painter
from lowreg4dvar.outputs.panels import history_panels
from lowreg4dvar.outputs.scene import STATES, Estimated, Scene, View
from lowreg4dvar.outputs.sensors import Sensors
from lowreg4dvar.outputs.units import Units

UNITS = Units("m", "h", "°C")


def gallery(corners, images, film, times, places, estimated=()):
    corners = np.array(corners, dtype=float)
    extents = {name: (values.min(), values.max()) for name, values in (images | {STATES: film}).items()}
    scene = Scene(corners, [View(corners, images, {STATES: film})], extents, pd.Index(times))
    fit = pd.DataFrame(places, columns=list("xy"[: corners.shape[1]]))
    fit = fit.assign(sensor=[f"well {row}" for row in fit.index], time=0.0, value=0.0, residual=0.0)
    sensors = Sensors(fit.assign(sigma=1.0, used=True), None, [])
    return Painter(scene, sensors, UNITS, dict.fromkeys(estimated, Estimated(log_normal=True))).gallery(True)


def values_in(picture, frame=0):
    """Read a picture's colours back, as rows from the top."""
    shades = np.asarray(Image.open(BytesIO(picture.maps[0].images[frame])))
    return picture.scale.low + (shades + 0.5) / 128 * (picture.scale.high - picture.scale.low)


@pytest.mark.parametrize("ends", [(-0.43, 3.61), (-2.06e4, 2.06e4), (273.13, 273.19), (0, 3e-9), (5, 5)])
def test_colour_ticks_are_round_and_in_their_places(ends):
    scale = Scale.over(ends, STATE)
    ticks, places = np.array([(float(label), place) for label, place in scale.ticks]).T
    step = ticks[1] - ticks[0]
    assert len(ticks) >= 3
    assert f"{step:e}"[:5] in ("1.000", "2.000", "5.000")
    np.testing.assert_allclose(ticks / step, np.rint(ticks / step), atol=1e-4)
    np.testing.assert_allclose(places, 100 * (ticks - scale.low) / (scale.high - scale.low), atol=0.1)


def test_the_states_colours_are_viridis():
    viridis = colormaps["viridis"](np.linspace(0, 1, 50), bytes=True)[:, :3]
    np.testing.assert_allclose(Scale(0, 1, STATE).colours(50), viridis, atol=0.05 * 255)


def test_a_column_hangs_down_and_its_time_is_even_though_the_steps_are_not():
    times = np.linspace(0, 1, 30) ** 2 * 8
    depths = (np.arange(50) + 0.5) / 25
    film = times[:, None] + 4 * depths
    [picture] = gallery([[0], [2]], {"final": film[-1]}, film, times, [[0.5]]).main.pictures
    expected = 4 * depths[:, None] + (np.arange(600) + 0.5) / 600 * 8
    np.testing.assert_allclose(values_in(picture), expected, atol=0.2)
    overlay = picture.maps[0].overlay
    assert overlay.x_label == "time (h)"
    assert overlay.y_label == "x (m)"
    assert overlay.names[0].y == 25
    assert overlay.y_ticks[0] == ("0", 0)
    assert overlay.x_ticks[-1] == ("8", 100)


def test_a_map_has_its_sensors_where_its_axes_say_and_a_frame_for_each_time():
    x, y = np.meshgrid(np.arange(40) + 0.5, np.arange(20) + 0.5, indexing="ij")
    film = np.array([x, y, x + y])
    corners = [[512000, 10], [512040, 30]]
    [picture] = gallery(corners, {"final": x + y}, film, [0, 1.5, 3], [[512010, 25]]).main.pictures
    assert picture.moments == ["t = 0\xa0h", "t = 1.5\xa0h", "t = 3\xa0h"]
    assert picture.unit == "°C"
    np.testing.assert_allclose(values_in(picture, 1), y.T[::-1], atol=0.5)
    overlay = picture.maps[0].overlay
    assert overlay.aspect == 2
    assert ("512020", 50) in overlay.x_ticks
    assert ("25", 25) in overlay.y_ticks
    assert overlay.names[0].x == 25
    assert overlay.names[0].y == 25


def test_a_thin_domain_is_stretched_and_says_so():
    level = np.zeros((4, 4))
    found = gallery([[0, 0], [100, 1]], {}, np.array([level, level]), [0, 1], [[50, 0.5]])
    assert found.main.pictures[0].maps[0].overlay.aspect == 1.6
    assert "62" in found.caption


def test_estimated_fields_and_histories_are_shown_with_their_uncertainty():
    flat = np.arange(16.0).reshape(4, 4)
    found = gallery(
        [[0, 0], [1, 1]], {"k": flat, "k_sd": flat / 9}, np.array([flat] * 2), [0, 1], [[0, 0]], "k"
    )
    assert [each.name for each in found.parameters.pictures] == ["k", "k_sd"]
    line = flat[1]
    found = gallery([[0], [1]], {"k": line, "k_sd": line / 9}, np.array([line] * 2), [0, 1], [[0]], "k")
    [profile] = found.parameters.profiles
    histories = pd.DataFrame(
        {"parameter": "q", "time": line, "estimate": line, "lower": -line, "upper": 2 * line}
    )
    for chart in (profile, *history_panels(histories, UNITS)):
        assert [classes.strip() for classes, _ in chart.paths[:2]] == ["band", "line"]
    assert len(history_panels(histories.drop(columns=["lower", "upper"]), UNITS)[0].paths) == 1

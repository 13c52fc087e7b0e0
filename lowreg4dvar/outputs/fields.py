"""Pictures of fields: maps in 2D, three cuts in 3D, and for a column profiles and depth against time.

It chooses which fields to show first, and gives related fields one colour scale, so that they can be compared
by eye. ``Scene`` has the pixels, and ``maps.py`` what is drawn over them.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..inputs.sensor_tables import AXES
from .charts import Axis, Chart, time_label
from .colours import SD, SIGNED, STATE, Scale
from .criteria import BAND
from .in_space import NO_OPENGL, in_space
from .maps import Overlay
from .scene import STATE_SD, STATES, Estimated, Scene, View, drawn_sides, in_time
from .sensors import Sensors
from .units import Units, amount, labelled, moments_in_words

_TITLES = {
    STATES: "The state through time",
    STATE_SD: "Its standard deviation",
    "initial_state": "Analysis at the start",
    "sd": "Standard deviation at the start",
    "truth": "Truth at the start",
    "final": "Analysis at the end",
    "final_sd": "Standard deviation at the end",
    "final_truth": "Truth at the end",
    "forecast": "Forecast",
    "forecast_sd": "Standard deviation of the forecast",
    "background": "Background",
    "adjoint": "Adjoint p(0)",
}
_OF_THE_START = ["initial_state", "truth", "sd"]
_SDS = {"initial_state": "sd", "final": "final_sd", "forecast": "forecast_sd", STATES: STATE_SD}
_TRUTHS = {"initial_state": "truth", "final": "final_truth"}
#: The share of pixels that a scale may leave out at each end, lest a pole leave one colour for all the rest.
_TAILS = {"initial_state": 0.0005, "background": 0.002, "truth": 0.002}
_ALWAYS_NAMED = 25  # sensors; more are named on the first map alone
_NEAR_A_CUT = 0.05  # of the body's side across it
_LEAST_SD = 0.1  # of the greatest: the lowest that the scale of a film of them may end
_ROUNDING = 1e-9  # of a field's size
_COLUMNS = 600  # pixels along the time of a column's picture
_COLUMN_ASPECT = 1.7
_PROFILE = (340, 240)


@dataclass(frozen=True)
class MapImage:
    """A flat view, with a PNG image for each moment."""

    overlay: Overlay
    images: list[bytes]
    cut: str = ""


@dataclass(frozen=True)
class Picture:
    """One field in colours.

    Attributes:
        extent: its least and greatest value, in words.
        maps: one, or a body's three cuts.
        moments: for a slider, the time of each image in words.
        named: the sensors' names are written on it.
    """

    name: str
    title: str
    extent: str
    scale: Scale
    unit: str
    maps: list[MapImage]
    moments: list[str] = field(default_factory=list)
    named: bool = True


@dataclass
class Pictures:
    """Pictures and profiles that are shown together."""

    pictures: list[Picture] = field(default_factory=list)
    profiles: list[Chart] = field(default_factory=list)


@dataclass(frozen=True)
class Gallery:
    """All pictures of a scene.

    Attributes:
        main: those that answer the user's question.
        others: those that are folded away.
        parameters: those of the estimated parameters.
        body: in 3D, a title and a PNG file of the cuts in space.
        caption: what a reader must know to read them.
    """

    main: Pictures
    others: Pictures
    parameters: Pictures
    body: tuple[str, bytes] | None
    caption: str


class Painter:
    """Draws the pictures of a scene.

    Args:
        estimated: the parameters that are fields.
    """

    def __init__(self, scene: Scene, sensors: Sensors, units: Units, estimated: dict[str, Estimated]) -> None:
        self._estimated = estimated
        self._scene = scene
        self._sensors = sensors
        self._units = units
        self._titles = dict(_TITLES)
        self._sds = dict(_SDS)
        self._parameters = []
        for name, kind in estimated.items():
            when = " at the end" * kind.changes
            self._titles[in_time(name)] = f"The parameter {name} through time"
            self._titles[name] = f"The parameter {name}{when}"
            self._titles[f"{name}_sd"] = f"Standard deviation of {name}{when}"
            self._sds[name] = f"{name}_sd"
            ends_a_film = in_time(name) in scene.extents and scene.dimension > 1
            self._parameters += [in_time(name), *[name] * (not ends_a_film), f"{name}_sd"]
        self._unitless = {"adjoint", *self._parameters}
        self._overlays = [self._overlay(view) for view in scene.views] if scene.dimension > 1 else []

    def gallery(self, of_the_start: bool) -> Gallery:
        """Return all pictures. With ``of_the_start`` those of the initial state come first."""
        scene = self._scene
        sd_name = next((name for name in (STATE_SD, "final_sd", "sd") if name in scene.extents), "sd")
        first = [STATES, sd_name, "final_truth", "forecast", "forecast_sd"]
        if scene.dimension == 1:
            first = [*_OF_THE_START, "final", *first]
        elif of_the_start:
            first = [*_OF_THE_START, *first]
        first = list(dict.fromkeys(first))
        others = [name for name in (*_OF_THE_START, "background", "adjoint") if name not in first]
        body = None
        caption = self._caption()
        if scene.dimension == 3:
            name = "initial_state" if of_the_start else "final"
            if image := in_space(scene, name, self._scale(name), self._sensors.placed[list(AXES)].to_numpy()):
                body = (f"{_TITLES[name]}, with the cuts in space", image)
            else:
                caption += f" The cuts are not also shown in space: {NO_OPENGL}"
        main = self._group(first)
        if main.pictures:
            main.pictures[0] = replace(main.pictures[0], named=True)
        return Gallery(main, self._group(others), self._group(self._parameters), body, caption)

    def _group(self, names: list[str]) -> Pictures:
        names = [name for name in names if name in self._scene.extents]
        if self._scene.dimension > 1:
            return Pictures([self._picture(name, self._maps(name)) for name in names])
        films = [name for name in names if name in self._scene.views[0].films]
        beside = {*films, *self._sds.values(), *_TRUTHS.values()}
        return Pictures(
            [self._picture(name, [self._against_time(name)]) for name in films],
            [self._profile(name) for name in names if name not in beside],
        )

    def _picture(self, name: str, maps: list[MapImage]) -> Picture:
        unit = self._unit(name)
        ends = np.array(self._scene.extents[name])
        low, high = (amount(end) for end in ends * (abs(ends) > _ROUNDING * abs(ends).max()))
        extent = f"{low} to {high} {unit}" if low != high else f"{low} {unit} everywhere"
        moments = moments_in_words(self._scene.times, self._units.time) if len(maps[0].images) > 1 else []
        named = len(self._sensors.placed) <= _ALWAYS_NAMED
        return Picture(name, self._titles[name], extent, self._scale(name), unit, maps, moments, named)

    def _unit(self, name: str) -> str:
        return "" if name in self._unitless else self._units.state

    def _scale(self, name: str) -> Scale:
        """Return a field's colour scale. The initial states share one, and so do the later states."""
        scene = self._scene
        if name == "adjoint":
            return Scale.over(np.outer([-1, 1], scene.extents[name]), SIGNED)
        if name == STATE_SD:  # it may fall steeply once the first readings are in
            later = np.concatenate(
                [view.films[name][len(scene.times) // 2 :].ravel() for view in scene.views]
            )
            return Scale.over([0, np.nanmax(later, initial=_LEAST_SD * scene.extents[name][1])], SD)
        if name in self._sds.values():  # white noise varies most at a free boundary
            return Scale.over([0, np.quantile(scene.values(name), 0.98)], SD)
        if name in self._unitless:
            return Scale.over(scene.extents[name], STATE)
        if name in _TAILS:
            shared = _TAILS.keys() & scene.extents.keys()
            return Scale.over([scene.bulk(each, _TAILS[each]) for each in shared], STATE)
        ends = [scene.extents[each] for each in ("final", "final_truth", "forecast") if each in scene.extents]
        if STATES in scene.extents:
            ends.append(scene.bulk(STATES, _TAILS["initial_state"]))
        return Scale.over(ends, STATE)

    def _maps(self, name: str) -> list[MapImage]:
        scale = self._scale(name)
        maps = []
        for view, overlay in zip(self._scene.views, self._overlays, strict=True):
            frames = view.films[name] if name in view.films else [view.images[name]]
            cut = "".join(
                f"{AXES[axis]} = {amount(view.corners[0, axis], self._units.length, 4)}"
                for axis in np.flatnonzero(np.ptp(view.corners, axis=0) == 0)
            )
            maps.append(MapImage(overlay, [scale.png(frame.squeeze()) for frame in frames], cut))
        return maps

    def _overlay(self, view: View) -> Overlay:
        """On a cut, the sensors that lie off it are faint and have no names."""
        sides = np.ptp(self._scene.corners, axis=0)
        spanned = np.ptp(view.corners, axis=0) > 0
        across, up = np.flatnonzero(spanned)
        drawn = drawn_sides(sides)
        overlay = Overlay(
            Axis.between(*view.corners[:, across]),
            Axis.between(*view.corners[:, up]),
            (labelled(AXES[across], self._units.length), labelled(AXES[up], self._units.length)),
            drawn[across] / drawn[up],
        )
        placed = self._sensors.placed
        points = placed[list(AXES[: len(sides)])].to_numpy()
        near = (abs(points - view.corners[0]) <= _NEAR_A_CUT * sides)[:, ~spanned].all(axis=1)
        overlay.dots(points[~near, across], points[~near, up], pd.Series("far", placed.index[~near]))
        overlay.dots(points[near, across], points[near, up], placed.loc[near, "mark"])
        overlay.name(points[near, across], points[near, up], placed.index[near])
        for track in self._sensors.tracks.values():
            overlay.track(track[AXES[across]], track[AXES[up]])
        return overlay

    def _against_time(self, name: str) -> MapImage:
        """A column hangs down from its least x, and each sensor is a line through time."""
        scene = self._scene
        ends = scene.corners[:, 0]
        clock, times = Axis.of_times(pd.Series(scene.times), 5, margin=0)
        window = scene.times[-1] - scene.times[0]
        elapsed = np.asarray((scene.times - scene.times[0]) / window, dtype=float)
        frames = np.interp((np.arange(_COLUMNS) + 0.5) / _COLUMNS, elapsed, np.arange(len(elapsed)))
        before = frames.astype(int)
        share = (frames - before).astype(np.float32)[:, None]
        film = scene.views[0].films[name]
        values = (1 - share) * film[before] + share * film[before + 1]

        labels = (time_label(scene.times, self._units.time), labelled("x", self._units.length))
        overlay = Overlay(clock, Axis.between(*ends), labels, _COLUMN_ASPECT, down=True)
        placed = self._sensors.placed
        for sensor, depth in placed["x"].head(_ALWAYS_NAMED).items():
            if (track := self._sensors.tracks.get(sensor)) is None:
                overlay.track(times[[0, -1]], [depth, depth])
            else:
                passed = (track["time"] - scene.times[0]) / window
                overlay.track(times[0] + passed * (times[-1] - times[0]), track["x"])
        at_the_start = np.full(len(placed), times[0])
        overlay.dots(at_the_start, placed["x"], placed["mark"])
        overlay.name(at_the_start, placed["x"], placed.index)
        return MapImage(overlay, [self._scale(name).png(values[:, ::-1])])

    def _profile(self, name: str) -> Chart:
        """Return a field along a column as a chart, with its 95% band and its truth where they are known."""
        [view] = self._scene.views
        values = view.images[name]
        ends = view.corners[:, 0]
        places = np.linspace(ends[0], ends[1], 2 * len(values) + 1)[1::2]
        sd = view.images.get(self._sds.get(name, ""))
        if name == "final" and sd is None and STATE_SD in view.films:
            sd = view.films[STATE_SD][-1]
        truth = view.images.get(_TRUTHS.get(name, ""))
        band = [] if sd is None else [values - BAND * sd, values + BAND * sd]
        if sd is not None and name in self._estimated and self._estimated[name].log_normal:
            band = [values * np.exp(side * BAND * sd / values) for side in (-1, 1)]
        curves = [each for each in (name, _TRUTHS.get(name, "")) if each in view.images]
        spans = [self._scene.bulk(each, _TAILS.get(each, 0)) for each in curves]
        spans += [tuple(np.nanquantile(side, [0.01, 0.99])) for side in band]
        y = Axis.around(spans, 5)
        labels = (labelled("x", self._units.length), self._unit(name))
        chart = Chart(self._titles[name], _PROFILE, Axis.around(ends, 5), y, labels)
        if band:
            chart.band(places, band[0], band[1], "")
        if truth is not None:
            chart.line(places, truth, "grey dashed")
        chart.line(places, values, "")
        depths = self._sensors.placed["x"]
        chart.dots(depths, np.full(len(depths), y.low), "grey")
        return chart

    def _caption(self) -> str:
        scene = self._scene
        sides = np.ptp(scene.corners, axis=0)
        stretch = drawn_sides(sides) * sides.max() / sides
        sentences = [
            f"The {axis} axis is stretched {amount(factor, digits=2)} times."
            for axis, factor in zip(AXES, stretch, strict=False)
            if factor > 1.001
        ]
        if scene.cropped:
            sentences.append(
                "The maps show the sensors' surroundings; the files for ParaView have the whole mesh."
            )
        if scene.dimension == 1:
            sentences.append("Dots on a profile's axis mark the sensors.")
            if scene.extents.keys() & set(self._sds.values()):
                sentences.append("A band holds the true value with a probability of 95%.")
            if "truth" in scene.extents:
                sentences.append("The truth is dashed.")
        if scene.dimension == 3:
            sentences.append("The cuts go through the sensor nearest to the estimate's peak.")
            sentences.append("Sensors that lie off a cut are faint.")
        return " ".join(
            [*sentences, "A narrow peak may exceed its scale; the range in a title holds all values."]
        )

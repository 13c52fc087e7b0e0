"""From a result on all ranks to the sections of its report.

Sampling a field needs every rank, and drawing needs only one. So the fields are first turned into images
together, and the sections are then returned as functions that the ranks can share out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from dolfinx import fem

from ...inputs.readings import Readings
from ...inputs.sensor_tables import AXES
from ...optim.space import Array
from ...outputs import folder as files
from ...outputs.report import Section, field_section, fit_section
from ...outputs.scene import STATE_SD, STATES, Estimated, in_time
from ...outputs.sensors import FITTED, Sensors
from ..inversion.problem import Inversion
from ..saving.contents import ResultContents
from ..saving.requests import OutputRequest
from ..saving.scene import scene_of
from ..spatial.varying import Varying
from .smoothed import Smoothed
from .wording import problem_section

# A column's standard deviation is pictured from so many places, beside those of as many sensors, and so many
# times. It is smooth, so more would not show.
_SD_PLACES = 30
_SD_TIMES = 60


@dataclass(frozen=True)
class ShownFields:
    """Which fields of a result its report shows, and how.

    Attributes:
        functions: the fields, by their names in the result's files.
        focus: a body is cut where this peaks.
        of_the_start: the initial state is what was sought, and not the state at all times.
        sd: the standard deviation of each frame, as a batch, where it is known.
        unseen: the fitted readings as the other sensors predict them, where that is known.
    """

    functions: dict[str, fem.Function]
    focus: fem.Function
    of_the_start: bool
    sd: Array | None
    unseen: pd.DataFrame | None = None


def report_sections(
    inversion: Inversion,
    contents: ResultContents,
    request: OutputRequest,
    frames: Array,
    shown_fields: ShownFields,
    fields: dict[str, Varying],
) -> list[Callable[[], Section]]:
    """Sample the fields on all ranks, and return functions that one rank each can draw a section with.

    Args:
        frames: the state at the request's frames.
        fields: the estimates of the parameters that are fields.
    """
    model = inversion.model
    summary = contents.summary
    tables = contents.tables
    units = request.units
    sensors = Sensors(tables[files.FIT], tables.get(files.SCORES), model.symbols.sensors)
    films = {STATES: frames} | ({} if shown_fields.sd is None else {STATE_SD: shown_fields.sd})
    clock = model.times.clock(request.frames)
    for name, each in fields.items():
        if each.clock is not None and len(each.clock) > model.times.steps:  # a cycle has only its last window
            films[in_time(name)] = np.array([each.physical(each.at(time)) for time in clock])
    estimated = {name: Estimated(bool(each.sign), each.clock is not None) for name, each in fields.items()}
    places = sensors.of_role(FITTED).filter(AXES[: model.domain.dimension]).dropna().to_numpy()
    levels = model.times.at(np.arange(model.times.steps + 1))
    if zone := getattr(tables[files.FIT]["time"].dtype, "tz", None):
        levels = levels.tz_convert(zone)  # all pictures show the readings' clock
    scene = scene_of(model.dofs, shown_fields.functions, shown_fields.focus, films, places)
    scene = replace(scene, times=levels[request.frames.astype(int)])
    # A functional's readings have a unit of their own, so no one unit holds for all readings.
    of_readings = units if inversion.readings.of_the_state.all() else replace(units, state="")
    return [
        lambda: field_section(scene, sensors, units, estimated, shown_fields.of_the_start),
        lambda: fit_section(summary, tables, sensors, of_readings, levels, shown_fields.unseen),
        lambda: problem_section(inversion, summary, tables[files.FIT], units),
    ]


def column_sd(smoothed: Smoothed, readings: Readings, levels: Array) -> Array:
    """Return a column's standard deviation at these time levels, as a batch for a picture.

    One pass of the smoother gives it at some nodes and levels, and it is interpolated between those. The
    nodes include the ones nearest to the sensors, where it dips.
    """
    model = smoothed.model
    own = model.dofs.coordinates[0]
    nodes = np.unique(np.concatenate(model.comm.allgather(own)))
    wanted = np.append(np.linspace(nodes[0], nodes[-1], _SD_PLACES), _some(readings.sensors["x"], _SD_PLACES))
    places = nodes[np.unique(np.interp(wanted, nodes, np.arange(len(nodes))).round().astype(int))]
    known = _some(pd.Series(levels), _SD_TIMES)
    schedule, shape = model.schedule(places, model.times.at(known))
    in_time = [np.interp(levels, known, place) for place in smoothed.sd(schedule).reshape(shape).T]
    return np.array([np.interp(own, places, level) for level in np.transpose(in_time)])


def _some(values: pd.Series, most: int) -> Array:
    """Return at most so many of the distinct values, evenly spread from the least to the greatest."""
    distinct = np.unique(values.dropna())
    return distinct[np.linspace(0, len(distinct) - 1, min(most, len(distinct))).round().astype(int)]

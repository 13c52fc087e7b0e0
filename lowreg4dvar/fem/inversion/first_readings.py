"""A background whose mean is interpolated between the first readings.

A user asks for it with ``mean="first readings"``. It suits a record that starts in the middle of a process,
where zero or any other constant is far from the initial state.
"""

from dataclasses import replace

from ...inputs.errors import InputError, respelt
from ...inputs.readings import Interpolated, Readings
from ...inputs.sensor_tables import AXES
from ..discretisation import Discretisation
from .priors import Background

FIRST_READINGS = "first readings"

_SOON = 0.05  # of the window. A sensor that starts later than this after the first says little of the start.


def is_first_readings(mean: object) -> bool:
    """Return whether a background's mean asks for the first readings."""
    return isinstance(mean, str) and respelt(mean, [FIRST_READINGS]) == FIRST_READINGS


def with_its_mean(
    background: Background, model: Discretisation, readings: Readings, notes: list[str]
) -> Background:
    """Return the background, with a field in place of the words ``"first readings"``.

    The sensors that are fitted count, and those that drive the model. One that is withheld does not, so it
    remains a fair check.
    """
    if not is_first_readings(background.mean):
        return background
    axes = list(AXES[: model.domain.dimension])
    table = readings.to_frame()
    counted = (table["used"] | table["sensor"].isin(model.symbols.sensors)) & readings.of_the_state
    table = table[counted].dropna(subset=axes)
    if table.empty:
        raise InputError("no sensor reads the state itself, so give the background another mean.")
    table = table.assign(clock=model.times.model_time(table["time"]))
    firsts = table.sort_values("clock", kind="stable").drop_duplicates("sensor")
    early = firsts[firsts["clock"] <= firsts["clock"].min() + _SOON * model.times.lengths.sum()]
    by_place = early.groupby(axes)["value"].mean().reset_index()
    late = f"; {len(firsts) - len(early)} more start too late" * (len(early) < len(firsts))
    notes.append(
        f"The background's mean is interpolated between the first readings of {len(early)} sensors, from "
        f"{early['time'].iloc[0]}{late}."
    )
    return replace(background, mean=Interpolated(by_place[axes].to_numpy(), by_place["value"].tolist()))

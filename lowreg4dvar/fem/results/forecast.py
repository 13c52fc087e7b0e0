"""What an analysis expects sensors to read, after the window too."""

from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...inputs.errors import InputError, located
from ...inputs.readings import Readings
from ...inputs.timegrid import Moment, as_times
from ...optim.space import Array
from ...outputs.band import BAND
from ..evolution.sampling import Schedule
from ..model import ParabolicModel

if TYPE_CHECKING:
    from .analysis import Analysis


def forecast_model(model: ParabolicModel, until: Moment) -> ParabolicModel:
    """The model with the steps that reach this time."""
    with located("forecast"):
        if model.times.position(until)[0] <= model.times.steps:
            raise InputError(f"{until} is not after the window {model.times}. Give a later time.")
    return model._reaching(until)


def forecast_bands(analysis: "Analysis", until: Moment, count: int) -> pd.DataFrame:
    if not isinstance(count, Integral) or count < 2:
        raise InputError(f"count must be a whole number of 2 or more, not {count!r}.")
    problem, window = analysis._problem, analysis.model.times
    model, readings = forecast_model(analysis.model, until), problem.readings
    names = readings.frame.loc[problem.placed, "sensor"].unique()
    sensors = readings.sensors.loc[[name for name in names if name not in model._symbols.sensors]]
    times = model.times.at(np.linspace(window.steps, model.times.position(until)[0], count))
    if window.dated:  # spans are rounded, as a local time may be ambiguous
        spans = times - window.end
        earlier = spans[:-1].round("ms" if spans[1].total_seconds() >= 1 else "ns")
        times = window.end + earlier.append(as_times(until) - window.end)
    schedule, _ = model._schedule(sensors.to_numpy(), times)
    table = sensors.iloc[np.tile(np.arange(len(sensors)), count)].rename_axis("sensor").reset_index()
    estimate = _expected(analysis, model, schedule, table["sensor"])
    sd = analysis.posterior._deviations(schedule, model, problem.offsets.matrix(table["sensor"]))
    return table.assign(
        time=times.repeat(len(sensors)),
        estimate=estimate,
        sd=sd,
        lower=estimate - BAND * sd,
        upper=estimate + BAND * sd,
    )


def predict_readings(analysis: "Analysis", readings: Readings) -> pd.DataFrame:
    table = readings.to_frame().drop(columns="used")
    if table.empty:
        raise InputError(f"{readings.source} has no readings to predict. Give some.")
    with located(readings.source):
        model = analysis.model._reaching(table["time"])
        schedule, inside = model._discrete.schedule(
            readings.sensors.to_numpy(),
            readings.sensor_index,
            model._positions(table["time"]),
            lambda index: f"sensor '{readings.sensors.index[index]}'",
            required=False,
        )
    fitted = _expected(analysis, model, schedule, table["sensor"])
    fitted[~inside[readings.sensor_index]] = np.nan
    return table.assign(fitted=fitted, residual=table["value"] - fitted)


def _expected(analysis: "Analysis", model: ParabolicModel, schedule: Schedule, sensors: pd.Series) -> Array:
    return model._discrete.read(analysis.result.x, schedule) + analysis._problem.offsets_of(sensors)

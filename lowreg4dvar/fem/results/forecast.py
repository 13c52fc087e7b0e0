"""What an analysis expects sensors to read, after the window too.

A forecast runs the estimated state on with the model, and carries the posterior along for its bands. The same
code predicts any readings that were not assimilated.
"""

from dataclasses import replace
from numbers import Integral

import numpy as np
import pandas as pd

from ...inputs.errors import InputError, located
from ...inputs.readings import Readings, Sites
from ...inputs.timegrid import Moment, as_times
from ...outputs.criteria import BAND
from ..inversion.problem import Inversion
from .bands import ReadingErrors, sd_at_readings
from .smoothed import Smoothed


def forecast_bands(
    smoothed: Smoothed, inversion: Inversion, errors: ReadingErrors, until: Moment, count: int
) -> pd.DataFrame:
    """Return the table of ``Analysis.forecast``: each sensor's expected readings, with their bands.

    It has ``count`` times from the window's end to ``until``. A sensor that moves is taken to stay where it
    last read.
    """
    if not isinstance(count, Integral) or count < 2:
        raise InputError(f"count must be a whole number of 2 or more, not {count!r}.")
    window = smoothed.model.times
    model = smoothed.model.forecasting(until)
    readings = inversion.readings
    names = readings.frame.loc[inversion.placed, "sensor"].unique()
    names = [name for name in names if name not in model.symbols.sensors]
    latest = readings.to_frame()[inversion.placed].sort_values("time", kind="stable")
    sensors = latest.groupby("sensor")[list(readings.sensors)].last().loc[names]
    times = model.times.at(np.linspace(window.steps, model.times.position(until)[0], count))
    if window.dated:  # spans are rounded, as a local time may be ambiguous
        spans = times - window.end
        earlier = spans[:-1].round("ms" if spans[1].total_seconds() >= 1 else "ns")
        times = window.end + earlier.append(as_times(until) - window.end)
    sites = Sites(
        sensors.index, sensors.to_numpy(), np.tile(np.arange(len(sensors)), count), readings.footprints
    )
    table = sensors.iloc[sites.of_readings].rename_axis("sensor").reset_index()
    schedule = model.schedule_of(sites, model.positions(times).repeat(len(sensors)), True)[0]
    schedule = schedule.of_sensors(readings.sensors.index.get_indexer(table["sensor"]))
    estimate = smoothed.read(schedule)
    posterior_sd = smoothed.sd(schedule)
    sd = errors.without_noise(posterior_sd, schedule.sensors)
    sigma = inversion.readings.frame.groupby("sensor")["sigma"].median()[table["sensor"]].to_numpy()
    band = errors.band(estimate, posterior_sd, schedule.sensors, errors.chosen_factor * sigma)
    return table.assign(
        time=times.repeat(len(sensors)),
        estimate=estimate,
        sd=sd,
        lower=estimate - BAND * sd,
        upper=estimate + BAND * sd,
        reading_lower=band["lower"],
        reading_upper=band["upper"],
    )


def predict_readings(
    smoothed: Smoothed, inversion: Inversion, readings: Readings, errors: ReadingErrors | None
) -> pd.DataFrame:
    """Return the table of other readings, with ``fitted`` and ``residual``.

    A sensor keeps its error and its footprint. With ``errors`` the table has their bands too.
    """
    table = readings.to_frame().drop(columns="used")
    if table.empty:
        raise InputError(f"{readings.source} has no readings to predict. Give some.")
    with located(readings.source):
        model = smoothed.model.reaching(table["time"])
        sites = replace(readings.sites, footprints={**inversion.readings.footprints, **readings.footprints})
        schedule, inside = model.schedule_of(sites, model.positions(table["time"]), False)
    schedule = schedule.of_sensors(inversion.readings.sensors.index.get_indexer(table["sensor"]))
    placed = inside[sites.of_readings]
    fitted = np.where(placed, smoothed.read(schedule), np.nan)
    table = table.assign(fitted=fitted, residual=table["value"] - fitted)
    if errors is None:
        return table
    sd = sd_at_readings(smoothed, schedule, placed & ~table["sensor"].isin(model.symbols.sensors).to_numpy())
    sigma = table["sigma"].to_numpy() * errors.chosen_factor * errors.stated_factor
    return table.assign(**errors.band(fitted, sd, schedule.sensors, sigma))

"""The borehole record, and the model of heat conduction that the two borehole demos share.

The record is from Grigoriev ice cap, Kyrgyzstan, by Kronenberg, Lavrentiev, Machguth, Schuppli and Wicky
(doi:10.5281/zenodo.7113282), as compiled in glenglat; CC BY 4.0. It is downloaded, or read from the folder
that LOWREG4DVAR_DATA names.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lowreg4dvar import Dirichlet, Matern, ParabolicModel, Readings, TimeGrid, grid_mesh, public_file

CREDIT = "Data: Kronenberg et al., through glenglat (CC BY 4.0)."
DIFFUSIVITY = 6.3e-7  # m²/s
SIGMA = 0.4  # K. The sensors' offsets and the model's error far exceed their noise.


def read_record() -> pd.DataFrame:
    """Return the temperatures in °C, with a row for each time and a column for each depth."""
    profiles = pd.read_csv(public_file("firn-grigoriev/profile.csv"), index_col="id")
    table = pd.read_csv(public_file("firn-grigoriev/measurement.csv"))
    table["time"] = table["profile_id"].map(pd.to_datetime(profiles["date_max"] + " " + profiles["time"]))
    return table.pivot(index="time", columns="depth", values="temperature")


def name(depth: float) -> str:
    """Return the name of the sensor at this depth."""
    return f"{depth:g} m"


def as_readings(record: pd.DataFrame, sigma: ArrayLike = SIGMA) -> Readings:
    """Return a table of temperatures by time and depth as readings."""
    return Readings.from_arrays(record.columns, record.index, record, sigma, list(map(name, record.columns)))


def conduction(record: pd.DataFrame, times: pd.Index, **coefficients: Any) -> ParabolicModel:
    """Return the model of conduction over these times, between the outermost sensors, which drive it."""
    ends = record.columns[[0, -1]]
    readings = as_readings(record)
    return ParabolicModel(
        grid_mesh(list(ends), [350]),
        boundary=[Dirichlet(readings.record(name(depth)), where=f"x == {depth}") for depth in ends],
        times=TimeGrid(start=times[0], end=times[-1], steps=len(times) - 1),
        **coefficients,
    )


def background(model: ParabolicModel, profile: pd.Series) -> Matern:
    """Return a background that passes through the sensors of one profile, with their offsets as its error."""
    mean = model.project(0)
    mean.interpolate(lambda x: np.interp(x[0], profile.index, profile))
    return Matern(sigma=0.3, length=2.0, mean=mean)


def rms(errors: ArrayLike) -> float:
    """Return the root mean square of the errors."""
    return float(np.sqrt(np.mean(np.square(np.asarray(errors)))))

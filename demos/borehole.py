"""Recover the temperature profile in an ice cap from forty days of real borehole readings.

    mpirun -n 2 python demos/borehole.py [--withhold DEPTH] [--out DIR]

The record is from Grigoriev ice cap, Kyrgyzstan, by Kronenberg, Lavrentiev, Machguth, Schuppli and Wicky
(doi:10.5281/zenodo.7113282), as compiled in glenglat; CC BY 4.0. It is downloaded, or read from the folder
that LOWREG4DVAR_DATA names.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pandas as pd

from lowreg4dvar import (
    Analysis,
    Dirichlet,
    Matern,
    ParabolicModel,
    Readings,
    TimeGrid,
    assimilate,
    grid_mesh,
    public_file,
)

DIFFUSIVITY = 6.3e-7  # m²/s
SIGMA = 0.4  # K. The sensors' offsets and the model's error far exceed their noise.

profiles = pd.read_csv(public_file("firn-grigoriev/profile.csv"), index_col="id")
table = pd.read_csv(public_file("firn-grigoriev/measurement.csv"))
table["time"] = table["profile_id"].map(pd.to_datetime(profiles["date_max"] + " " + profiles["time"]))
record = table.pivot(index="time", columns="depth", values="temperature")
names = pd.Series([f"{depth:g} m" for depth in record], index=record.columns)
top, *inner, bottom = record.columns

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--withhold", type=float, choices=inner, default=inner[len(inner) // 2])
parser.add_argument("--out", type=Path, default=Path("out/borehole"))
options = parser.parse_args()

readings = Readings.from_arrays(record.columns, record.index, record, SIGMA, names=list(names))
model = ParabolicModel(
    grid_mesh([top, bottom], [350]),
    diffusivity=DIFFUSIVITY,
    boundary=[Dirichlet(readings.record(names[depth]), where=f"x == {depth}") for depth in (top, bottom)],
    times=TimeGrid(start=record.index[0], end=record.index[-1], steps=len(record) - 1),
)


def analyse(*withheld: float) -> Analysis:
    """The background is the first profile, through the given sensors, and as good as their offsets."""
    first = record.iloc[0].drop(list(withheld))
    mean = model.project(0)
    mean.interpolate(lambda x: np.interp(x[0], first.index, first))
    given = readings.withhold(*names[list(withheld)])
    return assimilate(model, given, Matern(sigma=0.3, length=2.0, mean=mean))


def rms(errors: pd.Series) -> float:
    return float(np.sqrt(np.mean(errors**2)))


analysis, blind = analyse(), analyse(options.withhold)
analysis.save(options.out, overwrite=True)
plain_run = model.simulate(analysis.background_state, inner, record.index)

hidden = blind.rms().loc[names[options.withhold]]
others = record.drop(columns=options.withhold)
interpolated = others.apply(lambda profile: np.interp(options.withhold, others.columns, profile), axis=1)

if MPI.COMM_WORLD.rank == 0:
    print(analysis.summary())
    print(f"\nFit of the {len(inner)} inner sensors: {rms(analysis.fit.query('used')['residual']):.3f} K RMS")
    print(f"A plain run from the first profile: {rms((record[inner] - plain_run).stack()):.3f} K RMS")
    print(f"Prediction of the withheld sensor at {hidden.name}: {hidden['rms']:.3f} K RMS", end="")
    print(f" (mean residual {hidden['bias']:+.3f} K)")
    print(f"Interpolation between its neighbours: {rms(record[options.withhold] - interpolated):.3f} K RMS")
    print(f"\nData: Kronenberg et al., through glenglat (CC BY 4.0). Report: {options.out / 'report.html'}")

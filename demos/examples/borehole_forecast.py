"""Forecast the borehole's last week, with layers' diffusivities and sensors' offsets from the weeks before.

    mpirun -n 2 python demos/examples/borehole_forecast.py [--every N] [--out DIR]

The outermost sensors drive the forecast too, so it tests the model and not the weather.
borehole_record.py credits the data, and builds the model.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pandas as pd
from shared.borehole_record import CREDIT, DIFFUSIVITY, as_readings, background, conduction, read_record, rms

from lowreg4dvar import Unknown, assimilate

OFFSETS = 0.3  # K

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/borehole-forecast"))
parser.add_argument("--every", type=int, default=1, help="take only every so-manyth profile, for speed")
options = parser.parse_args()

record = read_record()[:: options.every]
past = record[: record.index[-1] - pd.Timedelta(days=7)]
last_week = record.iloc[len(past) :, 1:-1]

layered = conduction(
    record,
    past.index,
    diffusivity="top if x < 1.5 else upper if x < 4 else lower if x < 9 else deep",
    parameters=dict.fromkeys(["top", "upper", "lower", "deep"], Unknown(DIFFUSIVITY, factor=2)),
)
fixed = layered.having(**dict.fromkeys(layered.parameters, DIFFUSIVITY))
prior = background(layered, past.iloc[0])

# First all readings count alike. Their residuals then show each sensor's errors, and how long those last.
first = assimilate(layered, as_readings(past), prior, offsets=OFFSETS)
residuals = first.fit.pivot(index="time", columns="x", values="residual")
readings = as_readings(past, residuals.std().clip(lower=1e-3).to_numpy())
memory = -layered.times.step / np.log(residuals[last_week.columns].apply(pd.Series.autocorr).median())
best = assimilate(layered, readings, prior, offsets=OFFSETS, correlation_time=memory)

analyses = {
    "Fixed model, one sigma": assimilate(fixed, as_readings(past), prior),
    "Fixed model, errors from the residuals": assimilate(fixed, readings, prior, correlation_time=memory),
    "Layers and offsets, one sigma": first,
    "Layers and offsets, errors from the residuals": best,
}
errors = {label: rms(each.predict(as_readings(last_week))["residual"]) for label, each in analyses.items()}
errors["The last day's mean, held"] = rms(
    last_week - past[last_week.columns].tail(48 // options.every).mean()
)
best.save(options.out, forecast=record.index[-1], later=as_readings(last_week), overwrite=True)

if MPI.COMM_WORLD.rank == 0:
    print(best.summary())
    print(f"\nErrors last for {memory / 3600:.1f} hours. The forecasts of the inner sensors' last week:")
    for label, error in errors.items():
        print(f"  {label}: {error:.3f} K RMS")
    print(f"\n{CREDIT} Report: {options.out / 'report.html'}")

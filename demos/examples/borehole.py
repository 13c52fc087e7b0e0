"""Recover the temperature profile in an ice cap from forty days of real borehole readings.

    mpirun -n 2 python demos/examples/borehole.py [--withhold DEPTH] [--out DIR]

borehole_record.py credits the data, and builds the model.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from shared.borehole_record import (
    CREDIT,
    DIFFUSIVITY,
    as_readings,
    background,
    conduction,
    name,
    read_record,
    rms,
)

from lowreg4dvar import Analysis, assimilate

record = read_record()
inner = list(record.columns[1:-1])

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--withhold", type=float, choices=inner, default=inner[len(inner) // 2])
parser.add_argument("--out", type=Path, default=Path("out/borehole"))
options = parser.parse_args()

readings = as_readings(record)
model = conduction(record, record.index, diffusivity=DIFFUSIVITY)


def analyse(*withheld: float) -> Analysis:
    """Return the analysis without the sensors at these depths."""
    first = record.iloc[0].drop(list(withheld))
    return assimilate(model, readings.withhold(*map(name, withheld)), background(model, first))


analysis = analyse()
blind = analyse(options.withhold)
analysis.save(options.out, overwrite=True)
plain_run = model.simulate(analysis.background_state, inner, record.index)

hidden = blind.rms().loc[name(options.withhold)]
others = record.drop(columns=options.withhold)
interpolated = others.apply(lambda profile: np.interp(options.withhold, others.columns, profile), axis=1)

if MPI.COMM_WORLD.rank == 0:
    print(analysis.summary())
    print(f"\nFit of the {len(inner)} inner sensors: {rms(analysis.fit.query('used')['residual']):.3f} K RMS")
    print(f"A plain run from the first profile: {rms(record[inner] - plain_run):.3f} K RMS")
    print(f"Prediction of the withheld sensor at {hidden.name}: {hidden['rms']:.3f} K RMS", end="")
    print(f" (mean residual {hidden['bias']:+.3f} K)")
    print(f"Interpolation between its neighbours: {rms(record[options.withhold] - interpolated):.3f} K RMS")
    print(f"\n{CREDIT} Report: {options.out / 'report.html'}")

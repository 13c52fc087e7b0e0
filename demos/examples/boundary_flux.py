"""Recover the heat flux into a steel wall, from synthetic readings of two thermocouples, in SI units."""

import numpy as np
from shared.truth_and_estimate import show_history

import lowreg4dvar as lr


def build(cells: int, steps: int, flux: object) -> lr.ParabolicModel:
    return lr.ParabolicModel(
        lr.grid_mesh([0, 0.05], [cells]),
        diffusivity=45,
        capacity=3.8e6,
        boundary=lr.Flux("q", where="x == 0"),
        parameters={"q": flux},
        times=lr.TimeGrid(300, steps),
        scheme="sdirk2",
    )


true_model = build(100, 600, "max(0, 5e4 - 600 * abs(t - 120))")
readings = lr.synthetic_readings(true_model, 20, [0.01, 0.03], np.arange(2, 301, 2), sigma=0.1)

flux = lr.Unknown(0, sigma="auto", correlation_time="auto")
history = lr.assimilate(build(25, 150, flux), readings, lr.KnownState(20)).histories()

truth = np.maximum(0, 5e4 - 600 * np.abs(history["time"] - 120))
show_history("out/boundary_flux.png", history, truth, "heat flux (W/m²)")

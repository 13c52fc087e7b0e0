"""Recover a diffusivity that varies in space, from synthetic readings of a known state as it spreads."""

import numpy as np
from shared.truth_and_estimate import show_field

import lowreg4dvar as lr


def build(cells: int, steps: int, diffusivity: object) -> lr.ParabolicModel:
    mesh = lr.grid_mesh([[0, 0], [1, 1]], [cells, cells])
    times = lr.TimeGrid(1.0, steps)
    return lr.ParabolicModel(
        mesh,
        diffusivity="k",
        parameters={"k": diffusivity},
        boundary=lr.Flux(0),
        times=times,
        scheme="sdirk2",
    )


start = "cos(2*pi*x) + cos(2*pi*y)"
true_model = build(48, 20, "0.02 * exp(0.8 * sin(5*x) * cos(4*y))")
sensors = lr.scatter_sensors(true_model, 64)
readings = lr.synthetic_readings(true_model, start, sensors, np.linspace(0.1, 1, 10), sigma=0.01)

model = build(24, 10, lr.Unknown(0.02, factor=1.6, length=0.5))
analysis = lr.assimilate(model, readings, lr.KnownState(start))

show_field(
    "out/diffusivity_field.png",
    analysis.field("k"),
    analysis.field_sd("k"),
    lambda x, y: 0.02 * np.exp(0.8 * np.sin(5 * x) * np.cos(4 * y)),
    "diffusivity",
)

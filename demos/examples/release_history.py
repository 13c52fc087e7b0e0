"""Recover how fast a pollutant was released, from synthetic readings of six wells downstream."""

import numpy as np
from shared.truth_and_estimate import show_history

import lowreg4dvar as lr


def build(cells: int, steps: int, rate: object) -> lr.ParabolicModel:
    return lr.ParabolicModel(
        lr.grid_mesh([[0, 0], [2, 1]], [2 * cells, cells]),
        diffusivity=0.02,
        velocity=[0.5, 0],
        point_sources=lr.PointSource(at=[0.3, 0.5], rate="q"),
        boundary=lr.Dirichlet(0, where="x == 0"),
        parameters={"q": rate},
        times=lr.TimeGrid(5.0, steps),
        scheme="sdirk2",
    )


true_model = build(40, 100, "exp(-((t - 1) / 0.35)^2) + 0.6 * exp(-((t - 2.8) / 0.6)^2)")
wells = [[x, y] for x in (0.7, 1.0, 1.4) for y in (0.4, 0.65)]
readings = lr.synthetic_readings(true_model, 0, wells, np.linspace(0.1, 5, 50), sigma=0.1)

rate = lr.Unknown(0, sigma="auto", lower=0, correlation_time="auto")
history = lr.assimilate(build(20, 50, rate), readings, lr.KnownState(0)).histories()

time = history["time"]
truth = np.exp(-(((time - 1) / 0.35) ** 2)) + 0.6 * np.exp(-(((time - 2.8) / 0.6) ** 2))
show_history("out/release_history.png", history, truth, "rate of release")

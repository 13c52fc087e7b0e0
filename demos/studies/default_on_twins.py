"""Synthetic twins with an exact equation: what the default error model loses against the true one.

The truth is drawn from a Matérn background, and the readings have independent noise. One analysis is told the
background and the noise, and the other nothing.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from shared.study import Study, run

import lowreg4dvar as lr

BACKGROUND = lr.Matern(sigma=1.0, length=0.3)
#: The mesh's corners and cells, the number of sensors, and their noise.
TWINS = {
    "rod, 3 sensors": ([0, 1], [30], 3, 0.05),
    "rod, 8 sensors": ([0, 1], [30], 8, 0.01),
    "square, 12 sensors": ([[0, 0], [1, 1]], [12, 12], 12, 0.02),
}


def squared_errors(corners: list, cells: list[int], count: int, noise: float, seed: int) -> dict[str, float]:
    """Return both analyses' mean squared errors at scattered points: at the start, and over the window."""
    mesh = lr.grid_mesh(corners, cells)
    model = lr.ParabolicModel(mesh, diffusivity=0.02, boundary=lr.Flux(0), times=lr.TimeGrid(1.0, 30))
    times = model.times.clock()
    [truth] = lr.sample_prior(model, BACKGROUND, seed=seed)
    sensors = lr.scatter_sensors(model, count, seed=seed)
    readings = lr.synthetic_readings(model, truth, sensors, times[1:], sigma=noise, seed=seed)
    without_sigmas = replace(readings, frame=readings.frame.assign(sigma=np.nan))
    analyses = {
        "true": lr.assimilate(model, readings, BACKGROUND),
        "default": lr.assimilate(model, without_sigmas),
    }

    points = lr.scatter_sensors(model, 100, seed=1000)
    exact = model.simulate(truth, points, times)
    found = {}
    for name, analysis in analyses.items():
        squares = (analysis.simulate(points, times) - exact) ** 2
        found |= {f"{name} start": squares[0].mean(), f"{name} window": squares.mean()}
    return found


def main(study: Study) -> None:
    draws = study.sized(2, 4, 10)
    rows = {}
    for name in study.sized(["rod, 8 sensors"], list(TWINS), list(TWINS)):
        errors = pd.DataFrame([squared_errors(*TWINS[name], seed) for seed in range(draws)])
        rms = errors.mean() ** 0.5
        rows[name] = {
            "rms_true": rms["true window"],
            "rms_default": rms["default window"],
            "ratio": rms["default window"] / rms["true window"],
            "ratio_at_start": rms["default start"] / rms["true start"],
            "worst_draw": (errors["default window"] / errors["true window"]).max() ** 0.5,
        }
    table = pd.DataFrame(rows).T.rename_axis("twin")
    study.table(
        "twins", table, f"RMS errors of the state over the window, in {draws} synthetic draws of each twin."
    )
    study.check(
        "loss against the truth",
        "Our aim",
        "With an exact equation, the default loses at most 10% in accuracy against the true hyperparameters.",
        f"Its error is {table['ratio'].min():.3f} to {table['ratio'].max():.3f} times theirs.",
        "At most 1.1 times, on every twin.",
        table["ratio"].max() <= 1.1,
        worst=table["ratio"].max(),
    )


if __name__ == "__main__":
    run(main)

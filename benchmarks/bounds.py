"""What u ≥ 0 adds to a solve, alone and with a ball that halves ∫|u|³.

python benchmarks/bounds.py [CELLS ...]
"""

import sys
import time
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from cases import DIFFUSIVITY, NOISE, TRUTH, Case, L, S
from table import Table, figure

import lowreg4dvar as lr
from lowreg4dvar.optim import Box, NormBall, Result, minimise

RELEASE = "5 * exp(-((x - 0.4)^2 + (y - 0.55)^2) / 0.05^2)"
PROBLEMS = {
    "L": (L, TRUTH[2]),
    "L, matern": (replace(L, sigma=S.sigma, length=S.length), TRUTH[2]),
    "release": (L, RELEASE),
    "release, matern": (replace(L, sigma=S.sigma, length=S.length), RELEASE),
    "S": (S, TRUTH[2]),
    "S, release": (S, RELEASE),
}


def model_of(case: Case, cells: int) -> lr.ParabolicModel:
    mesh, times = lr.grid_mesh([[0, 0], [1, 1]], [cells] * 2), lr.TimeGrid(1.0, case.steps)
    return lr.ParabolicModel(
        mesh, diffusivity=DIFFUSIVITY, times=times, reaction=case.reaction, scheme=case.scheme
    )


@cache
def readings_of(case: Case, truth: str) -> lr.Readings:
    """Synthetic, from a mesh that none of the solves has."""
    random = np.random.default_rng(0)
    points, times = random.uniform(0.08, 0.92, (case.sensors, 2)), np.linspace(0, 1, case.steps + 1)[1:]
    values = model_of(case, 150).simulate(truth, points, times).ravel()
    x, y = np.tile(points, (len(times), 1)).T
    table = {"x": x, "y": y, "time": times.repeat(len(points)), "value": random.normal(values, NOISE)}
    return lr.Readings.from_table(pd.DataFrame(table), sigma=NOISE)


def solve(name: str, cells: int, bounded: bool, bound: float | None = None) -> tuple[Result, float, float]:
    """The result, its CPU time with the preconditioner's, and its ∫|u|³."""
    case, truth = PROBLEMS[name]
    model, readings = model_of(case, cells), readings_of(case, truth)
    control = model._discrete.control
    box = Box(0.0, np.where(control.free, np.inf, 0.0)) if bounded else None
    ball = NormBall(3, bound or 1.0, control.quadrature)
    began = time.process_time()
    background = lr.Matern(case.sigma, case.length) if case.length else lr.L2(case.sigma)
    cost = lr.cost_function(model, readings, background)
    result = minimise(cost, cost.mean, space=cost.space, feasible=(box, ball if bound else None))
    assert result.converged, result.message
    return result, time.process_time() - began, ball.integral(result.x, cost.space)


def main(sizes: list[int]) -> None:
    columns = ["cells", "on the bound", "free: steps (CG)", "seconds", "u ≥ 0", "time", "with ball", "its time"]
    table = Table({"problem": 16} | dict.fromkeys(columns, 9))
    for name in PROBLEMS:
        solve(name, 8, bounded=False)  # compiles the forms
        for cells in sizes:
            free, bounded = solve(name, cells, bounded=False), solve(name, cells, bounded=True)
            both = solve(name, cells, bounded=True, bound=bounded[2] / 2)
            steps = [f"{run[0].iterations} ({run[0].inner_iterations})" for run in (free, bounded, both)]
            share = (np.sum(bounded[0].x == 0) - 4 * cells) / (cells - 1) ** 2
            ratios = [f"{run[1] / free[1]:.1f}×" for run in (bounded, both)]
            table.row(name, f"{cells}²", f"{share:.0%}", steps[0], figure(free[1]), steps[1], ratios[0], steps[2], ratios[1])


if __name__ == "__main__":
    main([int(cells) for cells in sys.argv[1:]] or [32, 64, 128])

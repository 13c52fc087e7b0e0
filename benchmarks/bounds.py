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
MOST_CELLS = 64  # for a semilinear model or a ball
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
    control = model.discretisation.control
    box = Box(0.0, np.where(control.free, np.inf, 0.0)) if bounded else None
    ball = NormBall(3, bound or 1.0, control.quadrature)
    began = time.process_time()
    background = lr.Matern(case.sigma, case.length) if case.length else lr.L2(case.sigma)
    cost = lr.cost_function(model, readings, background)
    result = minimise(cost, cost.mean, space=cost.space, feasible=(box, ball if bound else None))
    assert result.converged, result.message
    return result, time.process_time() - began, ball.integral(result.x, cost.space)


def main(sizes: list[int]) -> None:
    columns = [
        "cells",
        "on the bound",
        "free",
        "its time (s)",
        "u ≥ 0",
        "over free",
        "and ball",
        "over free ",
    ]
    table = Table({"problem": 16} | dict.fromkeys(columns, 9))
    for name, (case, _) in PROBLEMS.items():
        solve(name, 8, bounded=False)  # compiles the forms
        for cells in (cells for cells in sizes if cells <= MOST_CELLS or not case.reaction):
            (free, unit, _), (bounded, seconds, integral) = (
                solve(name, cells, False),
                solve(name, cells, True),
            )
            share = (np.sum(bounded.x == 0) - 4 * cells) / (cells - 1) ** 2
            row = [
                f"{cells}²",
                f"{share:.0%}",
                steps(free),
                figure(unit),
                steps(bounded),
                f"{seconds / unit:.1f}",
            ]
            both = solve(name, cells, True, integral / 2) if cells <= MOST_CELLS else None
            table.row(name, *row, *([steps(both[0]), f"{both[1] / unit:.1f}"] if both else ["", ""]))


def steps(result: Result) -> str:
    """Newton's, and CG's in brackets."""
    return f"{result.iterations} ({result.inner_iterations})"


if __name__ == "__main__":
    main([int(cells) for cells in sys.argv[1:]] or [32, 64, 128])

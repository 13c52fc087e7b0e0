"""Uniqueness of the optimal control, from many starts.

The starts are seeded fields, from smooth to oscillating, with an RMS from 0.05 to 15. The truth's is
below 1, so the larger ones lie far outside the ball. On the linear problem Newton's first step forgets
the start, which would test little; so there the starts descend by BFGS, toward Newton's answer.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from shared.square_twin import BETA, END, REACTION, SENSORS, SETTING, TRUTH, owned_values, square_model
from shared.study import Study, run

import lowreg4dvar as lr
from lowreg4dvar.optim import BFGS, Newton, State

BALL = lr.LebesgueBall(BETA, 0.5)
BACKGROUND = lr.L2(0.3)
SIGMA = 0.05
SAME = 1e-6  # the relative distance within which two controls count as one
CASES = {
    "linear, BFGS": (None, BALL, BFGS(memory=30, tolerance=1e-6, max_iterations=2000)),
    "semilinear": (REACTION, BALL, Newton()),
    "semilinear, no ball": (REACTION, None, Newton()),
}


def waves(seed: int, size: float) -> Callable[[np.ndarray], np.ndarray]:
    """Return a seeded sum of eight plane waves, whose RMS is about ``size``."""
    random = np.random.default_rng(seed)
    numbers = random.normal(scale=random.uniform(2, 30), size=(8, 2))
    phases = random.uniform(0, 7, (8, 1))
    return lambda x: size * np.cos(numbers @ x[:2] + phases).sum(axis=0) / 2


def descend(
    model: lr.ParabolicModel,
    readings: lr.Readings,
    ball: lr.LebesgueBall | None,
    solver: BFGS | Newton,
    count: int,
) -> tuple[pd.DataFrame, list]:
    """Return where each start ends, and its iterates' distances from the analysis that starts at u_b."""
    space = lr.cost_function(model, readings, BACKGROUND).space
    first = lr.assimilate(model, readings, BACKGROUND, constraint=ball).result.x
    rows = []
    paths = []
    for seed, size in enumerate(np.geomspace(0.05, 15, count)):
        start = State(owned_values(model, waves(seed, size)))
        states = []
        found = lr.assimilate(
            model, readings, BACKGROUND, constraint=ball, solver=solver, resume=start, callback=states.append
        )
        path = [space.norm(x - first) / space.norm(first) for x in [*(s.x for s in states), found.result.x]]
        paths.append(path[:-1])
        rows.append((path[0], path[-1], found.cost, found.multiplier, found.iterations, found.converged))
    columns = ["distance at start", "distance at end", "cost", "multiplier", "iterations", "converged"]
    return pd.DataFrame(rows, columns=columns).rename_axis("start"), paths


def main(study: Study) -> None:
    cells, steps, count = study.sized((6, 5, 2), (24, 20, 12), (48, 40, 24))
    study.note(
        f"{SETTING} The ball has b = {BALL.bound}. {len(SENSORS)} sensors give synthetic readings with noise "
        f"{SIGMA}, from a model twice as fine as the {cells}² cells and {steps} steps that assimilate them."
    )
    tables = {}
    paths = {}
    for name, (reaction, ball, solver) in CASES.items():
        fine, model = (square_model(n * cells, n * steps, reaction=reaction, scheme="imex") for n in (2, 1))
        readings = lr.synthetic_readings(fine, TRUTH, SENSORS, np.linspace(0.05, END, 10), sigma=SIGMA)
        tables[name], paths[name] = descend(model, readings, ball, solver, count)

    for name, table in tables.items():
        distance = table["distance at end"].max()
        multipliers = table["multiplier"]
        spread = np.ptp(multipliers) / (multipliers.max() or 1)
        ours = (
            f"{name}: of {count} starts, up to {table['distance at start'].max():.0f} times "
            f"the analysis's norm away, {table['converged'].sum()} converge. They end within {distance:.0e} "
            "of it in L². "
        )
        if multipliers.any():
            ours += f"Their multipliers are {multipliers.mean():.4g}, to {spread:.0e}. "
        if not name.startswith("linear"):
            study.note(f"{ours}Theorem 4.3 promises a minimiser, and not that there is only one.")
            continue
        study.statement(
            "uniqueness",
            "Castro 2025, Theorems 3.2 and 3.3",
            "The linear problem has exactly one optimal control, and one multiplier.",
            ours.strip(),
            f"All converge, and both are below {SAME:.0e}.",
            table["converged"].all() and max(distance, spread) < SAME,
            distance=distance,
            spread=spread,
            multiplier=multipliers.mean(),
        )

    study.table("starts", pd.concat(tables, names=["model"]), "Each start, and where it ends.")
    caption = "The relative L² distance of each start's iterates from the analysis that starts at u_b."
    with study.axes("starts", caption, columns=3) as row:
        for axes, name in zip(row, paths, strict=True):
            for path in paths[name]:
                axes.semilogy(path, color="#1f5fa8", alpha=0.6)
            axes.set(title=name, xlabel="iteration", ylabel="distance")
            axes.xaxis.get_major_locator().set_params(integer=True)


if __name__ == "__main__":
    run(main)

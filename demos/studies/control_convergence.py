"""Convergence of the optimal control in the mesh size and in the time step.

The readings stay fixed while one of the two is halved again and again. The L² distance between successive
optimal controls falls with the order of their error, and needs no reference solution.
"""

from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from shared.square_twin import BETA, END, REACTION, SENSORS, SETTING, TRUTH, square_model
from shared.study import Study, run

import lowreg4dvar as lr

BALL = lr.LebesgueBall(BETA, 0.5)
BACKGROUND = lr.L2(1.0)
SIGMA = 0.1
LATE = np.linspace(0.1, END, 9)
THROUGHOUT = END * np.linspace(0, 1, 129)[1:] ** 3
SLACK = 0.3  # by which a measured order may miss the scheme's, on meshes as coarse as these
STEEP = "Under an active ball u is near the (β − 1)th root of −p(0), and so steep wherever that vanishes."
ROUGH = "Readings from t = 0 on make p(0), and so u, rough at each sensor."


@dataclass
class Series:
    """A series of refinements.

    ``expected`` is the scheme's order, or the reason why the control is too rough to expect one.
    """

    name: str
    refined: str
    expected: int | str
    options: dict[str, Any] = field(default_factory=dict)
    late: bool = True
    ball: lr.LebesgueBall | None = BALL


SERIES = [
    Series("linear, no ball", "cells", 2, ball=None),
    Series("semilinear, no ball", "cells", 2, {"reaction": REACTION, "scheme": "imex"}, ball=None),
    Series("linear, active ball", "cells", STEEP),
    Series("semilinear, active ball", "cells", STEEP, {"reaction": REACTION, "scheme": "imex"}),
    Series("linear, cellwise control", "cells", 1, {"control": "cellwise"}),
    Series("linear, no ball, read throughout", "cells", ROUGH, {"grading": 3}, late=False, ball=None),
    Series("linear, backward Euler", "steps", 1),
    Series("linear, sdirk2", "steps", 2, {"scheme": "sdirk2"}),
    Series("semilinear, imex", "steps", 1, {"reaction": REACTION, "scheme": "imex"}),
    Series("semilinear, sdirk2", "steps", 2, {"reaction": REACTION, "scheme": "sdirk2"}),
    Series("linear, backward Euler, read throughout", "steps", ROUGH, late=False),
    Series("linear, backward Euler, read throughout, graded", "steps", ROUGH, {"grading": 3}, late=False),
]


def refine(series: Series, sizes: list[tuple[int, int]], readings: lr.Readings) -> pd.DataFrame:
    """Solve on each pair of cells and steps, and return how the optimal control changes."""
    models = (square_model(cells, steps, **series.options) for cells, steps in sizes)
    analyses = [
        lr.assimilate(model, readings, BACKGROUND, constraint=series.ball, measure="lebesgue")
        for model in models
    ]
    table = pd.DataFrame(sizes, columns=["cells", "steps"]).assign(
        cost=[each.cost for each in analyses],
        multiplier=[each.multiplier for each in analyses],
        converged=[each.converged for each in analyses],
        change=[np.nan] + [fine.error(coarse.initial_state) for coarse, fine in pairwise(analyses)],
    )
    return table.assign(order=-np.log2(table["change"]).diff())


def main(study: Study) -> None:
    cells, held_steps = study.sized(([4, 8, 16], 10), ([12, 24, 48, 96], 20), ([16, 32, 64, 128, 256], 40))
    steps, held_cells = study.sized(([10, 20, 40], 6), ([10, 20, 40, 80], 24), ([10, 20, 40, 80, 160], 64))
    sizes = {"cells": [(n, held_steps) for n in cells], "steps": [(held_cells, n) for n in steps]}
    finer = 3 * cells[-1] // 2, 3 * steps[-1] // 2

    @cache
    def readings(reaction: str | None, late: bool) -> lr.Readings:
        model = square_model(*finer, grading=1 if late else 3, reaction=reaction, scheme="imex")
        times = LATE if late else THROUGHOUT
        return lr.Readings.from_arrays(SENSORS, times, model.simulate(TRUTH, SENSORS, times), SIGMA)

    study.note(
        f"{SETTING} The cost is the thesis's integral over time, with weights {SIGMA}⁻² and 1, and the ball "
        f"has b = {BALL.bound}, and is active wherever it is not left out. {len(SENSORS)} sensors give "
        f"synthetic readings without noise, from {finer[0]}² cells and {finer[1]} steps. They read from t = "
        f"{LATE[0]} on, or throughout: at {len(THROUGHOUT)} times that crowd toward 0. The thesis has no "
        "discretisation and so no orders."
    )
    chosen = study.sized([SERIES[0], SERIES[6], SERIES[7]], SERIES, SERIES)
    tables = [refine(s, sizes[s.refined], readings(s.options.get("reaction"), s.late)) for s in chosen]

    for series, table in zip(chosen, tables, strict=True):
        last = table.iloc[-1]
        variable = "h" if series.refined == "cells" else "Δt"
        ours = (
            f"{series.name}: order {last.order:.2f} in {variable} at {last[series.refined]} {series.refined}."
        )
        if not table["converged"].all():
            ours += " NOT ALL SOLVES CONVERGED."
        if isinstance(series.expected, str):
            study.note(f"{ours} {series.expected}")
            continue
        study.check(
            series.name,
            "The order of the scheme",
            f"The optimal control converges in L² with order {series.expected} in {variable}.",
            ours,
            f"Within {SLACK}.",
            abs(last.order - series.expected) <= SLACK and table["converged"].all(),
            order=last.order,
            multiplier=last.multiplier,
        )

    caption = "The relative L² distance of each optimal control from the one before."
    keys = [(series.refined, series.name) for series in chosen]
    study.table("orders", pd.concat(tables, keys=keys, names=["refined", "series"]).droplevel(-1), caption)
    with study.axes("orders", f"{caption} The legend has the last order.", columns=2, height=4.8) as pair:
        panels = dict(zip(sizes, pair, strict=True))
        for series, table in zip(chosen, tables, strict=True):
            label = f"{series.name}: {table['order'].iloc[-1]:.2f}"
            style = "o-" if series.late else "s--"
            panels[series.refined].loglog(table[series.refined], table["change"], style, label=label)
        for axes, ticks, label in zip(pair, (cells, steps), ("cells a side", "steps"), strict=True):
            axes.set(xlabel=label, ylabel="change in u")
            axes.set_xticks(ticks[1:], ticks[1:])
            axes.set_xticks([], minor=True)
            axes.legend(frameon=False, fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.18))


if __name__ == "__main__":
    run(main)

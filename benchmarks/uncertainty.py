"""What error bars and chosen weights add to the solve of case L, and how near the truth they lead.

python benchmarks/uncertainty.py
"""

import os
import time
from collections.abc import Callable

import numpy as np
from cases import DIFFUSIVITY, NOISE, TRUTH, L, S
from table import Table, figure
from whole_run import readings as table_of

import lowreg4dvar as lr

ROUNDS = 5
READINGS = lr.Readings.from_table(table_of(L), sigma=NOISE)
BACKGROUNDS = {
    "l2": (lr.L2(L.sigma), lr.L2("auto")),
    "matern": (lr.Matern(S.sigma, S.length), lr.Matern("auto", S.length)),
    "matern, length too": (lr.Matern(S.sigma, S.length), lr.Matern("auto", "auto")),
}


def timed[T](work: Callable[[], T]) -> tuple[T, np.ndarray]:
    """The result, and its seconds: on the clock, and without the system's, which go into fresh memory."""
    began, system = time.perf_counter(), os.times().system
    result = work()
    return result, time.perf_counter() - began - np.array([0, os.times().system - system])


def solve(
    background: lr.L2 | lr.Matern, cells: int = L.cells, uncertainty: bool = False
) -> tuple[lr.Analysis, np.ndarray]:
    mesh, times = lr.grid_mesh([[0, 0], [1, 1]], [cells] * 2), lr.TimeGrid(1.0, L.steps)
    model = lr.ParabolicModel(mesh, diffusivity=DIFFUSIVITY, times=times)
    return timed(lambda: lr.assimilate(model, READINGS, background, uncertainty=uncertainty))


def one_round(given: lr.L2 | lr.Matern, automatic: lr.L2 | lr.Matern) -> tuple[list[np.ndarray], list[str]]:
    """The seconds of the plain solve, the automatic one and the variance; the error and what was chosen."""
    plain, (analysis, chosen) = solve(given)[1], solve(automatic, uncertainty=True)
    variance = timed(lambda: analysis.posterior.deviation())[1]
    values = ", ".join(f"{key} {value}" for key, value in analysis.chosen.items())
    return [plain, chosen, variance], [f"{analysis.error(TRUTH[2]):.1%}", values]


def main() -> None:
    columns = ["solve (s)", "with auto", "variance", "added", "without system time", "from the truth"]
    table = Table({"background": 18} | dict.fromkeys(columns, 0) | {"chosen": 26})
    for name, (given, automatic) in BACKGROUNDS.items():
        solve(automatic, cells=8)[0].posterior.deviation()  # compiles the forms
        seconds, outcomes = zip(*(one_round(given, automatic) for _ in range(ROUNDS)), strict=True)
        plain, chosen, variance = medians = np.median(seconds, axis=0)
        added = (f"{share:.0%}" for share in (chosen + variance) / plain - 1)
        table.row(name, *map(figure, medians[:, 0]), *added, *outcomes[-1])


if __name__ == "__main__":
    main()

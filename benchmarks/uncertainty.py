"""What error bars and chosen weights add to the solve of case L, and how near the truth they lead.

python benchmarks/uncertainty.py
"""

import time
from collections.abc import Callable

from cases import DIFFUSIVITY, NOISE, TRUTH, L, S
from table import Table, figure
from whole_run import readings as table_of

import lowreg4dvar as lr

READINGS = lr.Readings.from_table(table_of(L), sigma=NOISE)
BACKGROUNDS = {
    "l2": (lr.L2(L.sigma), lr.L2("auto")),
    "matern": (lr.Matern(S.sigma, S.length), lr.Matern("auto", S.length)),
    "matern, length too": (lr.Matern(S.sigma, S.length), lr.Matern("auto", "auto")),
}


def timed[T](work: Callable[..., T], *arguments: object) -> tuple[T, float]:
    began = time.perf_counter()
    return work(*arguments), time.perf_counter() - began


def solve(
    background: lr.L2 | lr.Matern, cells: int = L.cells, uncertainty: bool = False
) -> tuple[lr.Analysis, float]:
    mesh, times = lr.grid_mesh([[0, 0], [1, 1]], [cells] * 2), lr.TimeGrid(1.0, L.steps)
    model = lr.ParabolicModel(mesh, diffusivity=DIFFUSIVITY, times=times)
    return timed(lambda: lr.assimilate(model, READINGS, background, uncertainty=uncertainty))


def main() -> None:
    columns = {
        "background": 18,
        "solve (s)": 0,
        "with auto": 0,
        "variance": 0,
        "added": 0,
        "from the truth": 0,
    }
    table = Table(columns | {"chosen": 26})
    for name, (given, automatic) in BACKGROUNDS.items():
        solve(automatic, cells=8)[0].posterior.deviation()  # compiles the forms
        plain, (analysis, chosen) = solve(given)[1], solve(automatic, uncertainty=True)
        variance = timed(lambda: analysis.posterior.deviation())[1]  # noqa: B023
        added, error = (chosen + variance) / plain - 1, analysis.error(TRUTH[2])
        values = ", ".join(f"{key} {value}" for key, value in analysis.chosen.items())
        table.row(name, *map(figure, (plain, chosen, variance)), f"{added:.0%}", f"{error:.1%}", values)


if __name__ == "__main__":
    main()

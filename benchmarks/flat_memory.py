"""Resident memory over 100 gradients of case S, with its own scheme and with an implicit one.

python benchmarks/flat_memory.py
"""

import os
from pathlib import Path

import numpy as np
from cases import DIFFUSIVITY, NOISE, TRUTH, S
from table import Table

import lowreg4dvar as lr

COUNTS = (1, 10, 50, 100)


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def main() -> None:
    table = Table({"scheme": 14} | {f"MB after {count}": 0 for count in COUNTS})
    mesh, times = lr.grid_mesh([[0, 0], [1, 1]], [S.cells] * 2), lr.TimeGrid(1.0, S.steps)
    for scheme in ("imex", "backward-euler"):
        model = lr.ParabolicModel(
            mesh, diffusivity=DIFFUSIVITY, reaction=S.reaction, times=times, scheme=scheme
        )
        points = lr.scatter_sensors(model, S.sensors)
        readings = lr.synthetic_readings(model, TRUTH[2], points, times.clock()[1:], sigma=NOISE)
        cost, sizes = lr.cost_function(model, readings, lr.Matern(S.sigma, S.length)), []
        for count in range(1, COUNTS[-1] + 1):
            assert cost(np.random.default_rng(count).normal(size=cost.mean.size)).derivative.any()
            sizes.append(resident_megabytes())
        table.row(scheme, *(f"{sizes[count - 1]:.0f}" for count in COUNTS))


if __name__ == "__main__":
    main()

"""The inversion of a diffusivity field beside hIPPYlib's Newton-CG. docs/peers.md explains it.

    python benchmarks/field_peer.py [CELLS ...]

The readings are kept in out/bench/field; delete the folder to make them anew.
"""

import json
import sys
from pathlib import Path

import numpy as np
from field_case import true_readings
from measuring import measure
from peer_runs import HIPPYLIB, checked_run
from peers.problem import GOAL, Problem
from table import Table, figure
from whole_run import FOLDER

_FOLDER = FOLDER / "field"
_READINGS = _FOLDER / "readings.npy"
_PROBLEM = _FOLDER / "problem.npz"
_MINIATURE = 8  # cells of the run that compiles the forms


def product_row(cells: int, *options: object) -> tuple[float, list[str]]:
    """Run the product, and return its CPU seconds and its row's figures."""
    script = Path(__file__).with_name("field_case.py")
    usage = measure([sys.executable, script, _READINGS, cells, _PROBLEM, *options])
    counts = json.loads(usage.output.splitlines()[-1])
    iterations = f"{counts['newton']} Newton, {counts['cg']} CG"
    return usage.cpu, [figure(usage.cpu), f"{usage.gigabytes:.2f}", iterations]


def prepare() -> None:
    """Make the readings, and compile both contenders' forms."""
    _FOLDER.mkdir(parents=True, exist_ok=True)
    if not _READINGS.exists():
        np.save(_READINGS, true_readings())
    product_row(_MINIATURE)
    if HIPPYLIB.installed:
        checked_run(HIPPYLIB, Problem.load(_PROBLEM), "--iterations", 1)


def main(sizes: list[int]) -> None:
    prepare()
    widths = {"cells": 5, "contender": 24, "CPU seconds": 0, "peak GB": 0, "iterations": 18}
    table = Table(widths | {"× the product": 0, "J differs by": 0})
    for cells in sizes:
        table.row(f"{cells}²", "lowreg4dvar, a whole run", *product_row(cells)[1])
        seconds, row = product_row(cells, "--near")
        table.row("", "lowreg4dvar, to 1%", *row)
        if not HIPPYLIB.installed:
            table.row("", "hIPPYlib", "not installed")
            continue
        run = checked_run(HIPPYLIB, Problem.load(_PROBLEM), "--goal", GOAL)
        row = [figure(run.cpu), f"{run.gigabytes:.2f}", str(run.iterations), f"{run.cpu / seconds:.1f}"]
        table.row("", "hIPPYlib, to 1%", *row, f"{run.disagreement:.0e}")


if __name__ == "__main__":
    main([int(cells) for cells in sys.argv[1:]] or [32, 64, 128])

"""Measure the whole ``lowreg4dvar run`` process on a case, report included.

Files go to out/bench. Readings stay there for later runs; delete the folder to make them anew.
"""

import json
import sys
from dataclasses import dataclass, replace
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from cases import Case
from measuring import Usage, measure
from released import released_tree

FOLDER = Path(__file__).resolve().parents[1] / "out" / "bench"
COMMAND = [sys.executable, "-m", "lowreg4dvar"]
_NOT_CONVERGED = 3


@dataclass(frozen=True)
class Run:
    """A finished run: what it took, its result folder, and that folder's summary.json."""

    usage: Usage
    folder: Path
    summary: dict[str, Any]


def whole_run(case: Case, twin: Case | None = None, released: bool = False) -> Run:
    """Run a case, after a run of it in miniature has compiled its forms.

    Args:
        twin: lends its readings.
        released: run the first release in place of this tree.
    """
    _compile_forms(replace(case, cells=4, steps=100, sensors=4, extra=""), twin, released)
    return run(case, twin, released)


def run(case: Case, twin: Case | None = None, released: bool = False) -> Run:
    """One that does not converge is returned too; its summary says so."""
    result = result_folder(case).with_name("released") if released else result_folder(case)
    tree = ["env", "--chdir", released_tree()] if released else []
    launcher = [Path(sys.executable).with_name("mpirun"), "-n", case.ranks] if case.ranks > 1 else []
    path = case.write(result.parent, readings(twin or case))
    command = [*tree, *launcher, *COMMAND, "run", path, "--out", result, "--overwrite"]
    usage = measure(command, cores=case.ranks, exit_codes=(0, _NOT_CONVERGED))
    return Run(usage, result, json.loads((result / "summary.json").read_text()))


def result_folder(case: Case) -> Path:
    return FOLDER / "runs" / _name(case) / "result"


def readings(case: Case) -> Path:
    """The table of synthetic readings, from a mesh and a time grid twice as fine.

    With a model error, the truth is drawn from the case's own priors, on its own mesh.
    Cases with the same equation, size and sensors share one, whatever their scheme and background.
    """
    twin = Case(case.cells, case.steps, case.dimension, case.sensors, case.reaction, model=case.model)
    twin = replace(twin, scheme="imex") if case.reaction else twin
    options: list[object] = []
    if case.model_error:
        twin = replace(twin, sigma=case.sigma, length=case.length, model_error=case.model_error)
        options = ["--truth", "prior", "--finer", 0]
    folder = FOLDER / "readings" / _name(twin)
    table = folder / "readings.csv"
    if not table.exists():
        measure([*COMMAND, "twin", twin.write(folder, table), *options])
    return table


@cache
def _compile_forms(miniature: Case, twin: Case | None, released: bool) -> None:
    run(miniature, twin and replace(twin, cells=4, steps=100, sensors=4), released)


def _name(case: Case) -> str:
    return f"{case.dimension}d-{case.cells}x{case.steps}-{sha256(repr(case).encode()).hexdigest()[:8]}"

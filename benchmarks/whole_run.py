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

FOLDER = Path(__file__).resolve().parents[1] / "out" / "bench"
_COMMAND = [sys.executable, "-m", "lowreg4dvar"]
_NOT_CONVERGED = 3


@dataclass(frozen=True)
class Run:
    """A finished run: what it took, its result folder, and that folder's summary.json."""

    usage: Usage
    folder: Path
    summary: dict[str, Any]


def whole_run(case: Case, twin: Case | None = None) -> Run:
    """Forms are compiled beforehand, by a run of the case in miniature. A ``twin`` lends its readings."""
    _compile_forms(replace(case, cells=4, steps=100, sensors=4, extra=""))
    return run(case, twin)


def run(case: Case, twin: Case | None = None) -> Run:
    """One that does not converge is returned too; its summary says so."""
    result = result_folder(case)
    launcher = [Path(sys.executable).with_name("mpirun"), "-n", case.ranks] if case.ranks > 1 else []
    path = case.write(result.parent, readings(twin or case))
    command = [*launcher, *_COMMAND, "run", path, "--out", result, "--overwrite"]
    usage = measure(command, cores=case.ranks, exit_codes=(0, _NOT_CONVERGED))
    return Run(usage, result, json.loads((result / "summary.json").read_text()))


def result_folder(case: Case) -> Path:
    return FOLDER / "runs" / _name(case) / "result"


def readings(case: Case) -> Path:
    """The table of synthetic readings, from a mesh and a time grid twice as fine.

    Cases with the same equation, size and sensors share one, whatever their scheme and background.
    """
    twin = Case(case.cells, case.steps, case.dimension, case.sensors, case.reaction, model=case.model)
    twin = replace(twin, scheme="imex") if case.reaction else twin
    folder = FOLDER / "readings" / _name(twin)
    table = folder / "readings.csv"
    if not table.exists():
        measure([*_COMMAND, "twin", twin.write(folder, table)])
    return table


@cache
def _compile_forms(miniature: Case) -> None:
    run(miniature)


def _name(case: Case) -> str:
    return f"{case.dimension}d-{case.cells}x{case.steps}-{sha256(repr(case).encode()).hexdigest()[:8]}"

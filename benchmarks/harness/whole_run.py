"""The whole ``lowreg4dvar run`` process on a case, with its result folder and report.

Files go to out/bench. Readings stay there for later runs; delete the folder to make them anew.
"""

import io
import json
import subprocess
import sys
import tarfile
from dataclasses import dataclass, replace
from hashlib import sha256
from importlib import metadata
from pathlib import Path

from . import measuring
from .benchmark import ROOT, Figures, Unavailable, scratch
from .cases import Case
from .measuring import Usage

RELEASE = "7fe20fa"
COMMAND = [sys.executable, "-m", "lowreg4dvar"]

_warmed_up: set[str] = set()


@dataclass(frozen=True)
class WholeRun:
    """A job for ``in_turns``. Its result is the run's summary.json, and it raises unless the run converges.

    Attributes:
        twin: the case whose readings it takes, if not its own.
        released: it runs the first release, in place of this tree.
        ranks: each has a core of its own.
        skipped_cores: it takes the last cores, but for so many.
        command: the command and its options.
    """

    case: Case
    twin: Case | None = None
    released: bool = False
    ranks: int = 1
    skipped_cores: int = 0
    command: tuple[str, ...] = ("run",)

    def __call__(self, tiny: bool) -> Usage:
        self.warm_up(tiny)
        result = self.result_folder(tiny)
        path = self.case.sized(tiny).write(result.parent, readings((self.twin or self.case).sized(tiny)))
        launcher = [Path(sys.executable).with_name("mpirun"), "-n", self.ranks] if self.ranks > 1 else []
        usage = measuring.measure(
            [*launcher, *COMMAND, *self.command, path, "--out", result, "--overwrite"],
            cores=slice(-self.skipped_cores - self.ranks, -self.skipped_cores or None),
            folder=released_tree() if self.released else ROOT,
        )
        return replace(usage, result=json.loads((result / "summary.json").read_text()))

    def warm_up(self, tiny: bool) -> None:
        """Compile the forms by a run in miniature, before the first run at full size."""
        if not tiny and repr(self) not in _warmed_up:
            self(tiny=True)
            _warmed_up.add(repr(self))

    def result_folder(self, tiny: bool) -> Path:
        """Return where the run leaves its result."""
        return scratch("runs", digest(self, tiny), "result")


def figures_of(run: Usage) -> Figures:
    """Return the figures that every whole run has."""
    keys = {"newton": "iterations", "cg": "cg_iterations", "unknowns": "unknowns", "readings": "readings"}
    counts = {name: run.result[key] for name, key in keys.items() if key in run.result}
    return {"seconds": run.seconds, "gigabytes": run.gigabytes} | counts


def readings(case: Case) -> Path:
    """Return a table of synthetic readings, from a mesh and a time grid twice as fine.

    Cases with the same reaction, size and sensors share one. With a model error, the truth is drawn from the
    case's own priors, on its own mesh.
    """
    twin = Case(case.cells, case.steps, case.dimension, case.sensors, case.reaction)
    options: list[object] = []
    if case.reaction:
        twin = replace(twin, scheme="imex")
    if "model_error" in case.keys:
        twin = replace(case, keys={"model_error": case.keys["model_error"]})
        options = ["--truth", "prior", "--finer", 0]
    table = scratch("readings", digest(twin), "readings.csv")
    if not table.exists():
        measuring.measure([*COMMAND, "twin", twin.write(table.parent, table), *options])
    return table


def released_tree() -> Path:
    """Return a folder that holds the first release, unpacked from the repository's history."""
    if any(each.version.startswith("0.10.") for each in metadata.distributions(name="fenics-dolfinx")):
        raise Unavailable(f"commit {RELEASE} needs DOLFINx 0.11")
    folder = scratch(RELEASE)
    if not (folder / "seir").is_dir():
        command = ["git", "archive", RELEASE, "lowreg4dvar", "seir"]
        try:
            archive = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
        except (OSError, subprocess.CalledProcessError):
            raise Unavailable(f"this copy lacks commit {RELEASE}: clone the whole history") from None
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def digest(*things: object) -> str:
    """Return a name for a file that belongs to these things."""
    return sha256(repr(things).encode()).hexdigest()[:12]

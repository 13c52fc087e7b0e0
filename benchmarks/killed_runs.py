"""Kill a run at random moments, resume each on another number of ranks, and compare the costs.

    python benchmarks/killed_runs.py [--kills 20] [--cells 40] [--ranks 3] [--seed 0]

The case is the demo's: semilinear, with an active ball. The moments are spread from the first line of
progress to the end of the report, so that they fall in the solve, in checkpoints and in the result's files.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")


def start(ranks: int, *arguments: object) -> subprocess.Popen:
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "lowreg4dvar", *map(str, arguments)]
    return subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def finish(process: subprocess.Popen) -> None:
    output = process.communicate()[0]
    if process.returncode:
        sys.exit(output)


def workers(process: int) -> list[int]:
    """The ranks: the leaves among its descendants."""
    children = [int(child) for child in Path(f"/proc/{process}/task/{process}/children").read_text().split()]
    return [leaf for child in children for leaf in workers(child)] or [process]


def cost(folder: Path) -> float:
    return json.loads((folder / "summary.json").read_text())["cost"]


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
for option, default in {"--kills": 20, "--cells": 40, "--ranks": 3, "--seed": 0}.items():
    parser.add_argument(option, type=int, default=default)
options = parser.parse_args()
random, errors = np.random.default_rng(options.seed), []

with TemporaryDirectory() as temporary:
    folder = Path(temporary)
    case = folder / "case.toml"
    finish(start(1, "init", folder))
    case.write_text(case.read_text().replace("[64, 64]", str(2 * [options.cells])))
    whole = start(1, "run", case, "--out", folder / "whole")
    whole.stdout.readline()
    began = time.perf_counter()
    finish(whole)
    seconds = time.perf_counter() - began

    for number in range(options.kills):
        out, (before, after) = folder / str(number), random.integers(1, options.ranks + 1, 2)
        moment, cause = random.uniform(0, seconds), [signal.SIGKILL, signal.SIGTERM][number % 4 == 3]
        run = start(before, "run", case, "--out", out)
        run.stdout.readline()
        ranks = workers(run.pid)
        time.sleep(moment)
        if run.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(random.choice(ranks), cause)
        run.communicate()
        left = len(list(out.glob("*")))
        finish(start(after, "run", case, "--out", out, "--resume"))
        errors.append(abs(cost(out) / cost(folder / "whole") - 1))
        print(
            f"{cause.name} at {moment / seconds:4.0%} on {before} ranks (exit {run.returncode}) left {left} "
            f"files; resumed on {after}, the cost differs by {errors[-1]:.1e}",
            flush=True,
        )
print(f"The greatest relative difference: {max(errors):.1e}")

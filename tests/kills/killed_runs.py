"""Kill a run at random moments, resume each on another number of ranks, and compare the results.

    python tests/kills/killed_runs.py [--kills 20] [--cells 40] [--ranks 3] [--seed 0] [--method NAME]

The case is the demo's: semilinear, with an active ball. The moments are spread from the first line of
progress to the end of the report, so that they fall in the solve, in checkpoints and in the result's files.
With --method, a filter or a cycle takes the ball's place, and the readings' fitted values are compared. The
ensemble is resumed on as many ranks as before, since its draws depend on them.
"""

import argparse
import json
import os
import signal
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from demo_cases import METHODS, varied
from processes import finish, start, workers


def outcome(folder: Path) -> np.ndarray:
    if options.method:
        return pd.read_csv(folder / "fit.csv")["fitted"].to_numpy()
    return np.array([json.loads((folder / "summary.json").read_text())["cost"]])


@cache
def uninterrupted(ranks: int) -> tuple[np.ndarray, float]:
    """Its outcome, and the seconds from its first line."""
    whole = start(ranks, "run", case, "--out", folder / f"whole{ranks}")
    whole.stdout.readline()
    began = time.perf_counter()
    finish(whole)
    return outcome(folder / f"whole{ranks}"), time.perf_counter() - began


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
for option, default in {"--kills": 20, "--cells": 40, "--ranks": 3, "--seed": 0}.items():
    parser.add_argument(option, type=int, default=default)
parser.add_argument("--method", choices=METHODS)
options = parser.parse_args()
random = np.random.default_rng(options.seed)
errors = []

with TemporaryDirectory() as temporary:
    folder = Path(temporary)
    case = folder / "case.toml"
    finish(start(1, "init", folder))
    case.write_text(varied(case.read_text(), options.cells, options.method))

    for number in range(options.kills):
        out = folder / str(number)
        before, after = random.integers(1, options.ranks + 1, 2)
        after = before if options.method == "ensemble" else after
        expected, seconds = uninterrupted(before if options.method == "ensemble" else 1)
        moment = random.uniform(0, seconds)
        cause = [signal.SIGKILL, signal.SIGTERM][number % 4 == 3]
        run = start(before, "run", case, "--out", out)
        run.stdout.readline()
        ranks = workers(run.pid)
        time.sleep(moment)
        if run.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(random.choice(ranks), cause)
        run.communicate()
        left = sum(path.is_file() for path in out.rglob("*"))
        finish(start(after, "run", case, "--out", out, "--resume"))
        errors.append(np.abs(outcome(out) - expected).max() / np.abs(expected).max())
        print(
            f"{cause.name} at {moment / seconds:4.0%} on {before} ranks (exit {run.returncode}) left {left} "
            f"files; resumed on {after}, the result differs by {errors[-1]:.1e}",
            flush=True,
        )
print(f"The greatest relative difference: {max(errors):.1e}")

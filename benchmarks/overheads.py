"""The peak of memory against the planned use, its growth over many gradients, and checkpoints' time."""

import time
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np

import lowreg4dvar as lr
from lowreg4dvar.app.method_checkpoint import MethodCheckpoint
from lowreg4dvar.app.run import run_case

from .harness import measuring
from .harness.benchmark import Benchmark, Figures, Row
from .harness.cases import Case, L, S, T, W
from .harness.whole_run import WholeRun, readings

_MODEL_ERROR = {"covariance": "matern", "sigma": 0.01, "length": 0.15}


def memory_over_gradients(case: Case, count: int) -> Figures:
    """Return the resident megabytes after the second gradient, when all buffers exist, and after the last."""
    cost = lr.cost_function(case.model(), lr.Readings.from_table(readings(case)), case.background)
    random = np.random.default_rng(0)
    sizes = []
    for _ in range(count):
        assert cost(0.1 * random.normal(size=cost.mean.size)).derivative.any()
        sizes.append(measuring.resident_bytes() / 1e6)
    return {"second": sizes[1], "last": sizes[-1]}


def _memory(case: Case, tiny: bool) -> Figures:
    work = partial(memory_over_gradients, case.sized(tiny), 2 if tiny else 100)
    return measuring.in_new_process(work).result


def beside_its_plan(case: Case, tiny: bool) -> Figures:
    """Return a whole run's peak of memory, the use that it had planned for, and their ratio."""
    run = WholeRun(case)(tiny)
    planned = sum(run.result["resources"]["planned_gb"].values())
    return {"planned": planned, "gigabytes": run.gigabytes, "ratio": run.gigabytes / planned}


def checkpoint_share(keys: dict[str, dict[str, Any]], tiny: bool) -> Figures:
    """Return the share of a filter's or a cycle's time that goes to its checkpoint."""
    plain = replace(S, cells=32).having(output={"report": False}).sized(tiny)
    save = MethodCheckpoint._save_if_due
    spent = []

    def timed(checkpoint: MethodCheckpoint) -> None:
        began = time.perf_counter()
        save(checkpoint)
        spent.append(time.perf_counter() - began)

    with TemporaryDirectory() as folder, patch.object(MethodCheckpoint, "_save_if_due", timed):
        path = plain.having(**keys).write(Path(folder), readings(plain))
        with redirect_stdout(StringIO()):
            run = run_case(path, Path(folder, "result"))
    return {"seconds": run.seconds, "share": sum(spent) / run.seconds}


def _checkpoint_row(name: str, model_error: bool = False, **options: Any) -> Row:
    keys = {"method": {"name": name, **options}} | ({"model_error": _MODEL_ERROR} if model_error else {})
    return Row(f"`{name}`", partial(checkpoint_share, keys), sampled=name == "three_d_var")


MEMORY = Benchmark(
    "case",
    {"MB after 2 gradients": "{second:.0f}", "after 100": "{last:.0f}"},
    {
        "imex": Row("S", partial(_memory, S)),
        "implicit": Row("S with `backward-euler`", partial(_memory, replace(S, scheme="backward-euler"))),
    },
)
PLAN = Benchmark(
    "case",
    {"planned GB": "{planned:.2f}", "peak GB": "{gigabytes:.2f}", "peak / planned": "{ratio:.2f}"},
    {
        "L": Row("L", partial(beside_its_plan, L)),
        "T": Row("T", partial(beside_its_plan, T), sampled=False),
        "W": Row("W", partial(beside_its_plan, W), sampled=False),
        "cube": Row(
            "L with 24³ cells and 100 steps",
            partial(beside_its_plan, replace(L, cells=24, dimension=3, steps=100)),
            sampled=False,
        ),
    },
)
CHECKPOINTS = Benchmark(
    "method",
    {"seconds": "{seconds}", "share of the checkpoint": "{share:.1%}"},
    {
        "kalman": _checkpoint_row("kalman_filter", model_error=True),
        "ensemble": _checkpoint_row("ensemble_filter", model_error=True, members=60, localisation=0.4),
        "three-d": _checkpoint_row("three_d_var"),
        "cycled": _checkpoint_row("four_d_var", window=10),
    },
)

"""The product's whole runs beside hIPPYlib and dolfinx-adjoint, in CPU time. docs/peers.md has the method."""

import json
import math
import statistics
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from .harness import measuring
from .harness.benchmark import ROOT, Benchmark, Figures, Row, Unavailable, scratch
from .harness.cases import DIFFUSIVITY, NOISE, Case, L, S, T
from .harness.measuring import Usage, in_turns
from .harness.whole_run import WholeRun, digest
from .peers.problem import GOAL, Outcome, Problem, nodes

_TRIAL_ITERATIONS = 5
_LONGEST_TRIAL = 100  # time steps
_SHORT_TRIALS = (10, 40)  # the time steps that stand in for more than that
_SAME_COST = 1e-8
_STATIONARY = 1e-5


@dataclass(frozen=True)
class Peer:
    """A library, and its script in ``peers``."""

    name: str
    script: str

    def python(self) -> Path:
        """Return the Python of its environment."""
        folder = ROOT / ".peers" / self.name.lower()
        if not any(folder.glob(f"lib/*/site-packages/{self.name.lower().replace('-', '_')}")):
            raise Unavailable(f"{self.name} is not installed: run `make peers`")
        return folder / "bin" / "python"

    def run(self, given: Problem, iterations: int | None = None, whole: bool = True) -> Usage:
        """Run it to the goal or for some iterations, and return its ``Outcome`` and its counted CPU time.

        It raises unless the peer has the product's J and, if the window is ``whole``, its minimiser.
        """
        usage = self._unchecked(given, iterations)
        outcome = usage.result
        case = f"{given.cells}² cells, {len(given.readings)} steps"
        if not math.isclose(outcome.cost, given.cost, rel_tol=_SAME_COST):
            raise RuntimeError(f"{self.name} has J = {outcome.cost}, and the product {given.cost}: {case}")
        if whole and not outcome.stationarity <= _STATIONARY:
            raise RuntimeError(f"{self.name} has the gradient {outcome.stationarity} at the end: {case}")
        if not iterations and outcome.distance > GOAL:
            raise RuntimeError(f"{self.name} stopped {outcome.distance:.1%} from the minimiser: {case}")
        return usage

    def warm_up(self, given: Problem) -> None:
        """Compile its forms."""
        self._unchecked(replace(given, readings=given.readings[:2], minimiser=np.ones((9, 9))), iterations=1)

    def _unchecked(self, given: Problem, iterations: int | None) -> Usage:
        with TemporaryDirectory() as folder:
            path = Path(folder, "problem.npz")
            given.save(path)
            options = ["--iterations", iterations] if iterations else []
            usage = measuring.measure(
                [self.python(), ROOT / "benchmarks/peers" / self.script, path, *options]
            )
        outcome = Outcome(**json.loads(usage.result.splitlines()[-1]))
        return replace(usage, cpu=usage.cpu - outcome.uncounted, result=outcome)


HIPPYLIB = Peer("hIPPYlib", "with_hippylib.py")
DOLFINX_ADJOINT = Peer("dolfinx-adjoint", "with_dolfinx_adjoint.py")


def problem_of(case: Case, folder: Path, steps: int | None = None) -> Problem:
    """Return the problem of a result folder. With ``steps``, the window and the cost end after so many."""
    summary = json.loads((folder / "summary.json").read_text())
    table = pd.read_csv(folder / "fit.csv").pivot(index="time", columns="sensor")
    later = table["residual"].to_numpy()[steps or case.steps :]
    minimiser = np.empty((case.cells + 1, case.cells + 1))
    with np.load(folder / "fields.npz") as arrays:
        minimiser[nodes(arrays["points"][arrays["cells"]], case.cells)] = arrays["initial"]
    penalty = summary["multiplier"] * (summary["constraint_value"] or 0.0)
    return Problem(
        diffusivity=DIFFUSIVITY,
        step=1 / case.steps,
        reaction={None: 0.0, S.reaction: 2.0}[case.reaction],
        noise=NOISE,
        sigma=case.sigma,
        length=case.length or 0.0,
        points=np.column_stack([table[axis].iloc[0] for axis in "xy"]),
        readings=table["value"].to_numpy()[:steps],
        minimiser=minimiser,
        cost=summary["cost"] + penalty - np.sum((later / NOISE) ** 2) / 2,
        implicit=bool(case.reaction) and case.scheme != "imex",
        penalty=summary["multiplier"],
        beta=case.keys.get("constraint", {}).get("beta", 2.0),
    )


def to_the_end(peer: Peer, case: Case, tiny: bool) -> Figures:
    """Run a peer until it is within the goal."""
    peer.python()
    ours = WholeRun(case)
    before = ours(tiny)
    problem = problem_of(case.sized(tiny), ours.result_folder(tiny))
    peer.warm_up(problem)
    run = peer.run(problem)
    product = (before.cpu + in_turns([ours], tiny)[0].cpu) / 2
    return _figures(run.cpu, run.gigabytes, len(run.result.durations), product) | {"about": "", "count": ""}


def estimated(peer: Peer, case: Case, small: Case, tiny: bool) -> Figures:
    """Time a few iterations on the case's mesh, and take their number from a small case.

    A long window is tried at two shorter lengths, and the line through them is extended.
    """
    iterations = _iterations(peer, small, tiny)
    ours = WholeRun(case)
    product = in_turns([ours], tiny)[0].cpu
    case = case.sized(tiny)
    lengths = (case.steps,) if case.steps <= _LONGEST_TRIAL else _SHORT_TRIALS
    problems = [problem_of(case, ours.result_folder(tiny), steps) for steps in lengths]
    peer.warm_up(problems[0])
    trials = [peer.run(problem, _TRIAL_ITERATIONS, whole=len(lengths) == 1) for problem in problems]

    def extended(values: list[float]) -> float:
        return float(np.polyval(np.polyfit(lengths, values, len(lengths) - 1), case.steps))

    # The first iteration sets up solvers.
    each = extended([statistics.median(trial.result.durations[1:]) for trial in trials])
    start_up = trials[-1].cpu - sum(trials[-1].result.durations)
    gigabytes = extended([trial.gigabytes for trial in trials])
    figures = _figures(start_up + each * iterations, gigabytes, iterations, product)
    return figures | {"about": "≈ ", "count": f" on {small.cells}² cells and {small.steps:,} steps"}


def _iterations(peer: Peer, case: Case, tiny: bool) -> int:
    """Count a peer's iterations to the goal. They do not depend on the product, so the count is kept."""
    peer.python()
    kept = scratch("iterations", digest(peer, case.sized(tiny)))
    if not kept.exists():
        ours = WholeRun(case)
        ours(tiny)
        run = peer.run(problem_of(case.sized(tiny), ours.result_folder(tiny)))
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(str(len(run.result.durations)))
    return int(kept.read_text())


def _figures(seconds: float, gigabytes: float, iterations: int, product: float) -> Figures:
    return {
        "seconds": seconds,
        "gigabytes": gigabytes,
        "iterations": iterations,
        "our_seconds": product,
        "ratio": seconds / product,
    }


def _row(name: str, peer: Peer, case: Case, small: Case | None = None) -> Row:
    measure = partial(estimated, peer, case, small) if small else partial(to_the_end, peer, case)
    return Row(f"{name}, {peer.name}", measure, sampled=case == T and not small)


_SMALL_L = replace(L, cells=32, steps=50)
PEERS = Benchmark(
    "case and peer",
    {
        "its CPU seconds": "{about}{seconds}",
        "ours": "{our_seconds}",
        "its time / ours": "{about}{ratio:2s}",
        "its peak GB": "{about}{gigabytes:2s}",
        "its iterations": "{iterations}{count}",
    },
    {
        "L-hippylib": _row("L", HIPPYLIB, L, replace(L, cells=48)),
        "L-adjoint": _row("L", DOLFINX_ADJOINT, L, _SMALL_L),
        "S-hippylib": _row("S", HIPPYLIB, S),
        "S-adjoint": _row("S", DOLFINX_ADJOINT, S),
        "T-hippylib": _row("T", HIPPYLIB, T),
        "T-adjoint": _row("T", DOLFINX_ADJOINT, T),
        "small-L-hippylib": _row("L on 32² cells and 50 steps", HIPPYLIB, _SMALL_L),
        "small-S-hippylib": _row("S on 32² cells", HIPPYLIB, replace(S, cells=32)),
    },
)

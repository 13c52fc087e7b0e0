"""Run a peer to the end, or estimate what that would take. docs/peers.md explains both."""

import json
import math
import statistics
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from cases import Case
from measuring import Usage, measure
from peers.problem import GOAL, Outcome, Problem
from reference import problem

CAP = 300  # seconds of iterations, after which it stops wherever it is

_HERE = Path(__file__).resolve().parent
_TRIAL_ITERATIONS = 4
_LONGEST_TRIAL, _SHORT_TRIALS = 100, (10, 40)  # in time steps
_SAME_COST, _STATIONARY = 1e-8, 1e-5


@dataclass(frozen=True)
class Peer:
    name: str
    script: str

    @property
    def python(self) -> Path:
        return _HERE.parent / ".peers" / self.name / "bin" / "python"

    @property
    def installed(self) -> bool:
        package = self.name.replace("-", "_")
        return any(self.python.parents[1].glob(f"lib/*/site-packages/{package}"))


DOLFINX_ADJOINT = Peer("dolfinx-adjoint", "with_dolfinx_adjoint.py")
HIPPYLIB = Peer("hippylib", "with_hippylib.py")


@dataclass(frozen=True)
class PeerRun:
    """The whole process, less the time of measuring and checking.

    Attributes:
        cpu: the seconds on the processor.
        durations: the seconds of each iteration.
        distance: the nearest that it came to the minimiser.
        disagreement: between its J and the product's, at the minimiser and relative.
    """

    seconds: float
    cpu: float
    gigabytes: float
    durations: list[float]
    distance: float
    disagreement: float

    @property
    def iterations(self) -> int:
        return len(self.durations)

    @property
    def start_up(self) -> float:
        return self.seconds - sum(self.durations)

    @property
    def per_iteration(self) -> float:
        """The first is left out, as it sets up solvers."""
        return statistics.median(self.durations[1:])


@dataclass(frozen=True)
class Estimate:
    """Its parts come from trials on the full mesh, over so many ``steps``, and a ``small`` case's run."""

    start_up: float
    per_iteration: float
    gigabytes: float
    disagreement: float
    steps: tuple[int, ...]
    small: PeerRun

    @property
    def seconds(self) -> float:
        return self.start_up + self.per_iteration * self.small.iterations


@cache
def to_the_end(peer: Peer, case: Case) -> PeerRun:
    _compile_forms(peer, case)
    return checked_run(peer, problem(case), "--goal", GOAL, "--seconds", CAP)


def estimate(peer: Peer, case: Case, small: Case) -> Estimate:
    """A long window is tried at two shorter lengths, and the line through them is extended."""
    _compile_forms(peer, case)
    steps = (case.steps,) if case.steps <= _LONGEST_TRIAL else _SHORT_TRIALS
    trials = [
        checked_run(peer, problem(case, count), "--iterations", _TRIAL_ITERATIONS, whole=count == case.steps)
        for count in steps
    ]

    def extended(values: list[float]) -> float:
        return float(np.polyval(np.polyfit(steps, values, len(steps) - 1), case.steps))

    return Estimate(
        start_up=trials[-1].start_up,
        per_iteration=extended([trial.per_iteration for trial in trials]),
        gigabytes=extended([trial.gigabytes for trial in trials]),
        disagreement=max(trial.disagreement for trial in trials),
        steps=steps,
        small=to_the_end(peer, small),
    )


def checked_run(peer: Peer, given: Problem, *options: object, whole: bool = True) -> PeerRun:
    """It raises unless the peer has the product's J and, over the ``whole`` window, its minimiser."""
    usage, outcome = run_peer(peer, given, *options)
    case = f"{given.cells}² cells, {len(given.readings)} steps"
    if not math.isclose(outcome.cost, given.cost, rel_tol=_SAME_COST):
        raise RuntimeError(f"{peer.name} has J = {outcome.cost} where the product has {given.cost}: {case}")
    if whole and not outcome.stationarity <= _STATIONARY:
        raise RuntimeError(f"{peer.name} has a gradient of {outcome.stationarity} at the minimiser: {case}")
    seconds, disagreement = usage.seconds - outcome.uncounted, abs(outcome.cost / given.cost - 1)
    cpu = usage.cpu - outcome.uncounted_cpu
    return PeerRun(seconds, cpu, usage.gigabytes, outcome.durations, outcome.distance, disagreement)


def _compile_forms(peer: Peer, case: Case) -> None:
    run_peer(peer, replace(problem(case, steps=2), minimiser=np.ones((17, 17))), "--iterations", 1)


def run_peer(peer: Peer, given: Problem, *options: object) -> tuple[Usage, Outcome]:
    """Run a peer on a problem, with no check of its answer."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "problem.npz")
        given.save(path)
        usage = measure([peer.python, _HERE / "peers" / peer.script, path, *options])
    return usage, Outcome(**json.loads(usage.output.splitlines()[-1]))

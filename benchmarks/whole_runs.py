"""Whole runs beside each other: against the first release, with and without a feature, and as they grow."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

import lowreg4dvar as lr

from .harness import measuring
from .harness.benchmark import Benchmark, Figures, Row, Unavailable, scratch
from .harness.cases import DIFFUSIVITY, L_MATERN, TRUTH, Case, L, S, T, W
from .harness.measuring import Usage, cpu_seconds, in_turns
from .harness.whole_run import COMMAND, WholeRun, figures_of, readings

type Job = Callable[[bool], Usage]

_SAME_COST = 1e-6
_YEAR = """
[mesh]
interval = [0, 3]
cells = [{cells}]
[model]
diffusivity = 1e-6
[[boundary]]
where = "x == 0"
value = "10 * sin(2 * pi * t / 31536000) + 4 * sin(2 * pi * t / 86400)"
[time]
end = {seconds}
steps = {hours}
[observations]
file = "readings.csv"
sigma = {0}
[background]
covariance = "matern"
sigma = {1}
length = {2}
[model_error]
covariance = "matern"
rate = {3}
length = {4}
[sensor_error]
sigma = {5}
correlation_time = {6}
[output]
uncertainty = true
"""


def plain_gradient(case: Case) -> float:
    """Return the least CPU time of J and its gradient, by one sweep of steps forward and one back.

    The matrices are assembled and factored beforehand. The points lie near each other, as a search's do.
    """
    model = case.model(route="stepping")
    cost = lr.cost_function(model, lr.Readings.from_table(readings(case)), case.background)
    truth = model.project(TRUTH[case.dimension]).x.array[: cost.mean.size]
    truth = np.where(model.discretisation.control.free, truth, 0.0)

    def gradient(scale: float) -> np.ndarray:
        return cost(scale * truth).derivative

    return min(cpu_seconds(partial(gradient, scale))[1] for scale in (1.0, 1.01, 1.02))


def beside_the_release(case: Case, tiny: bool) -> Figures:
    """Time this tree and the first release. It raises unless their costs agree and a constraint is active."""
    ours, theirs = in_turns([WholeRun(case), WholeRun(case, released=True)], tiny)
    costs = ours.result["cost"], theirs.result["cost"]
    if not math.isclose(*costs, rel_tol=_SAME_COST):
        raise RuntimeError(f"This tree and the release end with the costs {costs}: {case}")
    if "constraint" in case.keys and not (tiny or ours.result["multiplier"] or ours.result["at_bounds"]):
        raise RuntimeError(f"The constraint is not active: {case}")
    gradient = plain_gradient(case.sized(tiny))
    return figures_of(ours) | {
        "gradient_seconds": gradient,
        "gradients": ours.seconds / gradient,
        "released_seconds": theirs.seconds,
        "released_gigabytes": theirs.gigabytes,
        "speed_up": theirs.seconds / ours.seconds,
        "costs_differ": abs(costs[0] / costs[1] - 1),
        "multiplier": ours.result["multiplier"],
        "at_bounds": ours.result["at_bounds"] or 0.0,
    }


def on_two_ranks(case: Case, tiny: bool) -> Figures:
    """Set the gain of a second rank beside the machine's limit: the gain of two serial runs side by side."""
    if len(os.sched_getaffinity(0)) < 2:
        raise Unavailable("it needs two cores")

    def side_by_side(tiny: bool) -> Usage:
        with ThreadPoolExecutor() as pool:
            runs = list(pool.map(lambda skipped: WholeRun(case, skipped_cores=skipped)(tiny), (0, 1)))
        return replace(runs[0], seconds=(runs[0].seconds + runs[1].seconds) / 2)

    WholeRun(case, skipped_cores=1).warm_up(tiny)  # so that the two start together
    serial, parallel, both = in_turns([WholeRun(case), WholeRun(case, ranks=2), side_by_side], tiny)
    speed_up = serial.seconds / parallel.seconds
    limit = 2 * serial.seconds / both.seconds
    return {
        "serial_seconds": serial.seconds,
        "seconds": parallel.seconds,
        "side_by_side_seconds": both.seconds,
        "speed_up": speed_up,
        "limit": limit,
        "share": speed_up / limit,
    }


def year(tiny: bool) -> Usage:
    """Run a year of hourly synthetic readings from 15 sensors in the ground, with seven hyperparameters."""
    hours, cells, sensors = (12, 6, 3) if tiny else (8760, 60, 15)
    text = partial(_YEAR.format, cells=cells, hours=hours, seconds=3600 * hours)
    folder = scratch(f"hours-{hours}")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "truth.toml").write_text(text(0.02, 2, 1, 1e-3, 0.5, 0.05, 1e6))
    (folder / "case.toml").write_text(text(*["'auto'"] * 7))
    if not (folder / "readings.csv").exists():
        options = ["--truth", "x", "--sensors", sensors, "--finer", 0]
        measuring.measure([*COMMAND, "twin", folder / "truth.toml", *options])
    usage = measuring.measure([*COMMAND, "run", folder, "--out", folder / "result", "--overwrite"])
    return replace(usage, result=lr.load_result(folder / "result").summary)


def timed(job: Job, base: Job | None, base_name: str, tiny: bool) -> Figures:
    """Time a job, in turns with the one that it is set beside."""
    if base is None:
        return figures_of(in_turns([job], tiny)[0])
    run, beside = in_turns([job, base], tiny)
    ratio = run.seconds / beside.seconds
    return figures_of(run) | {"base": base_name, "base_seconds": beside.seconds, "ratio": ratio}


def _row(label: str, job: Case | Job, base: str = "", sampled: bool = False) -> Row:
    run = WholeRun(job) if isinstance(job, Case) else job
    return Row(label, partial(timed, run, _BASES.get(base), base), sampled)


_BASES = {
    "L": WholeRun(L),
    "L, `matern`": WholeRun(L_MATERN),
    "S": WholeRun(S),
    "W": WholeRun(W),
    "the release, without model error": WholeRun(replace(W, keys={}), W, released=True),
}
_TIME = {"seconds": "{seconds}", "peak GB": "{gigabytes:.2f}"}
_STEPS = {"Newton steps (CG)": "{newton} ({cg})"}
_RATIO = {"times as long": "{ratio:.2f}", "as": "{base}"}

RELEASE = Benchmark(
    "case",
    _TIME
    | _STEPS
    | {
        "in plain gradients": "{gradients:2s}",
        "the release's seconds": "{released_seconds}",
        "times as fast": "{speed_up:.1f}",
    },
    {
        "L": Row("L", partial(beside_the_release, L), sampled=False),
        "S": Row("S", partial(beside_the_release, S), sampled=False),
        "T": Row("T", partial(beside_the_release, T)),
        "L-ball": Row(
            "L with ∫ \\|u\\|³ ≤ 2.08",
            partial(beside_the_release, L.having(constraint={"beta": 3, "bound": 2.08})),
            sampled=False,
        ),
        "L-bounds": Row(
            "L with u ≥ 0", partial(beside_the_release, L.having(constraint={"lower": 0})), sampled=False
        ),
    },
)

RANKS = Benchmark(
    "case",
    {
        "seconds on one rank": "{serial_seconds}",
        "on two": "{seconds}",
        "times as fast": "{speed_up:.2f}",
        "the machine's limit": "{limit:.2f}",
        "share of the limit": "{share:.0%}",
    },
    {"L": Row("L", partial(on_two_ranks, L)), "T": Row("T", partial(on_two_ranks, T), sampled=False)},
)

_BARS = {"uncertainty": True}
_UNKNOWN = {"k.mean": 1.5 * DIFFUSIVITY, "k.factor": 2}
FEATURES = Benchmark(
    "feature",
    _TIME | _STEPS | _RATIO,
    {
        "matern": _row("the `matern` background of S", L_MATERN, "L"),
        "auto": _row('error bars and `sigma = "auto"`', replace(L, sigma="auto").having(output=_BARS), "L"),
        "auto-matern": _row(
            "the same under `matern`", replace(L_MATERN, sigma="auto").having(output=_BARS), "L, `matern`"
        ),
        "auto-length": _row(
            'the same with `length = "auto"`',
            replace(L, sigma="auto", length="auto").having(output=_BARS),
            "L, `matern`",
            sampled=True,
        ),
        "nonlinear-bars": _row("error bars with a reaction", S.having(output=_BARS), "S"),
        "implicit": _row("an implicit reaction", replace(S, scheme="backward-euler"), "S"),
        "varying": _row(
            "a diffusivity that changes in time",
            S.having(model={"diffusivity": f"{DIFFUSIVITY} * (1 + 0.1 * sin(6 * t))"}),
            "S",
        ),
        "parameter": _row(
            "an unknown diffusivity", S.having(model={"diffusivity": "k"}, parameters=_UNKNOWN), "S"
        ),
        "huber": _row("`huber = 2`", S.having(observations={"huber": 2}), "S"),
        "fold": _row(
            "one fold of `validate`", WholeRun(S, command=("validate", "--sensor", "s1")), "S", sampled=True
        ),
    },
)

_ALL_AUTO = replace(W, sigma="auto", length="auto").having(
    observations={"sigma": "auto"}, model_error={"rate": "auto", "length": "auto"}, output=_BARS
)
MODEL_ERROR = Benchmark(
    "case",
    _TIME | _RATIO,
    {
        "W": _row("W", W, "the release, without model error"),
        "W-auto": _row(
            'W with error bars and five `"auto"` values',
            WholeRun(_ALL_AUTO, W),
            "the release, without model error",
        ),
        "W-long": _row("W with 2,000 steps", replace(W, steps=2000), "W", sampled=True),
        "W-large": _row("W with 256² cells and 1,000 steps", replace(W, cells=256, steps=1000)),
        "year": _row("a year in the ground", year, sampled=True),
    },
)

_CUBE = replace(L, cells=62, dimension=3, steps=100)
SCALE = Benchmark(
    "case",
    {"unknowns": "{unknowns}", "readings": "{readings}"} | _TIME | _STEPS,
    {
        "steps": _row("L with 10,000 steps", replace(L, steps=10_000)),
        "million": _row(
            "L with 1,000² cells",
            WholeRun(replace(L, cells=1000).having(resources={"memory": 16}), L),
            sampled=True,
        ),
        "cube": _row(
            "L with 62³ cells and 100 steps",
            WholeRun(_CUBE.having(resources={"memory": 16}), replace(_CUBE, cells=24)),
        ),
        "sensors": _row(
            "L with 2,000 sensors, `memory = 8`", replace(L, sensors=2000).having(resources={"memory": 8})
        ),
        "S-long": _row(
            "S with 2,000 steps, `memory = 2`", replace(S, steps=2000).having(resources={"memory": 2})
        ),
    },
)

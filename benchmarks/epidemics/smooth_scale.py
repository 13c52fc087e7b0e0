"""The time and the memory of a smooth fit, against the length of the series.

The synthetic epidemic has waves, waning immunity, weekdays, a delay and negative binomial noise. The time is
the CPU's, on average, after a first fit that builds the model. The memory is the whole process's peak.
"""

from functools import partial

import numpy as np
import pandas as pd

import seir

from ..harness import measuring
from ..harness.benchmark import Benchmark, Figures, Row

POPULATION = 5e7
MODEL = seir.SEIR.having(latent=3, infectious=4).waning(365)
METHOD = seir.Smooth(delay=3)
WEEKDAYS = [1.25, 1.15, 1.1, 1.05, 1.0, 0.8, 0.65]


def epidemic(days: int, seed: int) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    times = np.arange(days)
    phases = random.uniform(0, 2 * np.pi, 2)
    rt = 1.15 + 0.25 * np.sin(times / 17 + phases[0]) + 0.1 * np.sin(times / 41 + phases[1])
    initial = {"S": 0.87 * POPULATION - 1e5, "E": 4e4, "I": 6e4, "R": 0.13 * POPULATION}
    run = seir.simulate(MODEL, initial, days, transmission=rt / 4)
    onsets = np.pad(run["E->I"], (len(METHOD.shares) - 1, 0), "edge")
    means = np.convolve(onsets, METHOD.shares, "valid") * np.resize(WEEKDAYS, days)
    cases = random.poisson(means * random.gamma(20, 0.05, days))
    return pd.DataFrame(
        {"cases": cases, "rt": run["rt"].to_numpy()}, pd.date_range("2018-01-01", periods=days)
    )


def fits(days: int, seeds: int) -> Figures:
    """Fit some epidemics of one length."""
    fit = partial(seir.fit, population=POPULATION, model=MODEL, method=METHOD)
    fit(epidemic(40, 0)["cases"])
    rows = []
    for seed in range(seeds):
        data = epidemic(days, seed)
        result, seconds = measuring.cpu_seconds(partial(fit, data["cases"]))
        error = (result.rt["rt"] - data["rt"]).abs().mean()
        rows.append({"seconds": seconds, "error": error, "converged": result.converged})
    return pd.DataFrame(rows).mean().to_dict()


def _measure(days: int, tiny: bool) -> Figures:
    usage = measuring.in_new_process(partial(fits, 40, 1) if tiny else partial(fits, days, 3))
    return usage.result | {"megabytes": 1000 * usage.gigabytes}


SMOOTH_SCALE = Benchmark(
    "days",
    {"CPU seconds": "{seconds:2s}", "peak MB": "{megabytes:.0f}", "mean error of Rt": "{error:.3f}"},
    {str(days): Row(f"{days:,}", partial(_measure, days), sampled=days == 300) for days in (300, 1000, 3000)},
)

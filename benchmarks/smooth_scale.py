"""The time and the memory of a smooth fit, against the length of the series.

    python benchmarks/smooth_scale.py [--seeds 3]

The synthetic epidemic has waves, waning immunity, weekdays, a delay and negative binomial noise. The time is
the CPU's for all seeds, after a first fit that builds the model. The memory is the whole process's peak.
"""

import argparse
import resource
import time

import numpy as np
import pandas as pd

import seir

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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(parser.parse_args().seeds)
    seir.fit(epidemic(60, 0)["cases"], POPULATION, model=MODEL, method=METHOD)
    seconds = {}
    for days in (300, 1000, 3000):
        series = [epidemic(days, seed) for seed in seeds]
        start = time.process_time()
        fits = [seir.fit(own["cases"], POPULATION, model=MODEL, method=METHOD) for own in series]
        seconds[days] = (time.process_time() - start) / len(fits)
        error = np.mean(
            [(fit.rt["rt"] - own["rt"]).abs().mean() for fit, own in zip(fits, series, strict=True)]
        )
        print(
            f"{days:5} days: {seconds[days]:.2f} s, {seconds[days] / seconds[300]:.1f} times 300 days, "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB; error of Rt {error:.3f}, "
            f"{sum(fit.converged for fit in fits)} of {len(fits)} converged."
        )

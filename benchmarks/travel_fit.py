"""The fit of a network: its calibration on synthetic twins, and its speed on 375 cities.

    python benchmarks/travel_fit.py

Each twin's truth is drawn from the backgrounds, so 95% bands should hold it 95% of the time. The speed is
that of the Gauss-Newton matrix, which the preconditioner and the Laplace errors need, beside forward
differences of the same model. Those are timed on 40 unknowns and scaled.
"""

import time

import numpy as np
import pandas as pd
from scipy.stats import truncnorm

import seir
from seir import travel

PAPER = {"moving": ["S", "E", "Iu", "R"], "travel_factor": seir.Parameter(1, 1.75)}
TWINS, REGIONS = 60, list("ABCDEFGH")
random = np.random.default_rng(0)


def draw(p: seir.Parameter) -> float:
    ends = (np.array([p.lower, p.upper]) - p.background) / p.error
    return truncnorm.rvs(*ends, p.background, p.error, random_state=random)


def twin(network: travel.Network) -> dict[str, float]:
    truth = {name: draw(p) for name, p in network.parameters.items()}
    truth["transmission"] = {region: draw(network.parameters["transmission"]) for region in REGIONS}
    seeds = {"A": {name: 500 * random.lognormal() for name in ("E", "Iu")}}
    mean = travel.simulate(network, seeds, "2024-01-01", 36, **truth).observed.shift(5, freq="D")
    reports = pd.DataFrame(
        random.poisson(mean * random.gamma(20, 0.05, mean.shape)), mean.index, mean.columns
    )
    guess = {"A": {"E": 500, "Iu": 500}}
    fit = travel.fit(network, reports[:21], regional="transmission", initial=guess, initial_error=1, lag=5)
    table, bands = fit.parameters[:-2], travel.forecast(fit, members=200).daily()
    values = pd.Series([*truth.pop("transmission").values(), *truth.values()], table.index)
    return {
        "converged": fit.converged,
        "parameters in their band": values.between(table["lower"], table["upper"]).mean(),
        "withheld reports in their band": reports[21:].stack().between(bands["lower"], bands["upper"]).mean(),
        "dispersion (truth 0.05)": fit.dispersion,
    }


trips = random.uniform(500, 4000, (8, 8)) * (random.random((8, 8)) < 0.6) * (1 - np.eye(8))
mobility = travel.Mobility(REGIONS, usual=trips).balanced()
network = travel.Network(seir.SEIUR, dict.fromkeys(REGIONS, 1e6), mobility, **PAPER)
print(f"Means of {TWINS} synthetic twins:")
print(pd.DataFrame([twin(network) for _ in range(TWINS)]).mean().round(3).to_string())

cases = travel.china.cases()
network = travel.Network(seir.SEIUR, cases.populations, travel.china.mobility(), **PAPER)
regional = ["transmission", "unreported_factor"]
began = time.process_time()
fit = travel.fit(network, cases.frame[:14], regional=regional, start="2020-01-10", lag=5)
whole, x = time.process_time() - began, fit._point.x
began = time.process_time()
_ = fit._cost(x).information
ours = time.process_time() - began
began = time.process_time()
for step in 1e-6 * np.eye(40, len(x)):
    fit._cost(x - step)
plain = (time.process_time() - began) * len(x) / 40
print(f"375 cities, {len(x)} unknowns: the fit takes {whole:.0f} s in {fit.iterations} iterations.")
print(f"The matrix takes {ours:.1f} s, differences {plain:.0f} s: {plain / ours:.0f} times as long.")

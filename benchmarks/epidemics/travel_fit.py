"""The fit of a network: its calibration on synthetic twins, and its speed on 375 cities.

Each twin's truth is drawn from the backgrounds, so 95% bands should hold it 95% of the time. The speed is
that of the Gauss-Newton matrix, which the preconditioner and the Laplace errors need, beside forward
differences of the same model. Those are timed on 40 unknowns and scaled.
"""

import numpy as np
import pandas as pd
from scipy.stats import truncnorm

import seir
from seir import travel

from ..harness.benchmark import Benchmark, Figures, Row, public_data
from ..harness.measuring import cpu_seconds

PAPER = {"moving": ["S", "E", "Iu", "R"], "travel_factor": seir.Parameter(1, 1.75)}

_TWIN_OPTIONS = {
    "regional": "transmission",
    "initial": {"A": {"E": 500, "Iu": 500}},
    "initial_error": 1,
    "lag": 5,
}


def draw(p: seir.Parameter, random: np.random.Generator) -> float:
    ends = (np.array([p.lower, p.upper]) - p.background) / p.error
    return truncnorm.rvs(*ends, p.background, p.error, random_state=random)


def synthetic_network(regions: str, random: np.random.Generator) -> travel.Network:
    shape = len(regions), len(regions)
    trips = random.uniform(500, 4000, shape) * (random.random(shape) < 0.6) * (1 - np.eye(len(regions)))
    mobility = travel.Mobility(list(regions), usual=trips).balanced()
    return travel.Network(seir.SEIUR, dict.fromkeys(regions, 1e6), mobility, **PAPER)


def outbreak(network: travel.Network, regions: str, random: np.random.Generator) -> tuple[dict, pd.DataFrame]:
    """Return parameters drawn from the backgrounds, and 36 days of their reports."""
    truth = {name: draw(p, random) for name, p in network.parameters.items()}
    truth["transmission"] = {region: draw(network.parameters["transmission"], random) for region in regions}
    seeds = {"A": {name: 500 * random.lognormal() for name in ("E", "Iu")}}
    mean = travel.simulate(network, seeds, "2024-01-01", 36, **truth).observed.shift(5, freq="D")
    counts = random.poisson(mean * random.gamma(20, 0.05, mean.shape))
    return truth, pd.DataFrame(counts, mean.index, mean.columns)


def twins(tiny: bool) -> Figures:
    """Return the means over 60 twins of 8 regions."""
    random = np.random.default_rng(0)
    regions = "AB" if tiny else "ABCDEFGH"
    network = synthetic_network(regions, random)
    rows = []
    for _ in range(1 if tiny else 60):
        truth, reports = outbreak(network, regions, random)
        fit = travel.fit(network, reports[:21], **_TWIN_OPTIONS)
        table = fit.parameters[:-2]
        bands = travel.forecast(fit, members=200).daily()
        values = pd.Series([*truth.pop("transmission").values(), *truth.values()], table.index)
        rows.append(
            {
                "converged": fit.converged,
                "parameters": values.between(table["lower"], table["upper"]).mean(),
                "reports": reports[21:].stack().between(bands["lower"], bands["upper"]).mean(),
                "dispersion": fit.dispersion,
            }
        )
    return pd.DataFrame(rows).mean().to_dict()


def speed(tiny: bool) -> Figures:
    """Time the Gauss-Newton matrix at the fit of China's cities, or of two synthetic regions."""
    if tiny:
        random = np.random.default_rng(0)
        network = synthetic_network("AB", random)
        fit = travel.fit(network, outbreak(network, "AB", random)[1][:14], **_TWIN_OPTIONS)
    else:
        public_data("china-li2020")
        cases = travel.china.cases()
        network = travel.Network(seir.SEIUR, cases.populations, travel.china.mobility(), **PAPER)
        regional = ["transmission", "unreported_factor"]
        fit = travel.fit(network, cases.frame[:14], regional=regional, start="2020-01-10", lag=5)
    x = fit._point.x
    _, ours = cpu_seconds(lambda: fit._cost(x).information)
    steps = 1e-6 * np.eye(len(x))[:40]
    _, plain = cpu_seconds(lambda: [fit._cost(x - step) for step in steps])
    return {"unknowns": len(x), "ratio": plain * len(x) / len(steps) / ours}


TRAVEL = Benchmark(
    "network",
    {
        "true parameters in their 95% band": "{parameters:.1%}",
        "the next 15 days' reports in theirs": "{reports:.1%}",
        "the Gauss-Newton matrix against forward differences": "{ratio:2s} times as fast",
    },
    {"twins": Row("60 synthetic twins of 8 regions, 21 days", twins), "speed": Row("375 cities", speed)},
)

"""Rt from ``method="smooth"`` and from the estimator of Cori et al. (2013), on synthetic outbreaks.

Each outbreak lasts 180 days. Its reports come 3 ± 1.5 days after onset, are half of the cases, have a weekday
pattern and negative binomial noise, and one day in twenty is missing. There are three generators:

    equations   the SEIR equations that are fitted
    renewal     a stochastic renewal process with the same generation interval (7 ± 5 days); no code of seir's
    gamma       the same with a gamma interval of 7 ± 3.5 days, which no SEIR model has

Cori's estimator is given the true interval. Its window is centred, its dates are moved back by the mean time
from infection to report, and missing days are filled in from the same weekday. Its band is Poisson, as
published; "widened" scales that by the true overdispersion. Both methods are scored on the same days.
"""

from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import seir

from ..harness.benchmark import Benchmark, Figures, Row

DAYS, POPULATION, LATENT, INFECTIOUS = 180, 5e6, 3.0, 4.0
DELAY, DELAY_SD, ASCERTAINMENT = 3.0, 1.5, 0.5
WEEKDAYS = np.array([1.25, 1.15, 1.1, 1.05, 1.0, 0.8, 0.65])
DATES = pd.date_range("2024-01-01", periods=DAYS)
SCORED = DATES[21:-21]  # where Cori's estimator has a past, and a whole window
WINDOWS = 7, 14, 21
PARTS = 8  # steps in a day
AGES = np.arange(60 * PARTS) / PARTS

_t = np.arange(DAYS)
SHAPES = {  # Rt before depletion
    "waves": 1.1 + 0.35 * np.sin(_t / 15),
    "lockdown": np.select([_t < 45, _t < 105], [1.6, 0.75], 1.15),
    "ramps": np.interp(_t, [0, 40, 80, 130, 180], [1.5, 1.4, 0.7, 1.25, 0.9]),
    "burn-out": np.full(DAYS, 1.45),
}


def interval(generator: str) -> np.ndarray:
    """The generation interval's weights at ``AGES``."""
    if generator == "gamma":
        density = stats.gamma.pdf(AGES, 4, scale=7 / 4)
    else:
        density = np.exp(-AGES / INFECTIOUS) - np.exp(-AGES / LATENT)
    return density / density.sum()


def renewal(shape: np.ndarray, weights: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Daily onsets and the true Rt. Each infection is drawn, and then its own latent time."""
    past = len(AGES)
    infections = np.append(random.poisson(50 / PARTS, past), np.zeros(DAYS * PARTS, dtype=int))
    susceptible, rt = POPULATION, np.empty(DAYS * PARTS)
    for step in range(DAYS * PARTS):
        rt[step] = shape[step // PARTS] * susceptible / POPULATION
        infections[past + step] = random.poisson(rt[step] * (infections[step + 1 :][:past] @ weights[::-1]))
        susceptible -= infections[past + step]
    times = np.repeat((np.arange(len(infections)) - past + 0.5) / PARTS, infections)
    onsets, _ = np.histogram(times + random.exponential(LATENT, len(times)), np.arange(DAYS + 1))
    return onsets, rt.reshape(DAYS, PARTS).mean(axis=1)


def outbreak(generator: str, shape: np.ndarray, dispersion: float, seed: list[int]) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    if generator == "equations":
        initial = {"S": POPULATION - 350, "E": 150, "I": 200}
        periods = {"latent": LATENT, "infectious": INFECTIOUS}
        run = seir.simulate(seir.SEIR, initial, DAYS, transmission=shape / INFECTIOUS, **periods)
        onsets, rt = run["E->I"].to_numpy(), run["rt"].to_numpy()
    else:
        onsets, rt = renewal(shape, interval(generator), random)
    shares = np.diff(stats.gamma.cdf(np.arange(22) - 0.5, (DELAY / DELAY_SD) ** 2, scale=DELAY_SD**2 / DELAY))
    means = np.convolve(np.append(np.full(20, 50), onsets), shares, "valid") * WEEKDAYS[DATES.day_of_week]
    cases = random.poisson(ASCERTAINMENT * means * random.gamma(1 / dispersion, dispersion, DAYS))
    return pd.DataFrame({"cases": np.where(random.uniform(size=DAYS) < 0.05, np.nan, cases), "rt": rt}, DATES)


def cori(cases: pd.Series, weights: np.ndarray, window: int, dispersion: float = 0.0) -> pd.DataFrame:
    """The gamma posterior of Cori et al., from EpiEstim's prior with mean and sd 5."""
    filled = cases.groupby(DATES.day_of_week).transform(
        lambda own: np.expm1(np.log1p(own).interpolate(limit_direction="both"))
    )
    daily = np.maximum(1 - np.abs(np.arange(61)[:, None] - AGES), 0) @ weights
    pressure = np.convolve(np.append(np.full(60, filled[:7].mean()), filled), daily, "valid")
    sums = pd.DataFrame({"cases": filled, "pressure": pressure}).rolling(window).sum()
    inflation = 1 + dispersion * (filled**2).rolling(window).sum() / sums["cases"] / (1 + dispersion)
    posterior = stats.gamma(1 + sums["cases"] / inflation, scale=1 / (0.2 + sums["pressure"] / inflation))
    centres = np.arange(DAYS) - (window - 1) / 2 - LATENT - DELAY
    levels = {"rt": 0.5, "lower": 0.025, "upper": 0.975}
    return pd.DataFrame({name: np.interp(_t, centres, posterior.ppf(q)) for name, q in levels.items()}, DATES)


def score(estimate: pd.DataFrame, truth: pd.Series, days: pd.DatetimeIndex) -> dict[str, float]:
    estimate, truth = estimate.reindex(days), truth[days]
    return {
        "error": (estimate["rt"] - truth).abs().mean(),
        "coverage": truth.between(estimate["lower"], estimate["upper"]).mean(),
        "width": (estimate["upper"] - estimate["lower"]).mean(),
    }


@cache
def all_scores(tiny: bool) -> pd.DataFrame:
    """Return a row for each outbreak and estimator."""
    model = seir.SEIR.having(latent=LATENT, infectious=INFECTIOUS)
    method = seir.Smooth(delay=DELAY, delay_sd=DELAY_SD, ascertainment=ASCERTAINMENT)
    kinds = product(("equations", "renewal", "gamma"), SHAPES, (0.01, 0.05, 0.15))
    outbreaks = list(product(enumerate(kinds), range(1000, 1005)))
    rows = []
    for (number, (generator, shape, dispersion)), seed in outbreaks[:1] if tiny else outbreaks:
        data = outbreak(generator, SHAPES[shape], dispersion, [number, seed])
        fit = seir.fit(data["cases"], POPULATION, model=model, method=method)
        estimates = {"smooth": (fit.rt, SCORED), "all days": (fit.rt, fit.rt.index)}
        for window, (name, known) in product(WINDOWS, {"cori": 0.0, "widened": dispersion}.items()):
            estimates[f"{name} {window}"] = cori(data["cases"], interval(generator), window, known), SCORED
        kind = {"generator": generator, "shape": shape, "dispersion": dispersion, "converged": fit.converged}
        rows += [
            kind | {"method": name} | score(rt, data["rt"], days) for name, (rt, days) in estimates.items()
        ]
    return pd.DataFrame(rows)


def means(query: str, tiny: bool) -> Figures:
    return all_scores(tiny).query(query)[["error", "coverage", "width", "converged"]].mean().to_dict()


def _row(label: str, method: str = "smooth", **kind: str | float) -> Row:
    query = " and ".join(f"{key} == {value!r}" for key, value in {"method": method, **kind}.items())
    return Row(label, partial(means, query), sampled=not kind)


RT_ACCURACY = Benchmark(
    "estimator",
    {
        "mean error": "{error:.3f}",
        "coverage of the 95% band": "{coverage:.0%}",
        "its mean width": "{width:.2f}",
    },
    {
        "smooth": _row("smooth"),
        "all-days": _row("smooth, on all days", "all days"),
        "burn-out": _row("smooth, where the outbreak burns out", shape="burn-out"),
        "lockdown": _row("smooth, with a lockdown", shape="lockdown"),
        "noisy": _row("smooth, with φ = 0.15", dispersion=0.15),
        "gamma": _row("smooth, with the interval that no SEIR model has", generator="gamma"),
        **{f"cori-{days}": _row(f"Cori, {days} days", f"cori {days}") for days in WINDOWS},
        **{
            f"widened-{days}": _row(f"Cori, {days} days, widened by the true φ", f"widened {days}")
            for days in WINDOWS
        },
    },
)

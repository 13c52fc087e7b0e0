"""Ecuador's weekly fits: their speed beside ``solve_ivp`` with L-BFGS-B, and their convergence.

For the speed, both sides minimise the same cost for Guayas, week by week, from the same backgrounds and first
guesses. Ours is the whole call of ``seir.fit`` in a fresh process, with building the derivatives and the
ensembles. The other side takes finite differences. It gets the backgrounds for nothing, and unknowns scaled
by their background errors.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import seir
from seir.weekly.cycle import Week

from ..harness import measuring
from ..harness.benchmark import Benchmark, Figures, Row, public_data


def rates(
    t: float, y: np.ndarray, people: float, beta: float, mu: float, alpha: float, zeta: float, delta: float
) -> list[float]:
    """(5.1), and the running sum of reported onsets."""
    s, e, reported, unreported, _ = y
    infections = beta * s * (reported + mu * unreported) / people
    onsets = e / zeta
    return [
        -infections,
        infections - onsets,
        alpha * onsets - reported / delta,
        (1 - alpha) * onsets - unreported / delta,
        alpha * onsets,
    ]


def plain_cost(x: np.ndarray, week: Week, precision: np.ndarray, people: float) -> float:
    start = [people - x[5:].sum(), *x[5:8], 0.0]
    sums = solve_ivp(rates, (0, 7), start, args=(people, *x[:5]), t_eval=range(8), rtol=1e-6, atol=1e-6).y[-1]
    reports = week.data[week.data[:, :7].any(axis=1)]
    mean, count, shape = reports[:, :7] @ np.diff(sums) + 0.01, reports[:, 7], reports[:, 8]
    deviance = (count + shape) * np.log((mean + shape) / (count + shape)) - count * np.log(
        mean / (count + 1e-300)
    )
    offset = x - week.background.mean
    return deviance.sum() + offset @ precision @ offset / 2


def plain_fit(week: Week, guess: np.ndarray, people: float) -> float:
    scale = np.sqrt(week.background.covariance.diagonal())
    precision = np.linalg.inv(week.background.covariance)
    bounds = np.column_stack([week.box.lower, week.box.upper]) / scale[:, None]
    found = minimize(
        lambda z: plain_cost(z * scale, week, precision, people),
        guess / scale,
        method="L-BFGS-B",
        bounds=bounds,
    )
    return found.fun


def provinces(tiny: bool) -> dict[str, tuple[pd.Series, float]]:
    """Return each province's counts up to 2 September 2021, and its population."""
    public_data("ecuador-cases")
    counts = seir.ecuador.cases()
    if tiny:
        return {"Guayas": (counts.frame["Guayas"]["2020-06-01":"2020-06-21"], counts.populations["Guayas"])}
    return {name: (counts.frame[name][:"2021-09-02"], people) for name, people in counts.populations.items()}


def race(tiny: bool) -> Figures:
    """Fit Guayas in both ways."""
    series, people = provinces(tiny)["Guayas"]
    fit, ours = measuring.cpu_seconds(
        lambda: seir.fit(series, people, model=seir.SEIUR, cycling=seir.Published())
    )
    weeks = fit._weeks
    guesses = [weeks[0].background.mean]
    guesses += [np.append(last.estimate[:5], week.background.mean[5:]) for last, week in pairwise(weeks)]
    costs, theirs = measuring.cpu_seconds(
        lambda: [plain_fit(week, guess, people) for week, guess in zip(weeks, guesses, strict=True)]
    )
    gap = max(abs(cost - week.cost) for week, cost in zip(weeks, costs, strict=True))
    return {"weeks": len(weeks), "seconds": ours, "ratio": theirs / ours, "costs_differ": float(gap)}


def convergence(fit: Callable[[pd.Series, float], seir.Fit], tiny: bool) -> Figures:
    """Count the weekly fits of all provinces that converge, and those that end at a strict minimiser."""
    weeks = pd.concat(fit(*province).weeks for province in provinces(tiny).values())
    strict = weeks["curvature"] > 0
    return {"weeks": len(weeks), "converged": int(weeks["converged"].sum()), "strict": int(strict.sum())}


def _race_afresh(tiny: bool) -> Figures:
    public_data("ecuador-cases")
    return measuring.in_new_process(partial(race, tiny)).result


WEEKLY = Benchmark(
    "fits",
    {
        "weeks": "{weeks}",
        "converged": "{converged}",
        "strict minimisers": "{strict}",
        "CPU seconds": "{seconds:2s}",
        "times as fast as `solve_ivp`": "{ratio:2s}",
        "the costs differ by": "{costs_differ:.0e}",
    },
    {
        "speed": Row("Guayas", _race_afresh),
        "carried": Row("all provinces, the carried cycle", partial(convergence, seir.fit), sampled=False),
        "published": Row(
            "all provinces, the published cycle",
            partial(convergence, seir.thesis.fit_published),
            sampled=False,
        ),
    },
)

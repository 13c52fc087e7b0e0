"""Time Guayas's 77 weekly fits beside ``solve_ivp`` with finite differences and L-BFGS-B.

    python benchmarks/weekly_fit.py

Both minimise the same cost, week by week, from the same backgrounds and first guesses. Ours is the whole call
of ``seir.fit`` in a fresh process, with building the derivatives and the ensembles. The other side gets the
backgrounds for nothing, and unknowns scaled by their background errors.
"""

import time
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import seir
from seir.weekly.cycle import Week

counts = seir.ecuador.cases()
series, people = counts.frame["Guayas"][:"2021-09-02"], counts.populations["Guayas"]


def rates(
    t: float, y: np.ndarray, beta: float, mu: float, alpha: float, zeta: float, delta: float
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


def plain_cost(x: np.ndarray, week: Week, precision: np.ndarray) -> float:
    start = [people - x[5:].sum(), *x[5:8], 0.0]
    sums = solve_ivp(rates, (0, 7), start, args=tuple(x[:5]), t_eval=range(8), rtol=1e-6, atol=1e-6).y[-1]
    reports = week.data[week.data[:, :7].any(axis=1)]
    mean, count, shape = reports[:, :7] @ np.diff(sums) + 0.01, reports[:, 7], reports[:, 8]
    deviance = (count + shape) * np.log((mean + shape) / (count + shape)) - count * np.log(
        mean / (count + 1e-300)
    )
    offset = x - week.background.mean
    return deviance.sum() + offset @ precision @ offset / 2


def plain_fit(week: Week, guess: np.ndarray) -> tuple[np.ndarray, float]:
    scale, precision = (
        np.sqrt(week.background.covariance.diagonal()),
        np.linalg.inv(week.background.covariance),
    )
    bounds = np.column_stack([week.box.lower, week.box.upper]) / scale[:, None]
    found = minimize(
        lambda z: plain_cost(z * scale, week, precision), guess / scale, method="L-BFGS-B", bounds=bounds
    )
    return found.x * scale, found.fun


began = time.perf_counter()
fit = seir.fit(series, people, model=seir.SEIUR, cycling=seir.Published())
ours, weeks = time.perf_counter() - began, fit._weeks

guesses = [np.append(last.estimate[:5], week.background.mean[5:]) for last, week in pairwise(weeks)]
began = time.perf_counter()
plain = [
    plain_fit(week, guess) for week, guess in zip(weeks, [weeks[0].background.mean, *guesses], strict=True)
]
theirs = time.perf_counter() - began

costs = [abs(cost - week.cost) for week, (_, cost) in zip(weeks, plain, strict=True)]
gaps = [
    abs(x - week.estimate) / np.sqrt(week.background.covariance.diagonal())
    for week, (x, _) in zip(weeks, plain, strict=True)
]
print(f"{len(weeks)} weeks: ours {ours:.2f} s, solve_ivp {theirs:.1f} s: {theirs / ours:.0f} times faster.")
print(f"The optima differ by at most {max(costs):.1e} in cost and {np.max(gaps):.1e} background errors.")

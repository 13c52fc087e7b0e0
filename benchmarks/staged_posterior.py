"""Time the posterior of Madrid's lockdown (7.10) beside the same posterior by ``solve_ivp``.

    python benchmarks/staged_posterior.py

Both sides take the same samples of a short chain, and their errors are against ``solve_ivp`` at 1e-12.
Times are CPU times, the least of three rounds that alternate between the sides.
"""

import os
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

from seir import staged

problem, people = staged.madrid.lockdown(), staged.madrid.POPULATION
observed, noise = problem.fitted()[["observed", "sd"]].to_numpy().T
means, sds = np.array([(prior.mean, prior.sd) for prior in problem.staged.priors.values()]).T


def rates(t: float, y: np.ndarray, *coefficients: float) -> list[float]:
    """(7.1) and (7.8), without R and D, which nothing needs."""
    beta, gamma2, delta, alpha, ell, q, p, k = coefficients
    s1, s2, e, i, j, _, _ = y.tolist()
    force = beta * (i + q * e + ell * j) / people
    return [
        -force * s1,
        -force * p * s2,
        force * (s1 + p * s2) - k * e,
        k * e - (alpha + alpha * gamma2 / (alpha + gamma2) + delta) * i,
        alpha * i - (gamma2 + delta) * j,
        gamma2 * j,
        delta * j,
    ]


def plain_density(x: np.ndarray, tolerance: float) -> float:
    state, days = np.array([people - 1, 0, 1, 0, 0, 0, 0]), []
    for (first, *coefficients), start, end in zip(
        x.reshape(3, 9).tolist(), (0, 20, 34), (20, 34, 48), strict=True
    ):
        if start:
            state[:2] += first * state[0] * np.array([-1, 1])
        span, times = (start or -first, end), range(start + 1, end + 1)
        path = solve_ivp(
            rates, span, state, args=coefficients, t_eval=times, rtol=tolerance, atol=tolerance
        ).y
        state = path[:, -1].copy()
        days.append(path[4:])
    misfits = (np.hstack(days).ravel() - observed) / noise
    return -(misfits @ misfits + np.sum(((x - means) / sds) ** 2)) / 2


def plain(block: np.ndarray, tolerance: float) -> np.ndarray:
    return np.array([plain_density(x, tolerance) for x in block])


def seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


before = sum(os.times()[:4])
problem.log_densities(means[None])
print(f"Building and compiling, once: {sum(os.times()[:4]) - before:.1f} s.")
estimate = problem.maximise()
block = staged.sample(problem, 1000, start=estimate).samples(250).to_numpy()  # half of the paper's walkers
exact = plain(block[:50], 1e-12)
sides = {"ours": (problem.log_densities, block, 100)}
sides |= {
    f"solve_ivp at {tol:g}": (partial(plain, tolerance=tol), block[:50], 2) for tol in (1e-3, 1e-5, 1e-6)
}
times = dict.fromkeys(sides, np.inf)
for _ in range(3):
    for name, (density, points, repeats) in sides.items():
        spent = sum(seconds(partial(density, points)) for _ in range(repeats))
        times[name] = min(times[name], spent / (repeats * len(points)))
for name, (density, _, _) in sides.items():
    error, ratio = np.abs(density(block[:50]) - exact).max(), times[name] / times["ours"]
    print(f"{name:20}{times[name] * 1e6:8.1f} µs, {ratio:4.0f} × ours, log p off by {error:.1e}")
whole = seconds(lambda: staged.sample(problem, 500, walkers=500, moves="stretch", start=estimate)) / 250_000
print(f"With emcee, {whole * 1e6:.1f} µs a sample: five million take {whole * 5e6:.0f} s.")

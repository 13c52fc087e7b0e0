"""Time the posterior of Madrid's lockdown (7.10) beside the same posterior by ``solve_ivp``.

Both sides take the same samples of a short chain, and their errors are against ``solve_ivp`` at 1e-12.
Times are CPU times, the least of three rounds that alternate between the sides.
"""

from functools import cache, partial

import numpy as np
from scipy.integrate import solve_ivp

from seir import staged

from ..harness.benchmark import Benchmark, Figures, Row
from ..harness.measuring import cpu_seconds

PEOPLE = staged.madrid.POPULATION


def rates(t: float, y: np.ndarray, *coefficients: float) -> list[float]:
    """(7.1) and (7.8), without R and D, which nothing needs."""
    beta, gamma2, delta, alpha, ell, q, p, k = coefficients
    s1, s2, e, i, j, _, _ = y.tolist()
    force = beta * (i + q * e + ell * j) / PEOPLE
    return [
        -force * s1,
        -force * p * s2,
        force * (s1 + p * s2) - k * e,
        k * e - (alpha + alpha * gamma2 / (alpha + gamma2) + delta) * i,
        alpha * i - (gamma2 + delta) * j,
        gamma2 * j,
        delta * j,
    ]


def plain_days(x: np.ndarray, tolerance: float) -> np.ndarray:
    """Return the observed compartments on each day."""
    state, days = np.array([PEOPLE - 1, 0, 1, 0, 0, 0, 0]), []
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
    return np.hstack(days).ravel()


@cache
def chain(tiny: bool) -> tuple[staged.StagedProblem, staged.MapEstimate, np.ndarray]:
    """Return the problem, its maximum, and as many samples as half of the paper's walkers."""
    problem = staged.madrid.lockdown()
    estimate = problem.maximise()
    samples = staged.sample(problem, 10 if tiny else 1000, start=estimate).samples(5 if tiny else 250)
    return problem, estimate, samples.to_numpy()


def compare(tolerance: float, tiny: bool) -> Figures:
    """Time our evaluation of the samples beside that by ``solve_ivp``."""
    problem, _, samples = chain(tiny)
    observed, noise = problem.fitted()[["observed", "sd"]].to_numpy().T
    means, sds = np.array([(prior.mean, prior.sd) for prior in problem.staged.priors.values()]).T
    some = samples[:50]

    def plain(tolerance: float) -> np.ndarray:
        misfits = (np.array([plain_days(x, tolerance) for x in some]) - observed) / noise
        return -(np.sum(misfits**2, axis=1) + np.sum(((some - means) / sds) ** 2, axis=1)) / 2

    ours = theirs = np.inf
    for _ in range(3):
        batches, seconds = cpu_seconds(lambda: [problem.log_densities(samples) for _ in range(100)])
        ours = min(ours, seconds / np.size(batches))
        densities, seconds = cpu_seconds(partial(plain, tolerance))
        theirs = min(theirs, seconds / len(some))
    exact = plain(1e-12)
    return {
        "milliseconds": 1e3 * theirs,
        "error": np.abs(densities - exact).max(),
        "our_microseconds": 1e6 * ours,
        "our_error": np.abs(problem.log_densities(some) - exact).max(),
        "ratio": theirs / ours,
    }


def stretch_moves(tiny: bool) -> Figures:
    """Time a stretch move, with emcee's own work."""
    problem, estimate, _ = chain(tiny)
    steps = 10 if tiny else 500
    _, seconds = cpu_seconds(
        lambda: staged.sample(problem, steps, walkers=500, moves="stretch", start=estimate)
    )
    return {"our_microseconds": 1e6 * seconds / (500 * steps)}


STAGED = Benchmark(
    "one evaluation",
    {
        "ours, in µs": "{our_microseconds:2s}",
        "our largest error in log p": "{our_error:1s}",
        "`solve_ivp`, in ms": "{milliseconds:2s}",
        "its error": "{error:1s}",
        "times as long": "{ratio:2s}",
    },
    {
        "tight": Row("beside the tolerance 1e-6", partial(compare, 1e-6), sampled=False),
        "equal": Row("beside the tolerance 1e-5", partial(compare, 1e-5), sampled=False),
        "default": Row("beside the default, 1e-3", partial(compare, 1e-3)),
        "emcee": Row("a stretch move, with emcee's own work", stretch_moves),
    },
)

"""Chapter 2's scalar example: two estimates of one temperature, combined statistically and variationally.

The thesis gives the example in symbols. The numbers are ours.
"""

import numpy as np
import pandas as pd
from scipy.stats import norm
from shared.study import Study, run

from lowreg4dvar import assim

BACKGROUND = 20.0, 2.0  # T₁ and σ₁
READING = 23.0, 1.0  # T₂ and σ₂


def main(study: Study) -> None:
    first, sigma_1 = BACKGROUND
    second, sigma_2 = READING
    weight = sigma_2**2 / (sigma_1**2 + sigma_2**2)
    exact = weight * first + (1 - weight) * second
    variance = weight * sigma_1**2
    draws = study.sized(10**4, 10**5, 10**6)
    study.note(f"T₁ = {first} ± {sigma_1} is the background, and T₂ = {second} ± {sigma_2} the reading.")

    system = assim.numpy_system(np.eye(1), [[second]], sigma_2, mean=[first], covariance=[[sigma_1**2]])
    kalman = assim.kalman_filter(system)
    ensemble = assim.ensemble_filter(system, 1000, update="stochastic")
    grid = np.linspace(first - 6 * sigma_1, first + 6 * sigma_1, 2401)
    prior = norm.pdf(grid, *BACKGROUND)
    likelihood = norm.pdf(grid, *READING)
    posterior = prior * likelihood / np.trapezoid(prior * likelihood, grid)
    mean = np.trapezoid(grid * posterior, grid)
    rows = {
        "closed form": (exact, variance),
        "Kalman filter (2.7)": (kalman.means.item(), kalman.sd.item() ** 2),
        "minimiser of (2.4)": (assim.three_d_var(system).means.item(), np.nan),
        "Bayes (2.5), by quadrature": (mean, np.trapezoid((grid - mean) ** 2 * posterior, grid)),
        "stochastic ensemble of 1,000": (ensemble.means.item(), ensemble.sd.item() ** 2),
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["analysis", "variance"]).rename_axis("method")
    gap = (table.iloc[1:4] - table.iloc[0]).abs().max(axis=None)
    study.statement(
        "three routes",
        "Castro 2025, §2.1, (2.3) to (2.5)",
        "The least-variance combination, the minimiser of J and the Bayesian estimate are the same.",
        f"The filter, 3D-VAR and Bayes's formula give {exact:.4g} with variance {variance:.4g}, to "
        f"{gap:.0e}.",
        "Below 1e-8.",
        gap < 1e-8,
        analysis=kalman.means.item(),
        variance=kalman.sd.item() ** 2,
        gap=gap,
    )

    # The truth is 0. The analysis is linear in the two estimates, so two solves give it for all pairs.
    errors = np.random.default_rng(0).normal(size=(draws, 2)) * [sigma_1, sigma_2]
    units = [
        assim.numpy_system(np.eye(1), [[reading]], sigma_2, mean=[background], covariance=[[sigma_1**2]])
        for background, reading in np.eye(2)
    ]
    ours = np.mean((errors @ [assim.three_d_var(unit).means.item() for unit in units]) ** 2)
    weights = np.linspace(0, 1, 101)
    squares = np.array([np.mean((errors @ [each, 1 - each]) ** 2) for each in weights])
    study.statement(
        "least mean square error",
        "Castro 2025, §2.1, (2.3)",
        "No other weighted mean of the two estimates has a smaller mean square error than the analysis.",
        f"Over {draws:,} synthetic pairs, that of 3D-VAR is {ours:.4f}. The least of {len(weights)} weighted "
        f"means is {squares.min():.4f}, at the weight {weights[squares.argmin()]:.2f}.",
        "At most 0.1% above that least.",
        ours <= 1.001 * squares.min(),
        error=ours,
    )

    study.table("analyses", table, "The analysis, by each route.")
    with study.axes("scalar", "The Bayesian view, and the statistical one.", columns=2) as (left, right):
        left.plot(grid, np.c_[prior, likelihood, posterior], label=["background", "reading", "posterior"])
        left.axvline(exact, color="black", linestyle=":", label="minimiser of J")
        left.set(xlabel="temperature", ylabel="density", xlim=(first - 3 * sigma_1, second + 4 * sigma_2))
        left.legend(frameon=False)
        right.plot(weights, squares, label="synthetic pairs")
        right.plot(weight, variance, "o", label="closed form")
        right.set(xlabel="weight of T₁", ylabel="mean square error")
        right.legend(frameon=False)


if __name__ == "__main__":
    run(main)

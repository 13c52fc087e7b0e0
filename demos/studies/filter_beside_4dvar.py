"""The Kalman filter beside 4D-VAR and 3D-VAR, on the heat equation.

With a linear model and Gaussian errors, the filter and 4D-VAR estimate the same last state. Before it they
differ: the filter has seen the readings so far, and 4D-VAR all of them.
"""

import numpy as np
import pandas as pd
from shared.square_twin import DIFFUSIVITY, END, SENSORS, TRUTH, owned_values, square_model
from shared.study import Study, run

import lowreg4dvar as lr
from lowreg4dvar import assim

BACKGROUND = lr.Matern(0.6, 0.5)
MODEL_ERROR = lr.Matern(0.01, 0.5)
SIGMA = 0.02
SAME = 1e-5  # the relative distance within which two states count as one


def main(study: Study) -> None:
    cells, steps, between = study.sized((6, 6, 2), (24, 50, 5), (40, 100, 10))
    fine, model = (square_model(n * cells, n * steps, scheme="sdirk2") for n in (3, 1))
    times = np.linspace(0, END, steps + 1)
    readings = lr.synthetic_readings(fine, TRUTH, SENSORS, times[between::between], sigma=SIGMA)
    study.note(
        f"The heat equation on the unit square, with k = {DIFFUSIVITY}, from a state with a pole. "
        f"{len(SENSORS)} sensors read at every {between}th step with noise {SIGMA}. These synthetic "
        f"readings come from a model three times as fine as the {cells}² cells and {steps} steps that "
        "assimilate them. B and Q are Matérn covariances."
    )
    perfect = lr.parabolic_system(model, readings, BACKGROUND)
    imperfect = lr.parabolic_system(model, readings, BACKGROUND, model_error=MODEL_ERROR)
    estimates = {
        "Kalman filter": assim.kalman_filter(perfect),
        "strong 4D-VAR": assim.four_d_var(perfect),
        "3D-VAR": assim.three_d_var(perfect),
        "Kalman filter with Q": assim.kalman_filter(imperfect),
        "weak 4D-VAR, forcing": assim.four_d_var(imperfect, form="forcing"),
        "weak 4D-VAR, state": assim.four_d_var(imperfect, form="state"),
    }
    norm = lr.cost_function(model, readings, BACKGROUND).space.norm

    def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.array([norm(a - b) / norm(b) for a, b in zip(first, second, strict=True)])

    pairs = {
        name: "Kalman filter with Q" if "weak" in name else "Kalman filter"
        for name in estimates
        if "4D" in name
    }
    gaps = {name: distances(estimates[other].means, estimates[name].means) for name, other in pairs.items()}
    last = {name: gap[-1] for name, gap in gaps.items()}
    study.check(
        "same last state",
        "Linear Gaussian theory",
        "The statistical and variational approaches agree for linear, Gaussian problems. The thesis shows it "
        "for one analysis; over a window it should hold at the last time.",
        "The last state's relative distance from the filter's: "
        + "; ".join(f"{name} {gap:.0e}" for name, gap in last.items())
        + ".",
        f"All below {SAME:.0e}.",
        max(last.values()) < SAME and all(each.converged for each in estimates.values()),
        **last,
    )

    start = lr.synthetic_readings(fine, TRUTH, SENSORS, [0.0], sigma=SIGMA)
    single = lr.parabolic_system(model, start, BACKGROUND)
    [gap] = distances(assim.three_d_var(single).means[:1], assim.kalman_filter(single).means[:1])
    study.statement(
        "same gain",
        "Castro 2025, (2.30) and (2.10)",
        "3D-VAR's gain is Kalman's, when B is the forecast's covariance.",
        f"With readings at t = 0 alone, the two analyses are {gap:.0e} apart.",
        f"Below {SAME:.0e}.",
        gap < SAME,
        gap=gap,
    )

    truth = [owned_values(model, fine.state(TRUTH, time)) for time in times]
    errors = pd.DataFrame({name: distances(each.means, truth) for name, each in estimates.items()}, times)
    smoothed = errors["strong 4D-VAR"].iloc[0]
    [at_once] = distances(assim.three_d_var(single).means[:1], truth[:1])
    study.statement(
        "better initial state",
        "Castro 2025, §2.1, the advantages of 4D-VAR",
        "Readings spread over a window, with the dynamics, give a better initial state.",
        f"Its relative L² error is {smoothed:.2f}. That of 3D-VAR, from the same sensors at t = 0, is "
        f"{at_once:.2f}.",
        "The first is lower.",
        smoothed < at_once,
        variational=smoothed,
        at_once=at_once,
    )

    table = pd.DataFrame(
        {"at the start": errors.iloc[0], "mean": errors.mean(), "at the end": errors.iloc[-1]}
    )
    study.table("errors", table.rename_axis("method"), "The relative L² error of the state.")
    caption = "Left: each method's error. Right: 4D-VAR's distance from the filter with the same Q."
    with study.axes("filter", caption, columns=2) as (left, right):
        left.semilogy(errors.iloc[:, :3], label=errors.columns[:3])
        for (name, gap), style in zip(gaps.items(), ("-", "-", "--"), strict=True):
            right.semilogy(times, gap, style, label=name)
        for axes, label in ((left, "relative error"), (right, "relative distance")):
            axes.set(xlabel="time", ylabel=label)
            axes.legend(frameon=False)


if __name__ == "__main__":
    run(main)

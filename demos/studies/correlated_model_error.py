"""Weak-constraint 4D-VAR with model errors that are correlated in time.

Section 2.1 of Castro (2025) writes the model errors' term as a double sum over pairs of steps, and gives no
experiment. In these synthetic twins the true errors have an exponential correlation in time. The sensors read
seldom, so the states between readings rest on what is assumed of the errors.
"""

import numpy as np
import pandas as pd
from shared.study import Study, run

import lowreg4dvar as lr

BACKGROUND = lr.Matern(sigma=1.0, length=0.3)
RATE = 0.5
LENGTH = 0.25
CORRELATION_TIME = 0.4
NOISE = 0.02
ASSUMED = {
    "none": None,
    "independent": lr.ModelError(RATE, LENGTH),
    "correlated": lr.ModelError(RATE, LENGTH, correlation_time=CORRELATION_TIME),
    "correlated, estimated": lr.ModelError("auto", LENGTH, correlation_time="auto"),
}
SENSORS = np.linspace(0.1, 0.9, 9)
READ_EVERY = 4  # steps


def twin(model: lr.ParabolicModel, seed: int) -> tuple[lr.Readings, np.ndarray]:
    """Return noisy readings at every few steps, and the true state at the sensors at all steps."""
    times = model.times.clock()
    [start] = lr.sample_prior(model, BACKGROUND, seed=seed)
    exact = lr.synthetic_readings(
        model, start, SENSORS, times, sigma=1e-9, model_error=ASSUMED["correlated"], seed=seed
    )
    truth = exact.to_frame().pivot(index="time", columns="x", values="value").to_numpy()
    noisy = truth + np.random.default_rng(seed).normal(0, NOISE, truth.shape)
    return lr.Readings.from_arrays(SENSORS, times[::READ_EVERY], noisy[::READ_EVERY], NOISE), truth


def main(study: Study) -> None:
    cells, steps, draws = study.sized((10, 40, 1), (30, 120, 4), (30, 120, 12))
    model = lr.ParabolicModel(lr.grid_mesh([0, 1], [cells]), diffusivity=0.02, times=lr.TimeGrid(4.0, steps))
    times = model.times.clock()
    study.note(
        f"A rod of {cells} cells with k = 0.02, over {steps} steps to T = 4. The model error has the rate "
        f"{RATE} and the correlation time {CORRELATION_TIME}. {len(SENSORS)} sensors read at every "
        f"{READ_EVERY}th step with noise {NOISE}. There are {draws} synthetic draws."
    )
    rows = []
    for seed in range(draws):
        readings, truth = twin(model, seed)
        analyses = {
            name: lr.assimilate(model, readings, BACKGROUND, model_error=error)
            for name, error in ASSUMED.items()
        }
        states = {name: analysis.simulate(SENSORS, times) for name, analysis in analyses.items()}
        found = analyses["correlated, estimated"].hyperparameters["estimate"]
        errors = {name: np.sqrt(np.mean((state - truth) ** 2)) for name, state in states.items()}
        rows.append(errors | {"estimated time": found["model_error.correlation_time"]})
    table = pd.DataFrame(rows).rename_axis("draw")
    study.table("errors", table, "The state's RMS error at the sensors, by the model error that is assumed.")

    brief = lr.ModelError(RATE, LENGTH, correlation_time=0.02 * times[1])
    limit = lr.assimilate(model, readings, BACKGROUND, model_error=brief).simulate(SENSORS, times)
    gap = np.abs(limit - states["independent"]).max()
    apart = np.abs(states["correlated"] - states["independent"]).max()
    study.statement(
        "uncorrelated limit",
        "Castro 2025, §2.1",
        "Without correlation in time, the double sum loses its cross terms and is the usual weak constraint.",
        f"With a correlation time of a fiftieth of a step, the two analyses are {gap:.0e} apart. With the "
        f"true one they are {apart:.0e} apart.",
        "The first is below a thousandth of the second.",
        gap < 1e-3 * apart,
    )
    rms = table[list(ASSUMED)].pow(2).mean() ** 0.5
    study.check(
        "gain from the correlation",
        "Linear Gaussian theory",
        "The analysis that knows the correlation has a smaller error than one that takes the errors as "
        "independent, or as absent.",
        "RMS errors: " + "; ".join(f"{name} {value:.4f}" for name, value in rms.items()) + ".",
        "Lower than both.",
        rms["correlated"] < min(rms["independent"], rms["none"]),
        ratio=rms["correlated"] / rms["independent"],
    )
    estimated = table["estimated time"].median()
    study.check(
        "correlation time",
        "The twins' truth",
        f"The marginal likelihood finds the correlation time, {CORRELATION_TIME}.",
        f"The median estimate is {estimated:.2f}.",
        "Within a factor of 1.5.",
        1 / 1.5 < estimated / CORRELATION_TIME < 1.5,
    )
    middle = len(SENSORS) // 2
    with study.axes("states", "The last draw at the middle sensor: the state, and its error.", 1, 2) as pair:
        pair[0].plot(times, truth[:, middle], color="grey", linewidth=4, alpha=0.5, label="truth")
        for name, state in states.items():
            [line] = pair[0].plot(times, state[:, middle], linewidth=1, label=name)
            if name != "none":
                pair[1].plot(times, (state - truth)[:, middle], linewidth=1, color=line.get_color())
        pair[0].set(xlabel="time", ylabel="state")
        pair[1].set(xlabel="time", ylabel="error")
        pair[0].legend(title="model error assumed", frameon=False, fontsize="small")


if __name__ == "__main__":
    run(main)

"""Real records: the default error model beside interpolation and a Gaussian process.

Each scored sensor is left out in turn, and all three methods are fitted again without it. The cases in
records/ give only the physics. The recipe was designed with these six records in view, so they flatter it.
"""

import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pandas as pd
from shared.field_records import CREDITS, write_case
from shared.study import Study, run
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

import lowreg4dvar as lr
from lowreg4dvar.app.build import CaseFile
from lowreg4dvar.inputs.public import MissingDataError

SOURCE = "Our aim"
# The first so many readings choose the Gaussian process's kernel, whose cost grows with their cube.
KERNEL_READINGS = 600
UNITS = {"aquifer": "m", "air": "µg/m³"}  # the others are in °C
METHODS = {"rms": "default", "interpolation_rms": "interpolation", "kriging_rms": "Gaussian process"}


def kriged(readings: lr.Readings, sensor: str) -> np.ndarray:
    """Return what scikit-learn's Gaussian process predicts of one sensor from all the others.

    Its kernel is a Matérn field in space and time, one that is constant in time, and noise. Each has a length
    for each axis. Time counts the readings, which suits those of the aquifer, whose spacing grows.
    """
    table = readings.to_frame()
    table["time"] = table["time"].rank(method="dense")
    table = table.sort_values("time", kind="stable")
    inputs = table[[*readings.sensors.columns, "time"]]
    inputs = ((inputs - inputs.min()) / (inputs.max() - inputs.min())).to_numpy()
    seen = (table["sensor"] != sensor).to_numpy()
    level = table["value"][seen].mean()
    scale = table["value"][seen].std()
    values = ((table["value"] - level) / scale).to_numpy()

    axes = inputs.shape[1] - 1
    limits = [(1e-3, 1e2)] * axes
    changing = Matern([0.5] * axes + [0.1], [*limits, (1e-3, 1e2)], nu=1.5)
    constant = Matern([0.5] * axes + [1e6], [*limits, (1e6, 1e6)], nu=1.5)
    kernel = ConstantKernel(0.5) * changing + ConstantKernel(0.5) * constant + WhiteKernel(0.01, (1e-6, 1))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # lengths at their limits
        first = GaussianProcessRegressor(kernel).fit(
            inputs[seen][:KERNEL_READINGS], values[seen][:KERNEL_READINGS]
        )
    process = GaussianProcessRegressor(first.kernel_, optimizer=None).fit(inputs[seen], values[seen])
    return level + scale * process.predict(inputs[~seen])


def score(study: Study, record: str, folder: Path, most: int | None) -> lr.Validation:
    """Validate a record at sensors spread evenly over its table, and add the Gaussian process."""
    case = CaseFile(write_case(record, folder))
    readings = case.readings()
    model = case.model(comm=MPI.COMM_SELF)
    scored = pd.read_csv(folder / "sensors.csv").query("role == 'score'")["sensor"].tolist()
    count = min(most or study.sized(1, 3 if readings.sensors.shape[1] == 1 else 1, len(scored)), len(scored))
    sensors = [scored[len(scored) * (2 * number + 1) // (2 * count)] for number in range(count)]
    hold_back = model.times.end - pd.Timedelta(days=7) if record == "firn" else None
    validation = lr.validate(
        model, readings, sensors=sensors, hold_back=hold_back, comm=MPI.COMM_WORLD, progress=True
    )
    fit = validation.fit
    fit["kriging"] = np.concatenate([kriged(readings, sensor) for sensor in sensors])
    squares = (fit["value"] - fit["kriging"]) ** 2
    validation.sensors["kriging_rms"] = squares.groupby(fit["sensor"]).mean() ** 0.5
    validation.scores["sensors"] |= {"kriging_rms": squares.mean() ** 0.5, "of": len(scored)}
    return validation


def judge(study: Study, table: pd.DataFrame) -> None:
    """Set the scores of the records beside the aims."""
    subset = f"{table['sensors'].sum()} of the {table['of'].sum()} scored sensors of {len(table)} records"
    for column, name, aim in (("interpolation_rms", "interpolation", 0.75), ("kriging_rms", "kriging", 0.9)):
        ratios = table["rms"] / table[column]
        mean = np.exp(np.log(ratios).mean())
        study.check(
            f"against {name}",
            SOURCE,
            f"In the geometric mean, our error is at most {aim} times that of {name}.",
            f"{mean:.3f}, on {subset}. We lose on: {', '.join(ratios.index[ratios > 1]) or 'none'}.",
            f"At most {aim}.",
            mean <= aim,
            mean=mean,
            **ratios,
        )
    ratios = table["rms"] / table["interpolation_rms"]
    study.check(
        "worst record",
        SOURCE,
        "On no record is our error more than 5% above interpolation's.",
        f"At worst it is {ratios.max():.3f} times that, on the record '{ratios.idxmax()}'.",
        "At most 1.05.",
        ratios.max() <= 1.05,
        worst=ratios.max(),
    )
    coverage = table["coverage"]
    study.check(
        "coverage",
        SOURCE,
        "The 95% bands hold between 88% and 99% of the readings on every record.",
        f"From {coverage.min():.1%} ({coverage.idxmin()}) to {coverage.max():.1%} ({coverage.idxmax()}).",
        "From 88% to 99%.",
        coverage.between(0.88, 0.99).all(),
        **coverage,
    )


def draw(study: Study, validations: dict[str, lr.Validation]) -> None:
    """Show each record's sensor with the median error."""
    caption = "On each record, the left-out sensor with the median error, and its 95% band."
    columns = min(len(validations), 3)
    rows = -(-len(validations) // columns)
    with study.axes("sensors", caption, rows, columns, height=3.2 * rows) as grid:
        for axes, (record, validation) in zip(np.ravel(grid), validations.items(), strict=False):
            errors = validation.sensors["rms"].sort_values()
            sensor = errors.index[len(errors) // 2]
            fit = validation.fit[validation.fit["sensor"] == sensor].reset_index()
            axes.fill_between(fit.index, fit["lower"], fit["upper"], alpha=0.15, linewidth=0)
            for column, label in zip(("fitted", "interpolation", "kriging"), METHODS.values(), strict=True):
                axes.plot(fit[column], label=label, linewidth=1)
            axes.plot(fit["value"], "k.", markersize=2, label="readings")
            axes.set(
                title=f"{record}, sensor {sensor}",
                xlabel="number of the reading",
                ylabel=UNITS.get(record, "°C"),
            )
        np.ravel(grid)[0].legend(fontsize=7)


def main(study: Study, records: Sequence[str] | None = None, most: int | None = None) -> None:
    validations = {}
    for record in records or study.sized(["streambed"], list(CREDITS), list(CREDITS)):
        try:
            with tempfile.TemporaryDirectory() as folder:
                validations[record] = score(study, record, Path(folder), most)
        except MissingDataError as error:
            study.note(f"The record '{record}' is left out: {error}")
    if not validations:
        raise MissingDataError("no record was found.")
    study.credit = "Data: " + "; ".join(CREDITS[record] for record in validations) + "."
    study.note(study.credit)

    table = pd.DataFrame({record: each.scores["sensors"] for record, each in validations.items()}).T
    table = table[["sensors", "of", *METHODS, "coverage"]].infer_objects().rename_axis("record")
    study.table(
        "records", table, "RMS errors at the sensors that were left out, and the coverage of our bands."
    )
    by_sensor = pd.concat({record: each.sensors for record, each in validations.items()}, names=["record"])
    study.table("by_sensor", by_sensor, "The same for each sensor.")
    judge(study, table)
    if "firn" in validations:
        forecast = validations["firn"].scores["forecast"]
        study.check(
            "forecast",
            SOURCE,
            "A forecast of the firn's last seven days, driven by its outermost sensors, beats persistence.",
            forecast["verdict"],
            "A lower RMS error.",
            forecast["rms"] < forecast["persistence_rms"],
            **{name: forecast[name] for name in ("rms", "persistence_rms", "coverage")},
        )
    draw(study, validations)


if __name__ == "__main__":
    run(
        main,
        records={"nargs": "+", "choices": list(CREDITS), "help": "by default, all"},
        most={"type": int, "help": "leave out so many sensors of each record, evenly spread over its table"},
    )

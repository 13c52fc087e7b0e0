"""Cross-validation: predict readings that the whole estimate has not seen, beside a plain baseline.

A *fold* takes some readings away, assimilates the rest from the start, and predicts those that it took. As
its readings are gone from the table, they can influence no parameter and no choice of the error model.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np
import pandas as pd

from ..assim import Covariance
from ..inputs.errors import InputError, located, suggestion
from ..inputs.readings import Readings
from ..inputs.timegrid import Moment
from ..optim import Newton
from ..optim.space import Array
from .assimilate import assimilate
from .inversion.priors import Background, SensorError
from .inversion.problem import checked
from .model import ParabolicModel
from .parallel import together
from .results.baselines import Interpolation
from .results.validation import Outcome, Validation

_SOLVER = Newton(1e-4)  # more digits would not show in a score


@dataclass(frozen=True)
class _Fold:
    """The readings that one fold takes away: one sensor's, or with no sensor, the record's end."""

    sensor: str | None
    taken: Array


def validate(
    model: ParabolicModel,
    readings: Readings,
    background: Background | Covariance | None = None,
    *,
    sensors: Sequence[str] | None = None,
    hold_back: Moment | None = None,
    comm: MPI.Comm | None = None,
    progress: bool = False,
    **options: Any,
) -> Validation:
    """Leave out each fitted sensor in turn, fit everything again without it, and score its prediction.

    Args:
        model: the equation, its mesh and its time window.
        readings: the observations, of at least two fitted sensors unless ``sensors`` is empty.
        background: as for ``assimilate``. By default each fold chooses its own error model.
        sensors: those to leave out; by default all that are fitted. It may be empty.
        hold_back: a time in the window. One more fold then forecasts all fitted readings after it. The
            records that drive the model go on, so this tests the model and not the weather.
        comm: ranks that share out the folds. Each of them, or each group of them, must have built the same
            model on a communicator of its own, such as ``MPI.COMM_SELF``. By default the model's ranks work
            on one fold at a time.
        progress: print a line for each fold, on rank 0.
        options: further arguments of ``assimilate``. The solver's tolerance is 1e-4 by default.

    Returns:
        Each sensor's error beside that of plain interpolation, and the coverage of the 95% bands.

    Examples:
        >>> import lowreg4dvar as lr
        >>> rod = lr.grid_mesh([0, 1], [20])
        >>> model = lr.ParabolicModel(rod, diffusivity=0.05, times=lr.TimeGrid(1.0, 10))
        >>> readings = lr.synthetic_readings(model, "sin(pi*x)", [0.2, 0.5, 0.8], [0.2, 0.6], sigma=0.01)
        >>> scores = lr.validate(model, readings, lr.Matern(sigma=1.0, length=0.5)).sensors
        >>> bool((scores["rms"] < scores["interpolation_rms"]).any())
        True
    """
    began = time.perf_counter()
    options["solver"] = options.get("solver") or _SOLVER
    drivers = model.discretisation.symbols.sensors
    driving = checked(readings).frame["sensor"].isin(drivers).to_numpy()
    fitted = readings.frame["used"].to_numpy() & ~driving
    folds = _folds(model, readings, fitted, sensors, hold_back)
    interpolation = Interpolation(readings, fitted | driving, model.times)

    def run(fold: _Fold) -> Outcome:
        rest = readings.select(~fold.taken)
        with located(
            "without the record's end" if fold.sensor is None else f"without sensor '{fold.sensor}'"
        ):
            analysis = assimilate(
                model, rest, background, uncertainty=True, **_without_absent_sensors(options, rest, readings)
            )
            table = analysis.predict(readings.select(fold.taken), bands=True).drop(columns="sigma")
        if fold.sensor is None:
            table["persistence"] = table["sensor"].map(_last_values(rest))
        else:
            table["interpolation"] = interpolation.without(fold.sensor, table["time"])
        estimates = analysis.parameters["estimate"].filter(model.parameters).to_dict()
        with_error = options.get("model_error") is not None or "model_error.rate" in analysis.chosen
        return Outcome(fold.sensor, table, analysis.converged, analysis.chosen, estimates, with_error)

    own = model.mesh.comm
    comm = comm or own
    leader = own.bcast(comm.rank)
    leaders = sorted(set(comm.allgather(leader)))
    outcomes: list[Outcome] = []
    for first in range(0, len(folds), len(leaders)):
        turn = dict(zip(leaders, folds[first:], strict=False))
        with together(comm):
            outcome = run(turn[leader]) if leader in turn else None
        for each in filter(None, comm.allgather(outcome if own.rank == 0 else None)):
            outcomes.append(each)
            if progress and comm.rank == 0:
                print(f"Fold {len(outcomes)} of {len(folds)}: {each.describe()}", flush=True)
    return Validation(outcomes, comm, model.discretisation, readings, time.perf_counter() - began)


def _folds(
    model: ParabolicModel,
    readings: Readings,
    fitted: Array,
    sensors: Sequence[str] | None,
    hold_back: Moment | None,
) -> list[_Fold]:
    frame = readings.frame
    names = frame["sensor"][fitted].unique().tolist()
    if isinstance(sensors, str):
        raise InputError(f"sensors is a list of names. Write sensors=[{sensors!r}].")
    folds = []
    for name in dict.fromkeys(names if sensors is None else sensors):
        if name not in names:
            raise InputError(
                f"no sensor '{name}' is fitted, so it cannot be left out. {suggestion(name, names)}"
            )
        if len(names) < 2:
            raise InputError(
                f"{readings.source}: only '{name}' is fitted, so none is left without it. Add a sensor, or "
                "only hold back the record's end: --no-sensors, or sensors=[] in Python."
            )
        folds.append(_Fold(name, (frame["sensor"] == name).to_numpy()))
    if hold_back is not None:
        with located("the time from which readings are held back"):
            later = model.times.position(frame["time"]) > model.times.position(hold_back)[0]
        if not (later & fitted).any() or not (fitted & ~later).any():
            raise InputError(
                f"{readings.source}: {hold_back} does not part the fitted readings, which run from "
                f"{frame['time'][fitted].min()} to {frame['time'][fitted].max()}. Give a time between."
            )
        folds.append(_Fold(None, later & fitted))
    if not folds:
        raise InputError("there is nothing to validate. Leave out a sensor, or hold back the record's end.")
    return folds


def _without_absent_sensors(options: dict[str, Any], rest: Readings, readings: Readings) -> dict[str, Any]:
    """Return the options without their entries for the sensors that a fold has taken away."""
    gone = readings.sensors.index.difference(rest.sensors.index)

    def kept(sigma: Any) -> Any:
        return (
            {name: sigma[name] for name in sigma if name not in gone} if isinstance(sigma, Mapping) else sigma
        )

    drift = options.get("sensor_error")
    if isinstance(drift, SensorError):
        drift = replace(drift, sigma=kept(drift.sigma))
    return options | {"offsets": kept(options.get("offsets")), "sensor_error": drift}


def _last_values(readings: Readings) -> pd.Series:
    frame = readings.frame
    return frame.iloc[np.argsort(frame["time"].to_numpy(), kind="stable")].groupby("sensor")["value"].last()

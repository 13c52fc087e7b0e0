"""The result of ``validate``.

Each fold of the cross-validation yields an ``Outcome``. ``Validation`` joins them into tables by sensor, sums
those up beside the baselines, and writes them with a report.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
import pandas as pd

from ... import __version__
from ...inputs.readings import Readings
from ...outputs import folder as files
from ...outputs.report import Section
from ...outputs.result_folder import ResultFolder
from ...outputs.units import Units, listed
from ...outputs.validation_report import write_validation_report
from ..discretisation import Discretisation
from ..parallel import on_root
from ..saving.shared_folder import SharedFolder
from .baselines import overall, scores_by_sensor
from .wording import hyperparameter_label, physics_section

_TABLES = {
    "sensors": "validation.csv",
    "fit": "validation_fit.csv",
    "forecast": "validation_forecast.csv",
    "forecast_fit": "validation_forecast_fit.csv",
}


@dataclass(frozen=True)
class Outcome:
    """What one fold found.

    Attributes:
        sensor: the one that it left out; None if it held back the record's end.
        table: the readings that it took away, with their prediction, their band and the baseline.
        chosen: its hyperparameters.
        estimates: of the unknown parameters that are numbers; empty if it held them at their means.
        with_error: whether its equation had a model error.
    """

    sensor: str | None
    table: pd.DataFrame
    converged: bool
    chosen: dict[str, float]
    estimates: dict[str, float]
    with_error: bool

    @property
    def baseline(self) -> str:
        """The name of the column that the prediction is set beside."""
        return "persistence" if self.sensor is None else "interpolation"

    def scores(self) -> pd.DataFrame:
        """Return a row for each sensor in the table."""
        return scores_by_sensor(self.table, self.baseline).assign(converged=self.converged)

    def describe(self) -> str:
        """Return a line that sets the fold's error beside the baseline's."""
        ours, theirs = (
            np.sqrt(np.mean((self.table["value"] - self.table[name]) ** 2))
            for name in ("fitted", self.baseline)
        )
        subject = "the forecast" if self.sensor is None else f"sensor '{self.sensor}'"
        return f"{subject} errs by {ours:.3g} RMS, and {self.baseline} by {theirs:.3g}."


class Validation:
    """How well a model predicts readings that it has not seen. It is the same on every rank.

    Attributes:
        sensors: for each sensor that was left out, its count of ``readings``, the prediction's ``rms`` and
            ``bias``, the ``coverage`` of its 95% band, the ``interpolation_rms``, and whether the fold
            ``converged``. None if none was left out.
        fit: those sensors' readings, with ``fitted``, ``residual``, ``lower``, ``upper`` and
            ``interpolation``.
        forecast: each sensor's scores on the readings that were held back, with ``persistence_rms``; or None.
        forecast_fit: those readings, with ``persistence``, which is their sensor's last reading before.
        scores: under ``"sensors"`` and ``"forecast"``, the scores over all readings, with a ``verdict`` in
            words.
        chosen: for each fold, its hyperparameters and the estimates of its parameters.
        converged: whether every fold's solve converged.
        notes: what was left out or settled in the input.
        seconds: the wall time that the folds took.
    """

    def __init__(
        self,
        outcomes: Sequence[Outcome],
        comm: MPI.Comm,
        model: Discretisation,
        readings: Readings,
        seconds: float,
    ) -> None:
        self._comm = comm
        self._physics = _physics_of_folds(model, outcomes)
        self._dated = model.times.dated
        self._hyperparameters = {name for each in outcomes for name in each.chosen}
        self._source = Path(readings.source)
        self.sensors, self.fit = _joined([each for each in outcomes if each.sensor is not None])
        self.forecast, self.forecast_fit = _joined([each for each in outcomes if each.sensor is None])
        self.scores: dict[str, Any] = {"sensors": None, "forecast": None}
        if self.sensors is not None:
            self.scores["sensors"] = overall(
                self.sensors, "interpolation", "At a sensor that it has not seen"
            )
        if self.forecast is not None:
            self.scores["forecast"] = overall(self.forecast, "persistence", "In the forecast")
        self.chosen = {each.sensor or "(forecast)": each.chosen | each.estimates for each in outcomes}
        self.converged = all(each.converged for each in outcomes)
        self.notes = [*readings.notes, *_held_notes(model, outcomes)]
        self.seconds = seconds

    def summary(self) -> str:
        """Return the scores as text: tables for the sensors and the forecast, each with its verdict."""
        parts = []
        for name, scores in self.scores.items():
            if scores:
                table = getattr(self, name).drop(columns="converged").reset_index()
                text = table.to_string(
                    index=False, float_format="{:.3g}".format, formatters={"coverage": "{:.0%}".format}
                )
                parts.append(f"{text}\n\n{scores['verdict']}")
        parts += [f"Note: {note}" for note in self.notes]
        if not self.converged:
            parts.append("Warning: some folds did NOT CONVERGE. The column 'converged' says which.")
        return "\n\n".join(parts)

    def save(
        self, folder: str | PathLike[str], *, units: Mapping[str, str] | None = None, overwrite: bool = False
    ) -> None:
        """Write the tables, a summary and a report into a folder. Under MPI, call it on every rank.

        Args:
            folder: where to write.
            units: labels for the report, such as ``{"length": "m", "time": "h", "state": "°C"}``.
            overwrite: replace a result that is already in the folder.
        """
        labels = Units.of(units)
        with claim(self._comm, Path(folder), [self._source], overwrite) as claimed:
            self.write(claimed, labels)

    def write(self, folder: SharedFolder, units: Units, case: dict[str, Any] | None = None) -> None:
        """Write the tables and the report into a folder that is already claimed. Users call ``save``.

        Args:
            folder: the claimed folder.
            units: labels for the report.
            case: the case file's contents, which the summary keeps.
        """
        tables = {
            file: getattr(self, name) for name, file in _TABLES.items() if getattr(self, name) is not None
        }
        summary = {
            "validation": self.scores,
            "converged": self.converged,
            "chosen": self.chosen,
            "notes": self.notes + folder.notes,
            "seconds": self.seconds,
            "ranks": self._comm.size,
            "versions": {"lowreg4dvar": __version__},
            "case": case,
            "tables": list(tables),
        }
        staged = folder.stage()

        def write() -> None:
            for file, table in tables.items():
                files.write_table(staged / file, table.reset_index() if table.index.name else table)
            files.write_summary(staged, summary)
            parts = (self.sensors, self.fit), (self.forecast, self.forecast_fit)
            labels = {name: hyperparameter_label(name, units, self._dated) for name in self._hyperparameters}
            write_validation_report(staged / files.REPORT, summary, *parts, self._physics, units, labels)

        on_root(self._comm, write)
        folder.publish()


def claim(comm: MPI.Comm, folder: Path, inputs: Iterable[Path], overwrite: bool) -> SharedFolder:
    """Return a validation's folder, for a ``with`` block around the folds and the saving."""
    names = [files.SUMMARY, files.REPORT, *_TABLES.values()]
    return SharedFolder(comm, ResultFolder(folder, names, inputs=inputs, overwrite=overwrite))


def _physics_of_folds(model: Discretisation, outcomes: Sequence[Outcome]) -> Section:
    """Return the equation that the folds solved, with a row if only some of them had a model error."""
    with_error = sum(each.with_error for each in outcomes)
    held = () if any(each.estimates for each in outcomes) else model.numbers
    section = physics_section(model, {}, with_error > 0, held)
    if 0 < with_error < len(outcomes):
        section["physics"].append(("model error", f"chosen by {with_error} of the {len(outcomes)} folds"))
    return section


def _held_notes(model: Discretisation, outcomes: Sequence[Outcome]) -> list[str]:
    """Return a note if any fold held the unknown parameters at their priors' means."""
    count = sum(not each.estimates for each in outcomes)
    if not (model.numbers and count):
        return []
    folds = "Every fold" if count == len(outcomes) else f"{count} of the {len(outcomes)} folds"
    return [
        f"{folds} held {listed(list(model.numbers))} at the prior's mean, and estimated no value. To have "
        "estimates all the same, set error_scales.parameters = 1."
    ]


def _joined(outcomes: Sequence[Outcome]) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """Return these folds' scores by sensor, and their readings."""
    if not outcomes:
        return None, None
    scores = pd.concat([each.scores() for each in outcomes])
    return scores, pd.concat([each.table for each in outcomes], ignore_index=True)

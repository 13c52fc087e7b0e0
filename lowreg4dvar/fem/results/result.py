"""What the results of all methods have in common, and how any of them is written to its folder.

``assimilate``, the filters and the cycled methods all end in a subclass of one result. So the tables, the
forecasts, the summary and the result folder are written once, and a subclass adds only what is its own.
"""

import time
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from dolfinx import fem

from ...assim.problem import NOISE
from ...assim.schedule import Schedule
from ...assim.tune import Tuning
from ...inputs.readings import Readings
from ...inputs.timegrid import Moment, as_times
from ...optim.space import Array
from ...outputs import folder as files
from ...outputs.criteria import OUTLIER_WEIGHT
from ...outputs.sensors import rms_by_sensor
from ..inversion.problem import Inversion
from ..saving.contents import ResultContents, run_summary, write_result
from ..saving.requests import OutputRequest
from ..saving.shared_folder import SharedFolder
from .bands import ReadingErrors
from .diagnostics import implausible_sizes
from .forecast import forecast_bands, predict_readings
from .parameter_table import hyperparameter_table
from .sections import ShownFields, report_sections
from .smoothed import Smoothed
from .varying_estimates import VaryingEstimates

_CHOSEN = {"sigma": "background sigma", NOISE: "the readings' sigmas times"}
_HELD = (
    "The parameters are held at their means, as fitting them did not help to predict the sensors that were "
    "left out. To estimate them all the same, set error_scales.parameters = 1."
)
_FRAGMENT = "This error model was chosen from the readings. To keep or to edit it, paste it into the case:"
_SHOWN = 12  # offsets and parameters in a summary, though no parameter is left out


class AssimilationResult(ABC):
    """An estimate of the state over a window. Under MPI, call its methods on every rank.

    Attributes:
        fit: each reading, with its ``fitted`` value and its ``residual``, reading minus fit; and with
            ``huber``, the ``weight`` that it kept. With a ``sensor_error``, that column has its estimate.
        parameters: for each unknown parameter and offset, its ``prior`` mean, its ``estimate`` and ``sd``,
            a 95% band from ``lower`` to ``upper``, and the share of its variance that is ``informed``.
        chosen: the values of what was given as ``"auto"``: the background's ``sigma`` and ``length``, the
            factor ``noise``, and others by names such as ``model_error.rate``.
        hyperparameters: the same as a table, with each ``estimate`` and a 95% band from ``lower`` to
            ``upper``.
        fragment: the sections of a case file that state the default error model, if one was chosen.
        converged: whether every solve met its tolerance. If not, ``warnings`` says why.
        warnings: reasons to doubt the estimate.
        notes: what was left out or settled in the input.
        seconds: the wall time that the method took.
    """

    fit: pd.DataFrame
    parameters: pd.DataFrame
    converged: bool
    seconds: float

    def __init__(self, inversion: Inversion, tuning: Tuning, fragment: str | None = None) -> None:
        self.fragment = fragment
        self._inversion = inversion
        self._reading_errors = ReadingErrors.of(inversion, tuning)
        self.chosen = tuning.chosen
        self.hyperparameters: pd.DataFrame = hyperparameter_table(tuning)
        self.warnings = [*inversion.warnings, *tuning.warnings, *implausible_sizes(inversion, tuning)]
        self.notes = list(inversion.notes)
        scales = inversion.errors.scales
        if fragment and scales and not scales.parameters:
            self.notes.append(_HELD)
        if self.chosen and not fragment:
            values = ", ".join(f"{_CHOSEN.get(name, name)} {value:g}" for name, value in self.chosen.items())
            self.notes.append(f"Chosen by marginal likelihood: {values}.")

    @property
    @abstractmethod
    def _latest(self) -> Smoothed:
        """The solution that reaches the window's end, from which a forecast goes on."""

    @abstractmethod
    def _fields(self, levels: Array) -> Array:
        """Return the state at each of these time levels."""

    @abstractmethod
    def _at_probes(self, probes: Schedule, uncertainty: bool) -> dict[str, Array]:
        """Return the columns that the table of probes gains."""

    @abstractmethod
    def _headlines(self) -> list[str]:
        """Return the lines with which the summary begins."""

    @abstractmethod
    def _add_own(self, contents: ResultContents, request: OutputRequest) -> None:
        """Add what only this kind of result has to what its folder will hold."""

    @abstractmethod
    def _shown_fields(self, contents: ResultContents, request: OutputRequest) -> ShownFields:
        """Return what the report's pictures are to show of this kind of result."""

    def forecast(self, until: Moment, count: int = 10) -> pd.DataFrame:
        """Forecast what each sensor will read after the window.

        Args:
            until: the time at which the forecast ends.
            count: the number of times, from the window's end to ``until``.

        Returns:
            A row for each time and sensor. The 95% band from ``reading_lower`` to ``reading_upper`` allows
            for every error. The ``estimate``'s ``sd``, and its band from ``lower`` to ``upper``, leave the
            sensor's noise out.
        """
        return forecast_bands(self._latest, self._inversion, self._reading_errors, until, count)

    def predict(self, readings: Readings, *, bands: bool = False) -> pd.DataFrame:
        """Predict readings that were not assimilated.

        Args:
            readings: their times may lie after the window. After a cycle, they must not lie before its last
                window.
            bands: add a 95% band for each reading, from ``lower`` to ``upper``.

        Returns:
            The readings' table with the columns ``fitted`` and ``residual``.
        """
        return predict_readings(
            self._latest, self._inversion, readings, self._reading_errors if bands else None
        )

    def field(self, name: str, time: Moment | None = None) -> fem.Function:
        """Return the estimate of an unknown parameter that varies in space, as a DOLFINx function.

        Args:
            name: the parameter's name in the model.
            time: for a field that also changes in time. By default it is the window's end.
        """
        return self._varying.field(name, time)

    def field_sd(self, name: str, time: Moment | None = None) -> fem.Function:
        """Return the posterior standard deviation of an unknown parameter that varies in space.

        It takes no account of bounds on the parameter.

        Args:
            name: the parameter's name in the model.
            time: for a field that also changes in time. By default it is the window's end.
        """
        return self._varying.field_sd(name, time)

    def histories(self, *, uncertainty: bool = True) -> pd.DataFrame:
        """Return the estimates of the unknown parameters that vary in time alone.

        Args:
            uncertainty: add each estimate's ``sd``, and a 95% band from ``lower`` to ``upper``.

        Returns:
            A table with the ``estimate`` of each ``parameter`` at the ``time`` of each level.
        """
        return self._varying.histories(uncertainty)

    @cached_property
    def _varying(self) -> VaryingEstimates:
        return VaryingEstimates(self._latest)

    def rms(self) -> pd.DataFrame:
        """Return a table of each sensor's fit.

        It has the number of its readings, whether they were used, and the mean and the root mean square of
        their residuals.
        """
        return rms_by_sensor(self.fit)

    def summary(self) -> str:
        """Return a few lines on the solve, the fit and the parameters, with all notes and warnings."""
        lines = self._headlines()
        shown = self.parameters.head(max(len(self._inversion.problem.unknowns), _SHOWN))
        lines += [f"{row.Index} = {row.estimate:.5g} ± {row.sd:.2g}" for row in shown.itertuples()]
        if more := len(self.parameters) - len(shown):
            lines.append(f"The table of parameters has {more} more offsets.")
        lines += [f"Note: {note}" for note in self.notes]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join([*lines, _FRAGMENT, "", self.fragment] if self.fragment else lines)

    def _fit_table(self, columns: dict[str, Array]) -> pd.DataFrame:
        """Return the readings with these columns, of which ``fitted`` is one."""
        fit = self._inversion.readings.to_frame()
        fit["sigma"] *= self.chosen.get(NOISE, 1.0)
        for name, values in columns.items():
            fit[name] = np.where(self._inversion.placed, values, np.nan)
        fit.insert(fit.columns.get_loc("fitted") + 1, "residual", fit["value"] - fit["fitted"])
        if "weight" in fit:
            cut = np.sum(fit["weight"] < OUTLIER_WEIGHT)
            self.notes.append(f"Huber's misfit cuts the weight of {cut:,} readings by over half.")
        return fit

    def _with_bands(self, sd: Array) -> pd.DataFrame:
        """Return the fit with each reading's band, given the posterior standard deviation of ``fitted``."""
        sensors = self._inversion.readings.sensor_index
        fit = self.fit
        return fit.assign(
            **self._reading_errors.band(fit["fitted"].to_numpy(), sd, sensors, fit["sigma"].to_numpy())
        )

    def _fit_to_write(self, request: OutputRequest) -> pd.DataFrame:
        return (
            self._with_bands(self.fit["sd"].to_numpy())
            if request.uncertainty and "sd" in self.fit
            else self.fit
        )

    def _probe_table(self, rows: pd.DataFrame, probes: Schedule, uncertainty: bool) -> pd.DataFrame:
        columns = self._at_probes(probes, uncertainty)
        if uncertainty:
            band = self._reading_errors.band(columns["estimate"], columns["sd"])
            prefix = "reading_" * any(name in rows for name in band)  # the user's own columns stay
            columns |= {prefix + name: ends for name, ends in band.items()}
        return rows.assign(**columns)

    def write(self, request: OutputRequest, folder: SharedFolder, case: dict[str, Any] | None = None) -> None:
        """Write the result into a folder that the command line has claimed. Users call ``save``.

        Args:
            request: what to write, already checked.
            folder: the claimed folder.
            case: the case file's contents, which the summary keeps.
        """
        began = time.perf_counter()
        model = self._inversion.model
        levels = np.concatenate([request.frames, request.levels, [model.times.steps]])
        distinct, rows = np.unique(levels, return_inverse=True)
        frames, states = np.split(self._fields(distinct)[rows], [len(request.frames)])
        *snapshots, final = map(model.dofs.function, states)
        summary = {
            "converged": self.converged,
            "seconds": self.seconds,
            "warnings": self.warnings,
            "notes": self.notes,
            "chosen": self.chosen,
            "fragment": self.fragment,
            "hyperparameters": self.hyperparameters.dropna().to_dict("index"),
            "parameters": self.parameters.to_dict("index"),
            "fields": [name for name, each in model.unknowns.items() if each.is_field],
            **run_summary(model, self.fit, case),
        }
        contents = ResultContents(summary, {files.FIT: self._fit_to_write(request)}, {}, snapshots, final)
        if len(self.parameters):
            contents.tables[files.PARAMETERS] = self.parameters.reset_index()
        if request.forecast is not None:
            self._add_forecast(contents, request, request.forecast)
        if request.probes:
            rows, probes = request.probes
            contents.tables[files.PROBES] = self._probe_table(rows, probes, request.uncertainty)
        if any(each.varies for each in model.unknowns.values()):
            self._add_varying(contents, request)
        self._add_own(contents, request)
        summary["resources"] = model.plan.summary()
        sections = []
        if request.report:
            shown_fields = self._shown_fields(contents, request)
            fields = self._varying.fields if summary["fields"] else {}
            sections = report_sections(self._inversion, contents, request, frames, shown_fields, fields)
        write_result(model, request, folder, contents, began, sections)

    def _add_varying(self, contents: ResultContents, request: OutputRequest) -> None:
        """Add the estimated fields and histories. After a cycle, a changing field has only its last value."""
        times = self._inversion.model.times
        for name, each in self._varying.fields.items():
            contents.functions[name] = self.field(name)
            if request.uncertainty:
                contents.functions[f"{name}_sd"] = self.field_sd(name)
            if each.clock is not None and len(each.clock) > times.steps:
                contents.changing[name] = [self.field(name, time) for time in times.at(request.levels)]
        if len(histories := self.histories(uncertainty=request.uncertainty)):
            contents.tables[files.HISTORIES] = histories

    def _add_forecast(self, contents: ResultContents, request: OutputRequest, until: Moment) -> None:
        latest = self._latest
        contents.tables[files.FORECAST] = self.forecast(until)
        contents.functions["forecast"] = latest.state(until)
        if request.uncertainty:
            contents.functions["forecast_sd"] = latest.state_sd(until)
        contents.summary["forecast"] = scores = {"until": as_times(until)[0], "readings": 0, "rms": None}
        if request.later is not None:
            contents.tables[files.LATER] = later = self.predict(request.later, bands=True)
            errors = later.loc[~later["sensor"].isin(latest.model.symbols.sensors), "residual"].dropna()
            if len(errors):
                scores |= {"readings": len(errors), "rms": np.sqrt(np.mean(errors**2))}

"""The result of a filter, of 3D-VAR or of a cycle of windows on the parabolic model.

Making a ``MethodRun`` runs the method. A callback takes the standard deviations and the fitted values as each
level or window is done, since the method does not keep them.
"""

import time
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...assim import four_d_var, three_d_var
from ...assim.cycle import owned
from ...assim.schedule import Schedule
from ...assim.stepwise.run_state import AnalysisStep, RunState, SolvedWindow
from ...assim.stepwise.variational import SOLVER
from ...assim.stepwise.windows import Windows
from ...assim.unknowns import Unknowns
from ...inputs.errors import InputError, located
from ...optim.space import Array
from ...outputs.progress import LevelProgress
from ..inversion.blocks import SENSOR_ERROR
from ..results.parameter_table import parameter_table
from ..results.result import AssimilationResult
from ..results.sections import ShownFields
from ..results.smoothed import Smoothed
from ..saving.contents import ResultContents
from ..saving.requests import OutputRequest
from .gathered import Gathered
from .methods import FILTERS, Method, require_room, settings_of, title_of

if TYPE_CHECKING:
    from .system import ParabolicSystem

#: May fill the run state and the gathered columns from a checkpoint, and save them there.
type Keeper = Callable[[RunState, dict[str, Gathered]], object]

_NO_SD_AT_FIRST = "The windows before the first reading have no standard deviations. Start the window later."


class MethodRun(AssimilationResult):
    """What ``system.run`` returns. Its parameters and its forecast are those of a cycle's last window.

    Attributes:
        estimate: the method's own result.
        method: its ``name`` and its options, with their defaults.
        title: the method in words.
        fit: also has each reading's ``forecast``, and its ``innovation``, which is the reading minus that.
            The filters add ``forecast_sd`` and ``sd``, and 4D-VAR adds ``sd`` under ``uncertainty``.
        probes: the user's rows, with ``estimate``; and ``sd``, ``lower`` and ``upper`` under ``uncertainty``.
        errors: with a truth, the relative L² distance from it of each level's ``forecast`` and ``analysis``.
        history: an entry for each level or window that had readings.
        model: the ``ParabolicModel`` that it ran on.
    """

    def __init__(
        self,
        system: "ParabolicSystem",
        method: Method,
        options: dict[str, Any],
        request: OutputRequest,
        progress: bool,
        keeper: Keeper | None = None,
    ) -> None:
        began = time.perf_counter()
        super().__init__(system.inversion, system.tuning)
        model = system.inversion.model
        self.model = system.model
        self.method = settings_of(system, method, options)
        self.title = title_of(self.method, model)
        self._cycled = method is four_d_var
        self._options = options
        self._system = system
        self._check(method, request)
        with located("truth"):
            self._truth = None if request.truth is None else list(self._run_from(request.truth))

        self._run_state = run_state = RunState(system)
        self._schedule = system.tuning.problem.joint_model.dynamics.schedule
        self._probes = request.probes and request.probes[1].select(self._inside(request.probes[1]))
        self._columns = self._columns_to_gather(method, request.uncertainty)
        if keeper:
            keeper(run_state, self._columns)
        self._window: SolvedWindow | None = None
        with LevelProgress(progress and model.comm.rank == 0, system.steps) as display:

            def observe(stage: AnalysisStep) -> None:
                display.level(stage.level, stage.readings, stage.squares)
                self._gather(stage)

            self.estimate = estimate = method(system, **options, callback=observe, _run_state=run_state)

        self.history = [
            {name: getattr(stage, name) for name in ("level", "readings", "iterations", "converged")}
            | {"chi_squared": stage.squares / stage.readings}
            for stage in run_state.stages
            if stage.readings
        ]
        self.converged = estimate.converged
        self.warnings += estimate.warnings
        self.fit = self._fit()
        self.parameters = self._parameters()
        self.probes = None
        if request.probes:
            rows, probes = request.probes
            self.probes = self._probe_table(rows, probes, request.uncertainty)
        self.errors = self._truth and {
            "forecast": list(map(self._error, estimate.forecasts, self._truth)),
            "analysis": list(map(self._error, estimate.means, self._truth)),
        }
        self.seconds = time.perf_counter() - began

    def _check(self, method: Method, request: OutputRequest) -> None:
        if request.uncertainty and method is three_d_var:
            raise InputError(
                "three_d_var gives no standard deviations. Leave out uncertainty, or use another method."
            )
        if request.forecast is not None and not self._cycled:
            raise InputError(f"{method.__name__} gives no forecast. Lengthen the window, or use four_d_var.")
        require_room(self._inversion.model, self.method.get("members"))

    def _run_from(self, initial: Array) -> Any:
        model = self._inversion.model
        return model.discrete.stepper.states(model.control.embed(initial))

    def _inside(self, schedule: Schedule) -> Array:
        return schedule.positions <= self._system.steps

    def _columns_to_gather(self, method: Method, uncertainty: bool) -> dict[str, Gathered]:
        problem = self._inversion.problem
        names = ["forecast_sd", "sd"] if method in FILTERS else []
        if self._cycled:
            names = ["fitted", "forecast"]
            names += [SENSOR_ERROR] * (SENSOR_ERROR in problem.control)
            names += ["weight"] * (problem.misfit.huber is not None) + ["sd"] * uncertainty
        columns = {f"fit_{name}": Gathered(self._schedule, self._cycled) for name in names}
        if self._probes and uncertainty:
            columns["probes_sd"] = Gathered(self._probes, self._cycled)
        return columns

    def _gather(self, stage: AnalysisStep) -> None:
        for name, column in self._columns.items():
            variances = stage.forecast_variances if name == "fit_forecast_sd" else stage.variances
            if variances:
                column.put_sd(stage.level, variances)
        if stage.window is None:
            return
        window, solution, forecast = self._window = stage.window
        smoothed = Smoothed(solution)
        found = smoothed.at_readings() | {"forecast": forecast}
        if "fit_sd" in self._columns:
            found["sd"] = smoothed.sd(smoothed.schedule)
        for name, values in found.items():
            self._columns[f"fit_{name}"].put(window.rows, values)
        if self._probes and "probes_sd" in self._columns:
            rows = np.flatnonzero(owned(self._probes.positions, window.first, window.last))
            if rows.size:
                probes = self._probes.select(rows).counted_from(window.first)
                self._columns["probes_sd"].put(rows, smoothed.sd(probes))

    def _fit(self) -> pd.DataFrame:
        """Where no window has given a value, it is read from the states."""
        gathered = {name[4:]: each.values for name, each in self._columns.items() if name.startswith("fit_")}
        columns = {}
        for name, states in (("fitted", self.estimate.means), ("forecast", self.estimate.forecasts)):
            values = gathered.pop(name, np.nan)
            columns[name] = np.where(np.isnan(values), self._schedule.read(states), values)
        columns["innovation"] = self._inversion.problem.misfit.values - columns["forecast"]
        if self._cycled and "sd" in gathered and not self._run_state.stages[0].readings:
            self.notes.append(_NO_SD_AT_FIRST)
        return self._fit_table(columns | dict(sorted(gathered.items(), reverse=True)))

    def _parameters(self) -> pd.DataFrame:
        if not self._inversion.estimates_numbers:
            return Unknowns({}).table(np.zeros(0), np.eye(0))
        table, warnings = parameter_table(self._latest, self._inversion.readings.sensors.index)
        self.warnings += warnings
        return table

    @cached_property
    def _latest(self) -> Smoothed:
        if not self._cycled:
            raise InputError(
                f"{self.method['name']} gives no forecast. Lengthen the window, or use four_d_var."
            )
        if self._window is None:
            weak = self.method["form"] != "strong"
            solver = self._options.get("solver", SOLVER)
            windows = Windows(self._system.tuning.problem, self.method["window"], weak, solver)
            self._window = windows.last(self._run_state)
        return Smoothed(self._window.solution)

    def _fields(self, levels: Array) -> Array:
        return self.estimate.means[levels.astype(int)]

    def _at_probes(self, probes: Schedule, uncertainty: bool) -> dict[str, Array]:
        inside = self._inside(probes)
        columns = {name: np.empty(len(probes)) for name in ["estimate"] + ["sd"] * uncertainty}
        if self._probes:
            columns["estimate"][inside] = self._probes.read(self.estimate.means)
            if uncertainty:
                columns["sd"][inside] = self._columns["probes_sd"].values
        if not inside.all():
            later = probes.select(~inside).counted_from(self._system.steps - self._latest.model.times.steps)
            for name, values in self._latest.at_probes(later, uncertainty).items():
                columns[name][~inside] = values
        return columns

    def _error(self, state: Array, true: Array) -> float:
        space = self._system.space
        return space.norm(state - true) / (space.norm(true) or 1.0)

    def _headlines(self) -> list[str]:
        used = self.fit[self.fit["used"]]
        innovation, residual = np.sqrt((used[["innovation", "residual"]] ** 2).mean())
        lines = [
            f"{'' if self.converged else 'NOT CONVERGED. '}{self.title}: {self._system.steps:,} steps "
            f"in {self.seconds:.1f} s.",
            f"RMS innovation {innovation:.4g} and residual {residual:.4g} over {len(used):,} readings of "
            f"{used['sensor'].nunique()} sensors. Chi-squared is {self.estimate.chi_squared:.3g} a reading.",
        ]
        if self.errors:
            lines.append(f"The last state is {self.errors['analysis'][-1]:.1%} from the truth.")
        return lines

    def _add_own(self, contents: ResultContents, request: OutputRequest) -> None:
        estimate = self.estimate
        dofs = self._inversion.model.dofs
        contents.summary |= {
            "method": self.method,
            "title": self.title,
            "chi_squared": estimate.chi_squared,
            "history": self.history,
        }
        background = estimate.forecasts[0] if self._cycled else self._system.mean
        vectors = {"background": background, "initial_state": estimate.means[0], "final": estimate.means[-1]}
        if self._truth and self.errors:
            vectors |= {"truth": self._truth[0], "final_truth": self._truth[-1]}
            contents.summary |= {"error": self.errors["analysis"][-1], "errors": self.errors}
        if estimate.sd is not None:
            vectors["final_sd"] = estimate.sd[-1]
        elif request.uncertainty:
            vectors["final_sd"] = self._latest.field_sd(self._latest.model.times.steps, "the last state")
            self.notes += self._latest.notes
        contents.functions = {
            name: dofs.function(each) for name, each in vectors.items()
        } | contents.functions

    def _shown_fields(self, contents: ResultContents, request: OutputRequest) -> ShownFields:
        shown = dict(contents.functions)
        if not (self._cycled or self._run_state.stages[0].readings):
            shown.pop("initial_state")  # no reading has touched it
        sd = None if self.estimate.sd is None else self.estimate.sd[request.frames.astype(int)]
        return ShownFields(shown, contents.final, of_the_start=False, sd=sd)

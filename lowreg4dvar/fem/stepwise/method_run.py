"""A filter or a cycle of windows on the parabolic model, with what a result folder needs of it."""

import inspect
import time
from collections.abc import Callable
from dataclasses import asdict
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...assim import Estimate, ensemble_filter, four_d_var, kalman_filter, three_d_var
from ...assim.stepwise.course import Course
from ...assim.stepwise.stage import Stage
from ...assim.stepwise.variational import default_form
from ...inputs.errors import InputError, listing, located, suggestion
from ...optim import Newton
from ...optim.space import Array
from ...outputs.progress import LevelProgress
from ..evolution.sampling import Sampling, Schedule
from ..saving.requests import OutputRequest
from .spread import Spread

if TYPE_CHECKING:
    from .system import ParabolicSystem

type Method = Callable[..., Estimate]
type Keeper = Callable[[Course, dict[str, Spread]], object]  # may fill them from a checkpoint, and save them

_COPIES = 6  # of an ensemble, during an analysis
_NO_OPTIONS = ("system", "callback", "_course")
FILTERS: tuple[Method, ...] = (kalman_filter, ensemble_filter)
METHODS = {method.__name__: method for method in (*FILTERS, three_d_var, four_d_var)}


class MethodRun:
    """What ``system.run`` returns.

    Attributes:
        estimate: the method's own result.
        method: its ``name`` and its options, with their defaults.
        fit: each reading, with its ``forecast`` and ``fitted`` values, and the reading minus each:
            ``innovation`` and ``residual``. The filters add ``forecast_sd`` and ``sd``.
        probes: the user's rows, with ``estimate``, and ``sd`` under ``uncertainty``.
        errors: with a truth, the relative L² distance from it of each level's ``forecast`` and ``analysis``.
        history: an entry for each level or window that had readings.
        model: the ``ParabolicModel`` that it ran on.
        converged: whether every solve on the way did.
        warnings: reasons to doubt the estimate.
        notes: what was left out or settled in the input.
        seconds: the wall time that the method took.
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
        began, self.model = time.perf_counter(), system._problem.model
        self.method, discrete = _settings(system, method, options), self.model._discrete
        if request.uncertainty and method not in FILTERS:
            raise InputError(
                f"{method.__name__} gives no standard deviations. Leave out uncertainty, or use a filter."
            )
        require_room(system, self.method.get("members"))
        with located("truth"):
            self._truth = None if request.truth is None else list(discrete.stepper.states(request.truth))
        schedule = _schedule(system)
        course, spreads = Course(system), {"fit_forecast_sd": Spread(schedule), "fit_sd": Spread(schedule)}
        if request.probes and request.uncertainty:
            spreads["probes_sd"] = Spread(request.probes[1])
        before, after, *probed = spreads.values()
        if keeper:
            keeper(course, spreads)
        display = LevelProgress(progress and self.model.mesh.comm.rank == 0, system.steps)

        def observe(stage: Stage) -> None:
            display.level(stage.level, stage.readings, stage.squares)
            if stage.forecast_variances and stage.variances:
                before.add(stage.level, stage.forecast_variances)
                for spread in (after, *probed):
                    spread.add(stage.level, stage.variances)

        with display:
            self.estimate = estimate = method(system, **options, callback=observe, _course=course)
        self.history = [
            {name: getattr(stage, name) for name in ("level", "readings", "iterations", "converged")}
            | {"chi_squared": stage.squares / stage.readings}
            for stage in course.stages
            if stage.readings
        ]
        self.converged, self.warnings, self.notes = estimate.converged, estimate.warnings, [*system.notes]
        self.fit = _fit(system, estimate, schedule, before, after)
        self.probes = None
        if request.probes:
            rows, places = request.probes
            self.probes = rows.assign(estimate=Sampling.of(places, None).read(estimate.means))
            if probed:
                self.probes["sd"] = probed[0].deviations
        self.errors = self._truth and {
            "forecast": list(map(self._error, estimate.forecasts, self._truth)),
            "analysis": list(map(self._error, estimate.means, self._truth)),
        }
        self.seconds = time.perf_counter() - began

    @property
    def title(self) -> str:
        """The method in words."""
        method, linear = self.method, self.model._discrete.equation.reaction is None
        match method["name"]:
            case "kalman_filter":
                return "Kalman filter" if linear else "Extended Kalman filter"
            case "ensemble_filter":
                return f"{method['update'].capitalize()} ensemble filter of {method['members']:,} members"
            case "three_d_var":
                return "3D-VAR"
        form, windows = method["form"], -(-self.model.times.steps // method["window"])
        kind = "Strong 4D-VAR" if form == "strong" else f"Weak 4D-VAR in the {form} form"
        return kind + f", cycled over {windows:,} windows" * (windows > 1)

    def summary(self) -> str:
        """A few lines on the method and the fit, with all notes and warnings."""
        used = self.fit[self.fit["used"]]
        innovation, residual = np.sqrt((used[["innovation", "residual"]] ** 2).mean())
        lines = [
            f"{'' if self.converged else 'NOT CONVERGED. '}{self.title}: {self.model.times.steps:,} steps "
            f"in {self.seconds:.1f} s.",
            f"RMS innovation {innovation:.4g} and residual {residual:.4g} over {len(used):,} readings of "
            f"{used['sensor'].nunique()} sensors. Chi-squared is {self.estimate.chi_squared:.3g} a reading.",
        ]
        if self.errors:
            lines.append(f"The last state is {self.errors['analysis'][-1]:.1%} from the truth.")
        return "\n".join(
            lines + [f"Note: {n}" for n in self.notes] + [f"Warning: {w}" for w in self.warnings]
        )

    def _error(self, state: Array, true: Array) -> float:
        control = self.model._discrete.control
        return control.space.norm(state - true) / (control.space.norm(true) or 1.0)


def require_room(system: "ParabolicSystem", members: Any) -> None:
    """Refuse an ensemble that cannot fit, before it is drawn."""
    if isinstance(members, Integral):
        discrete, count = system._problem.model._discrete, int(members)
        size = 8 * _COPIES * count * discrete.dofs.total / discrete.dofs.comm.size
        discrete.control.plan.require("trajectory of the ensemble", size, f"{count:,} members", "take fewer")


def _settings(system: "ParabolicSystem", method: Method, options: dict[str, Any]) -> dict[str, Any]:
    if method not in METHODS.values():
        raise InputError(f"method must be one of these functions of lowreg4dvar.assim: {listing(METHODS)}.")
    parameters = inspect.signature(method).parameters
    settings = {name: each.default for name, each in parameters.items() if name not in _NO_OPTIONS}
    for name in options.keys() - settings:
        raise InputError(f"{method.__name__} has no option '{name}'. {suggestion(name, settings)}")
    settings |= options
    if settings.get("members") is inspect.Parameter.empty:
        raise InputError("ensemble_filter needs members. Add it, such as members=30.")
    if hasattr(settings.get("members"), "__len__"):
        settings["members"] = len(settings["members"])
    if isinstance(settings.get("solver"), Newton):
        settings["solver"] = asdict(settings["solver"])
    if method is four_d_var:
        settings["form"] = settings["form"] or default_form(system)
        settings["window"] = settings["window"] or system.steps
    return {"name": method.__name__, **settings}


def _schedule(system: "ParabolicSystem") -> Schedule:
    """Readings that are used are at their levels, and the others at their own times."""
    model, readings = system._problem.model, system._problem.readings
    positions = model.times.position(readings.frame["time"])
    positions = np.where(readings.frame["used"], np.rint(positions), positions)
    points = readings.sensors.to_numpy()
    return model._discrete.schedule(points, readings.sensor_index, positions, str, required=False)[0]


def _fit(
    system: "ParabolicSystem", estimate: Estimate, schedule: Schedule, before: Spread, after: Spread
) -> pd.DataFrame:
    fit, read = system._problem.readings.to_frame(), Sampling.of(schedule, None).read
    values, forecast, fitted = fit["value"].to_numpy(), read(estimate.forecasts), read(estimate.means)
    columns = {
        "fitted": fitted,
        "residual": values - fitted,
        "forecast": forecast,
        "innovation": values - forecast,
    }
    if estimate.sd is not None:
        columns |= {"sd": after.deviations, "forecast_sd": before.deviations}
    return fit.assign(**{name: np.where(system._problem.placed, at, np.nan) for name, at in columns.items()})

"""A model, readings and a background, put together as the cost J."""

from copy import copy
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from ...assim import FourDVar
from ...assim.correlation import Decorrelation
from ...assim.model import BreakdownError
from ...assim.profile import Profile
from ...assim.unknowns import Unknowns
from ...inputs.errors import InputError, located, require_above
from ...inputs.readings import Readings
from ...inputs.timegrid import TimeGrid
from ...optim import Newton
from ...optim.space import Array
from ..evolution.sampling import Sampling
from ..model import ParabolicModel
from .backgrounds import Background, automatic
from .constraints import Constraint, feasible_sets
from .observed import ObservedParabolic
from .offsets import Offsets, OffsetSigma

type Measure = Literal["counting", "lebesgue"]

_SENSITIVITIES = 6  # blocks with a row for each unknown, at two points of a line search
_DIRAC_AT_THE_START = (
    "With the Lebesgue measure and equal steps, a reading at the window's start puts a Dirac mass into p(0), "
    "whose L² norm then grows as the mesh is refined. Leave those readings out, or grade the steps."
)


class AssimilationProblem:
    """The problem, checked and not yet solved.

    Attributes:
        readings: with the sensors that drive the model withheld.
        placed: for each reading, whether its sensor is in the mesh. All that are used are.
        doubts: warnings that are known before the solve.
        notes: what was left out or settled on the way.
        background: with numbers for what was given as ``"auto"``; first guesses, until it is weighed anew.
        unknowns: the model's unknown parameters, which ``names`` lists, and then the sensors' offsets.
        lengths: the least and the greatest correlation length that make sense on the mesh.
    """

    def __init__(
        self,
        model: ParabolicModel,
        readings: Readings,
        background: Background,
        constraint: Constraint,
        measure: Measure,
        correlation_time: float | None = None,
        offsets: OffsetSigma = None,
        for_posterior: bool = False,
    ) -> None:
        discrete, control, times = model._discrete, model._discrete.control, model.times
        with located(readings.source):
            control.plan.begin_problem(len(readings))
        drivers = [name for name in dict.fromkeys(model._symbols.sensors) if name in readings.sensors.index]
        readings = readings.withhold(*drivers)
        frame, names, sites = readings.frame, readings.sensors.index, readings.sensor_index
        with located(readings.source):
            outside = frame[~times.contains(frame["time"])]
        if len(outside):
            raise InputError(
                f"{readings.source}, row {outside.index[0]}: the time {outside['time'].iloc[0]} is outside "
                f"the window {times}, as are {len(outside) - 1:,} more. Widen the window, or leave them "
                "out: observations.crop = true in a case, readings.within(times) in Python."
            )
        used = frame["used"].to_numpy()
        if not used.any():
            raise InputError(f"{readings.source}: no reading in the window {times} is left to fit. Add some.")
        self.notes = [*readings.notes, *model._domain.notes]
        positions = times.position(frame["time"])
        schedule, inside = discrete.schedule(
            readings.sensors.to_numpy(),
            sites,
            positions,
            lambda index: f"{readings.source}: sensor '{names[index]}'",
            required=np.isin(np.arange(len(names)), sites[used]),
            notes=self.notes,
        )
        precision = np.where(used, readings.weights(measure, times) / frame["sigma"].to_numpy() ** 2, 0.0)
        self.correlation_time = correlation_time
        self._decorrelation = _decorrelation(readings, times, measure, correlation_time)
        if self._decorrelation:
            schedule = schedule.mixed(self._decorrelation.matrix)
        with located("the background's mean"):
            mean = control.project(background.mean)

        self.model, self.measure, self.placed = model, measure, inside[sites]
        self.box, self.ball = feasible_sets(constraint, control)
        self.names, self.offsets = list(model._unknowns), Offsets(offsets, readings)
        self.unknowns = Unknowns(model._unknowns | self.offsets.unknowns)
        self._offset_values = np.zeros(len(self.offsets.unknowns))
        if count := len(self.unknowns):
            size = _SENSITIVITIES * 8 * count * (len(frame) + control.dofs.total / control.dofs.comm.size)
            control.plan.require("sensitivities", size, f"{count:,} parameters and offsets", "estimate fewer")
        self._for_posterior = for_posterior and not self.names  # each of their values has a factor of its own
        self._given, self._precision, self._mean = readings, precision, mean
        self._schedule, self._observed = schedule, ObservedParabolic(discrete, schedule)
        extent = float(np.linalg.norm(np.ptp(model._domain.corners, axis=0)))
        volume = control.space.sum(control.integration.weights.sum())
        self.lengths = (
            min(2 * (volume / control.dofs.total) ** (1 / model.mesh.topology.dim), extent),
            4 * extent,
        )
        guesses: dict[str, Any] = {"sigma": 1.0, "length": max(extent / 10, self.lengths[0])}
        self.weigh(replace(background, **{name: guesses[name] for name in automatic(background)}), 1.0)
        self.warnings: list[str] = []
        self.notes += model._symbols.notes
        if discrete.equation.boundary:
            self.notes.append(
                "Boundary values hold from the first step on. At the start they are estimated too."
            )
        if measure == "lebesgue" and times.grading == 1 and (positions[used] == 0).any():
            self.notes.append(_DIRAC_AT_THE_START)
        self.notes += [f"Sensor '{name}' drives the model, so it is not fitted." for name in drivers]
        self.notes += [
            f"Sensor '{name}' is not in the mesh, so it is not predicted."
            for name in names[~inside & readings.sensors.notna().all(axis=1).to_numpy()]
        ]
        self.doubts = _doubts_of_units(
            readings.sensors.to_numpy()[np.unique(sites[used])], background, extent
        )

    def weigh(self, background: Background, noise: float) -> None:
        """Make the cost anew, with this background and with the given sigmas times ``noise``."""
        control, frame = self.model._discrete.control, self._given.frame
        self.background, self.noise, self.covariance = background, noise, background._covariance(control)
        self.readings = replace(self._given, frame=frame.assign(sigma=noise * frame["sigma"]))
        self.cost = self._cost(None)

    def _cost(self, huber: float | None) -> FourDVar:
        precision, space = self._precision / self.noise**2, self.model._discrete.control.space
        cost = FourDVar(self._observed, self._values(), precision, self._mean, self.covariance, space, huber)
        cost.preconditioner.for_posterior = self._for_posterior
        return cost

    def _values(self) -> Array:
        frame = self._given.frame
        return self._decorrelated(frame["value"].to_numpy() - self.offsets_of(frame["sensor"]))

    def _decorrelated(self, values: Any) -> Any:
        return self._decorrelation.matrix @ values if self._decorrelation else values

    def offsets_of(self, sensors: pd.Series) -> Array:
        return self.offsets.matrix(sensors) @ self._offset_values

    def at(self, values: Array) -> Self:
        """The problem with the unknowns fixed at these values."""
        other = copy(self)
        parameters, other._offset_values = np.split(values, [len(self.names)])
        if not self.names:  # the preconditioner stays right
            other.cost = copy(self.cost)
            other.cost.values = other._values()
            return other
        try:
            other.model = self.model.having(**dict(zip(self.names, parameters.tolist(), strict=True)))
        except InputError as error:  # such as a negative diffusivity; the search backs off
            raise BreakdownError(str(error)) from None
        other._observed = ObservedParabolic(other.model._discrete, self._schedule)
        other.cost = other._cost(self.cost.huber)
        return other

    def profile(self, solver: Newton) -> Profile:
        """The least J, as a function of the unknowns."""
        return Profile(self.at, self.unknowns, self.cost.space, solver, len(self.names))

    def sensitivities(self, control: Array) -> Array:
        """A row for each unknown: the derivative of the cost's residuals in it."""
        rows = self._decorrelated(self.offsets.matrix(self._given.frame["sensor"])).T.toarray()
        if not self.names:
            return rows
        levels = self.model._sensitivity.levels(self.model._discrete.control.embed(control), self.names)
        return np.vstack([Sampling.of(self._schedule, None).read(levels), rows])

    def robust(self, huber: float) -> None:
        """Change the cost to Huber's misfit. It keeps its preconditioner."""
        self.cost = copy(self.cost)
        self.cost.huber = huber

    def reweighted(self, weights: Array) -> Self:
        """The least-squares problem that has a robust one's minimiser, given its weights there."""
        other = copy(self)
        other._precision = self._precision * weights
        other.weigh(self.background, self.noise)
        return other

    def fitted(self, predicted: Array) -> Array:
        """Each reading's fitted value, from the cost's predictions; NaN for a sensor outside the mesh."""
        values = self._decorrelation.undo(predicted) if self._decorrelation else predicted
        return np.where(self.placed, values + self.offsets_of(self._given.frame["sensor"]), np.nan)


def _doubts_of_units(points: Array, background: Background, extent: float) -> list[str]:
    span, length = float(np.linalg.norm(np.ptp(points, axis=0))), getattr(background, "length", None)
    found = []
    if len(points) > 2 and 0 < span < extent / 100:
        found.append(
            f"The sensors span only {span:.3g}, in a mesh that spans {extent:.3g}. Check that both have one "
            "unit of length."
        )
    if isinstance(length, int | float) and length > 20 * extent:
        found.append(
            f"The background's length is {length:g}, and the mesh spans only {extent:.3g}. Check its unit."
        )
    return found


def _decorrelation(
    readings: Readings, times: TimeGrid, measure: Measure, correlation_time: float | None
) -> Decorrelation | None:
    if correlation_time is None:
        return None
    require_above("correlation_time", correlation_time)
    if measure != "counting":
        raise InputError("correlation_time needs measure = 'counting'. Set that, or leave it out.")
    frame = readings.frame
    repeats = frame[frame.duplicated(["sensor", "time"]) & frame["used"]]
    if len(repeats):
        raise InputError(
            f"{readings.source}, row {repeats.index[0]}: sensor '{repeats['sensor'].iloc[0]}' reads twice "
            "at one time, which a correlation_time rules out. Average the two."
        )
    records = np.where(frame["used"], readings.sensor_index, -1 - np.arange(len(frame)))
    return Decorrelation(
        records, times.model_time(frame["time"]), frame["sigma"].to_numpy(), correlation_time
    )

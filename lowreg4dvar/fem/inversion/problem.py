"""A model, readings and what is assumed of their errors, put together as an ``assim.problem.Problem``.

``formulate`` is the one place where a model meets its readings. It checks that they fit together, builds the
observation operator, the misfit and a block for each unknown, and collects the notes and warnings that the
result must show. Every method starts from the ``Inversion`` that it returns.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Self

import numpy as np

from ...assim.blocks.parameters import Parameters
from ...assim.control import Block, Control
from ...assim.likelihood import Ranges
from ...assim.misfit import Misfit
from ...assim.model import BreakdownError
from ...assim.problem import NOISE, Problem
from ...assim.schedule import Schedule
from ...assim.unknowns import Unknowns
from ...inputs.errors import InputError, choose, listing, located, require_above, suggestion
from ...inputs.readings import Readings
from ...inputs.timegrid import TimeGrid
from ...optim.minimise import UndefinedStartError
from ...optim.space import Array
from ..discretisation import Discretisation
from .blocks import OFFSETS, SENSOR_ERROR, Blocks
from .constraints import Constraint, feasible_sets
from .dynamics import ParabolicDynamics
from .first_readings import with_its_mean
from .priors import (
    Background,
    ErrorScales,
    KnownState,
    ModelError,
    SensorError,
    as_background,
    as_model_error,
    is_auto,
    lengths_of,
)

type Measure = Literal["counting", "lebesgue"]

#: The standard deviation of each fitted sensor's offset, or of some sensors' by name; or ``"auto"``.
type OffsetSigma = float | Mapping[str, float] | Literal["auto"] | None

_SENSITIVITIES = 6  # batches with a row for each parameter, at two points of a line search
# Lengths so far from the mesh's extent are more likely to be in another unit than to be meant.
_SENSORS_TOO_CLOSE = 100  # the mesh's extent over the sensors'
_LENGTH_TOO_LONG = 20  # a prior's length over the mesh's extent
_DIRAC_AT_THE_START = (
    "With the Lebesgue measure and equal steps, a reading at the window's start puts a Dirac mass into p(0), "
    "whose L² norm then grows as the mesh is refined. Leave those readings out, or grade the steps."
)


@dataclass(frozen=True)
class ErrorModel:
    """All that is assumed of the unknowns and of the readings' errors. ``assimilate`` describes each."""

    background: Background
    model_error: ModelError | None = None
    offsets: OffsetSigma = None
    sensor_error: SensorError | None = None
    noise: Literal["given", "auto"] = "given"
    correlation_time: float | None = None
    huber: float | None = None
    measure: Measure = "counting"
    constraint: Constraint = None
    scales: ErrorScales | None = None

    @classmethod
    def of(cls, background: object, model_error: object = None, **others: Any) -> Self:
        """Return the error model that a user's arguments stand for."""
        names = [each.name for each in fields(cls)]
        for name in others.keys() - names:
            raise InputError(f"there is no argument '{name}'. {suggestion(name, names)}")
        errors = cls(as_background(background), as_model_error(model_error), **others)
        if not isinstance(errors.scales, ErrorScales | None):
            raise InputError(f"scales is {errors.scales!r}. Give an ErrorScales(...).")
        noise = choose("noise", errors.noise, ["given", "auto"])
        return replace(
            errors, noise=noise, measure=choose("measure", errors.measure, ["counting", "lebesgue"])
        )

    def for_windows(self, model: Discretisation) -> list[str]:
        """Name the features in use that tie several time levels together, which no filter can honour."""
        features = {
            "a constraint": self.constraint,
            "measure = 'lebesgue'": self.measure == "lebesgue",
            "the readings' correlation_time": self.correlation_time,
            "huber": self.huber,
            "offsets": self.offsets is not None,
            "a sensor_error": self.sensor_error,
            "the model error's correlation_time": self.model_error and self.model_error.correlation_time,
        }
        unknowns = [f"the prior of the parameter '{name}'" for name in model.unknowns]
        return [name for name, given in features.items() if given] + unknowns


@dataclass(frozen=True, eq=False)
class Inversion:
    """An inverse problem on the parabolic model that is checked and not yet solved.

    Attributes:
        readings: with the sensors that drive the model withheld.
        problem: with first guesses for what was given as ``"auto"``.
        ranges: the intervals in which those hyperparameters are to be chosen.
        placed: for each reading, whether its sensor is in the mesh. All that are used are.
        notes: what was left out or settled on the way.
        warnings: those that are known before the solve.
        held: the unknown parameters that the error model holds at their priors' means.
    """

    model: Discretisation
    readings: Readings
    errors: ErrorModel
    problem: Problem
    ranges: Ranges
    placed: Array
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    held: tuple[str, ...]

    @property
    def driving(self) -> Array:
        """For each reading, whether its sensor drives the model."""
        return self.readings.frame["sensor"].isin(self.model.symbols.sensors).to_numpy()

    @property
    def estimates_numbers(self) -> bool:
        """Whether its result has a table of parameters, which holds the offsets too."""
        return bool(self.model.numbers) or OFFSETS in self.problem.control


@contextmanager
def explaining_breakdowns() -> Iterator[None]:
    """Turn a model that cannot be run into an ``InputError``. The solvers back off from a mere overflow."""
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            yield
    except UndefinedStartError as error:
        reason = error.breakdown or "the cost overflows. Check the units."
        raise InputError(f"The model cannot be run from the background's mean: {reason}") from None
    except BreakdownError as error:
        raise InputError(f"The model cannot be differentiated: {error}") from None


def formulate(
    model: Discretisation,
    readings: Readings,
    errors: ErrorModel,
    for_posterior: bool = False,
    at_levels: bool = False,
) -> Inversion:
    """Check the readings against the model, and make the problem.

    Args:
        for_posterior: a posterior will be asked for.
        at_levels: move each fitted reading to the nearest time level.
    """
    readings = _with_sigmas(checked(readings), errors)
    held = tuple(model.numbers) if errors.scales and not errors.scales.parameters else ()
    if errors.scales and errors.scales.parameters != 1 and model.numbers:
        model = model.having({name: errors.scales.prior(each) for name, each in model.numbers.items()})
    space = model.control
    with located(readings.source):
        space.plan.begin_problem(len(readings))
    drivers = [name for name in dict.fromkeys(model.symbols.sensors) if name in readings.sensors.index]
    readings = readings.withhold(*drivers)
    notes = [*readings.notes, *model.domain.notes]
    schedule, inside = _schedule(model, readings, notes)
    if at_levels:
        schedule = _at_levels(schedule, readings, model.times, notes)
    misfit = _misfit(readings, schedule, model.times, errors)

    maker = Blocks(model)
    stated = replace(errors, background=with_its_mean(errors.background, model, readings, notes))
    blocks = _blocks(maker, model, stated, schedule.select(misfit.used), readings)
    ranges = maker.ranges | ({NOISE: (0.0, np.inf)} if errors.noise == "auto" else {})
    if ranges and errors.measure != "counting":
        raise InputError("'auto' needs a likelihood, and so measure = 'counting'. Set that, or give numbers.")
    if isinstance(errors.background, KnownState) and errors.constraint:
        raise InputError("the constraint holds the initial state, and that is known. Leave one of them out.")
    control = Control(tuple(blocks), space.space, *feasible_sets(errors.constraint, space))
    if count := len(model.numbers):
        size = _SENSITIVITIES * 8 * count * (len(readings) + space.space.max(control.size))
        space.plan.require("sensitivities", size, f"{count:,} parameters", "estimate fewer")
    dynamics = ParabolicDynamics(model, schedule, list(model.numbers))

    notes += model.symbols.notes
    notes += _notes_on_the_start(model, errors, schedule.positions[misfit.used])
    notes += _notes_on_sensors(readings, drivers, inside)
    points = readings.sites.points[np.unique(schedule.sites[misfit.used])]
    return Inversion(
        model,
        readings,
        errors,
        Problem.of(control, dynamics, misfit, for_posterior),
        ranges,
        inside[schedule.sites],
        tuple(notes),
        (*model.warnings, *_unit_warnings(points, errors, maker.extent)),
        held,
    )


def _notes_on_the_start(model: Discretisation, errors: ErrorModel, fitted_positions: Array) -> list[str]:
    notes = []
    if model.discrete.equation.boundary and not isinstance(errors.background, KnownState):
        notes.append("Boundary values hold from the first step on. At the start they are estimated too.")
    if model.discrete.equation.boundary and errors.model_error:
        notes.append("The model error acts on the boundary values too, so the state may depart from them.")
    if errors.measure == "lebesgue" and model.times.grading == 1 and (fitted_positions == 0).any():
        notes.append(_DIRAC_AT_THE_START)
    return notes


def _notes_on_sensors(readings: Readings, drivers: list[str], inside: Array) -> list[str]:
    """Say which sensors are not fitted as they drive the model, and which lie outside the mesh."""
    if len(drivers) > 2:
        notes = [f"{len(drivers)} sensors drive the model, so they are not fitted: {listing(drivers)}."]
    else:
        notes = [f"Sensor '{name}' drives the model, so it is not fitted." for name in drivers]
    sites = readings.sites
    for name in sites.sensors[~inside & np.isfinite(sites.points).all(axis=1)].unique():
        is_ever_inside = inside[sites.sensors == name].any()
        notes.append(
            f"Sensor '{name}' leaves the mesh, and is not predicted while it is outside."
            if is_ever_inside
            else f"Sensor '{name}' is not in the mesh, so it is not predicted."
        )
    return notes


def checked(readings: object) -> Readings:
    """Return a user's argument ``readings``, or raise ``InputError`` if it is not a ``Readings``."""
    if not isinstance(readings, Readings):
        raise InputError(
            f"readings is a {type(readings).__name__}. Make them with Readings.from_table or from_arrays."
        )
    return readings


def _with_sigmas(readings: Readings, errors: ErrorModel) -> Readings:
    """Return the readings with their sigmas scaled. One that is missing is 1, if a factor will size it."""
    sigmas = readings.frame["sigma"]
    if not readings.have_sigmas:
        if not (errors.noise == "auto" or errors.scales):
            raise InputError(
                f"{readings.source}: the readings have no sigma. Set sigma, the standard deviation of a "
                "reading's error, or give it in a column."
            )
        sigmas = sigmas.fillna(1.0)
    factor = errors.scales.noise if errors.scales else 1.0
    return replace(readings, frame=readings.frame.assign(sigma=factor * sigmas))


def _schedule(model: Discretisation, readings: Readings, notes: list[str]) -> tuple[Schedule, Array]:
    """Return where and when the readings are taken, and which of their sites are in the mesh."""
    times = model.times
    frame = readings.frame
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
    schedule, inside = model.schedule_of(
        readings.sites, times.position(frame["time"]), used, readings.source, notes
    )
    return schedule.of_sensors(readings.sensor_index), inside


def _at_levels(schedule: Schedule, readings: Readings, times: TimeGrid, notes: list[str]) -> Schedule:
    positions = np.where(readings.frame["used"], np.rint(schedule.positions), schedule.positions)
    if moved := np.count_nonzero(positions != schedule.positions):
        notes.append(f"{readings.source}: {moved:,} readings are moved to the nearest step.")
    return replace(schedule, positions=positions, times=times.clock(positions))


def _misfit(readings: Readings, schedule: Schedule, times: TimeGrid, errors: ErrorModel) -> Misfit:
    frame = readings.frame
    if errors.huber is not None:
        require_above("huber", errors.huber)
    quadrature = readings.weights(errors.measure, times)
    if errors.correlation_time is not None:
        require_above("correlation_time", errors.correlation_time)
        if errors.measure != "counting":
            raise InputError("correlation_time needs measure = 'counting'. Set that, or leave it out.")
        repeats = frame[frame.assign(time=schedule.times).duplicated(["sensor", "time"]) & frame["used"]]
        if len(repeats):
            raise InputError(
                f"{readings.source}, row {repeats.index[0]}: sensor '{repeats['sensor'].iloc[0]}' reads "
                "twice at one time, which a correlation_time rules out. Average the two."
            )
    return Misfit(
        frame["value"].to_numpy(),
        np.where(frame["used"], quadrature / frame["sigma"].to_numpy() ** 2, 0.0),
        errors.huber,
        quadrature,
        schedule.sensors,
        schedule.times,
        errors.correlation_time,
    )


def _blocks(
    maker: Blocks, model: Discretisation, errors: ErrorModel, fitted: Schedule, readings: Readings
) -> list[Block]:
    """Return a block for each unknown. A new kind of unknown is added here."""
    sensors = readings.sensors.index
    blocks: list[Block | None] = [maker.initial_state(errors.background)]
    if errors.model_error:
        blocks.append(maker.model_error(errors.model_error))
    if errors.offsets is not None:
        blocks.append(maker.sensor_errors(OFFSETS, errors.offsets, np.inf, fitted, sensors))
    if (drift := errors.sensor_error) is not None:
        if not isinstance(drift, SensorError):
            raise InputError(f"sensor_error is {drift!r}. Give a SensorError(sigma, correlation_time).")
        blocks.append(maker.sensor_errors(SENSOR_ERROR, drift.sigma, drift.correlation_time, fitted, sensors))
    blocks += [maker.varying_parameter(name) for name, each in model.unknowns.items() if each.varies]
    if model.numbers:
        blocks.append(Parameters.of(Unknowns(model.numbers), fitted.ranks))
    return [block for block in blocks if block]


def _unit_warnings(points: Array, errors: ErrorModel, extent: float) -> list[str]:
    span = float(np.linalg.norm(np.ptp(points, axis=0)))
    found = []
    if len(points) > 2 and 0 < span < extent / _SENSORS_TOO_CLOSE:
        found.append(
            f"The sensors span only {span:.3g}, in a mesh that spans {extent:.3g}. Check that both have one "
            "unit of length."
        )
    for owner, prior in (("background", errors.background), ("model error", errors.model_error)):
        length = max((each for each in lengths_of(prior).values() if not is_auto(each)), default=0)
        if length > _LENGTH_TOO_LONG * extent:
            found.append(
                f"The {owner}'s length is {length:g}, and the mesh spans only {extent:.3g}. Check its unit."
            )
    return found

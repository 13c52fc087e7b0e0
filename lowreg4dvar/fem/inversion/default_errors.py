"""The error model of a problem that states only its physics.

It has a Matérn background about a plane, a Matérn model error that may persist, a drift of each sensor, and
noise. What the user does state is kept. This module takes the scales of all the rest from the readings, the
mesh and the window, so that no unit matters, and ``assim.choose_errors`` chooses among them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ...assim.choose_errors import DRIFT, DRIFT_TIME, MEMORY, RATE, Hyperprior, choose_errors
from ...assim.likelihood import is_size
from ...assim.problem import NOISE
from ...assim.solve import JointState
from ...assim.tune import at_the_mean, first_guesses, rounded
from ...inputs.readings import Readings
from ...inputs.sensor_tables import AXES
from ...optim.space import Array
from ..discretisation import Discretisation
from .priors import AUTO, L2, ErrorScales, Matern, ModelError, SensorError, is_auto, lengths_of
from .problem import ErrorModel, Inversion, formulate

SCALES = "error_scales"

# The weight of a sensor that drives the model in the fit of the plane, beside 1 for a fitted sensor.
_DRIVER_WEIGHT = 100.0
_THIN = 8  # a body that is this many times longer than it is thick gets a length for each axis
# The choice is made from an excerpt of the readings, to bound its cost. It has at most so many sensors, and
# at least so many times.
_MOST_SENSORS = 48
_FEWEST_TIMES = 24
_WORK = 2e7  # entries of the filter's covariance in all stages together: a run takes some tenths of a second
_STAGE = 1e4  # entries that cost as much as a stage's calls from Python
_DEPTH = 6  # coordinates of the reduced model for each sensor
_SIZE_RANGE = 1e4  # the factor by which a size may differ from its first guess


@dataclass(frozen=True)
class DefaultErrors:
    """An error model whose open numbers are to be chosen.

    Attributes:
        errors: the user's, completed by parts in which every number is ``"auto"``.
        optional: the sizes of those parts, and the model error's memory. The choice may drop them.
    """

    model: Discretisation
    readings: Readings
    errors: ErrorModel
    optional: list[str]

    @classmethod
    def of(cls, model: Discretisation, readings: Readings, background: object, **stated: Any) -> Self:
        """Complete what a user has stated. The arguments are those of ``assimilate``."""
        spans = np.ptp(model.domain.corners, axis=0)
        length = (AUTO,) * len(spans) if spans.max() > _THIN * spans.min() else AUTO
        if background is None:
            mean = _plane(model, readings)
            background = L2(AUTO, mean) if model.control.cellwise else Matern(AUTO, length, mean)
        errors = ErrorModel.of(background, **stated)
        optional = []
        if errors.model_error is None:
            errors = replace(errors, model_error=ModelError(AUTO, length, AUTO))
            optional += [MEMORY, RATE]
        if errors.sensor_error is None:
            errors = replace(errors, sensor_error=SensorError(AUTO, AUTO))
            optional.append(DRIFT)
        if not (readings.have_sigmas or errors.scales):
            errors = replace(errors, noise="auto")
        return cls(model, readings, errors, optional)

    def choose(self, resume: object = None) -> tuple[dict[str, float], Array]:
        """Choose the open hyperparameters from the readings.

        Args:
            resume: a solver's state. If it holds the hyperparameters already, they are taken from it.

        Returns:
            The hyperparameters by the names of ``Analysis.chosen``, and a first guess of the model's unknown
            parameters in units of their priors, which may be empty.
        """
        if isinstance(resume, JointState) and f"{SCALES}.noise" in resume.chosen:
            return dict(resume.chosen), np.zeros(0)
        inversion = formulate(self.model, _excerpt(self.model, self.readings, self.errors), self.errors)
        scales = self.errors.scales
        choice = choose_errors(
            inversion.problem, _hyperpriors(inversion, self.readings), self.optional, not scales
        )
        values = dict(choice.values)
        noise = values.pop(NOISE, 1.0)
        if scales:
            scales = replace(scales, noise=scales.noise * noise)
        else:
            scales = ErrorScales(noise, float(choice.fits_parameters), choice.band_factor)
        return values | {f"{SCALES}.{name}": value for name, value in vars(scales).items()}, choice.parameters

    def stated(self, chosen: dict[str, float]) -> ErrorModel:
        """Return the error model with the chosen hyperparameters, and without the parts that were dropped."""
        errors = self.errors
        dropped = [name for name in self.optional if name not in chosen]
        model_error = errors.model_error
        if model_error and MEMORY in dropped:
            model_error = replace(model_error, correlation_time=None)
        return replace(
            errors,
            background=_filled(errors.background, "", chosen),
            model_error=None if RATE in dropped else _filled(model_error, "model_error.", chosen),
            sensor_error=None if DRIFT in dropped else _filled(errors.sensor_error, "sensor_error.", chosen),
            offsets=chosen.get("offsets.sigma", errors.offsets),
            noise="given",
            scales=ErrorScales(**{name: chosen[f"{SCALES}.{name}"] for name in vars(ErrorScales())}),
        )


def is_incomplete(readings: Readings, background: object, noise: str, scales: ErrorScales | None) -> bool:
    """Return whether a user has left the background or the noise unstated."""
    return background is None or not (readings.have_sigmas or scales or is_auto(noise))


def _filled(prior: Any, prefix: str, chosen: dict[str, float]) -> Any:
    """Return a prior with numbers in place of ``"auto"``."""
    numbers: dict[str, Any] = {
        name: chosen[prefix + name]
        for name, value in vars(prior).items()
        if name != "mean" and is_auto(value)
    }
    if isinstance(getattr(prior, "length", None), tuple):
        numbers["length"] = [chosen.get(prefix + name, each) for name, each in lengths_of(prior).items()]
    if names := getattr(prior, "auto", ()):
        numbers |= {
            "auto": (),
            "covariance": prior.covariance.having(**{name: chosen[prefix + name] for name in names}),
        }
    return replace(prior, **numbers)


def _first_of_each_sensor(model: Discretisation, readings: Readings) -> pd.DataFrame:
    """Return the first reading of each sensor that is fitted or drives the model, if it has a position."""
    table = readings.to_frame()
    table = table[(table["used"] | table["sensor"].isin(model.symbols.sensors)) & readings.of_the_state]
    table = table.dropna(subset=list(readings.sensors.columns))
    return table.sort_values("time", kind="stable").drop_duplicates("sensor")


def _points(model: Discretisation, table: pd.DataFrame) -> Array:
    return table.reindex(columns=list(AXES[: model.domain.dimension]), fill_value=0.0).to_numpy()


def _plane(model: Discretisation, readings: Readings) -> float | str:
    """Return the plane through the first readings by least squares, as a number or a formula.

    A mean that passed through each reading would take in that sensor's offset, and the sensor would then seem
    to be predicted well without it. The plane slopes only along the axes that the sensors cover, and has at
    most one coefficient for every two sensors.

    It keeps close to the sensors that drive the model. They are not fitted, so only the mean can tell the
    initial state what they read.
    """
    firsts = _first_of_each_sensor(model, readings)
    if firsts.empty:
        return 0.0
    points = _points(model, firsts)
    values = firsts["value"].to_numpy()
    axes = np.flatnonzero(np.ptp(points, axis=0) >= np.ptp(model.domain.corners, axis=0) / 2)
    weights = np.where(firsts["sensor"].isin(model.symbols.sensors), _DRIVER_WEIGHT, 1.0)
    digits = int(3 - np.floor(np.log10(values.std() or abs(values[0]) or 1.0)))
    level = float(np.round(np.average(values, weights=weights), digits))
    if not axes.size or len(values) < 2 * (len(axes) + 1) or not np.ptp(values):
        return level
    spans = np.ptp(points[:, axes], axis=0)
    centre = [
        float(np.round(np.average(points[:, axis], weights=weights), int(4 - np.log10(span))))
        for axis, span in zip(axes, spans, strict=True)
    ]
    roots = np.sqrt(weights)
    slopes = (
        np.linalg.lstsq(
            roots[:, None] * (points[:, axes] - centre) / spans, roots * (values - level), rcond=0.01
        )[0]
        / spans
    )
    terms = (
        f" + {slope:.4g} * ({AXES[axis]} - {at!r})"
        for slope, axis, at in zip(slopes, axes, centre, strict=True)
    )
    return f"{level!r}{''.join(terms)}".replace("+ -", "- ").replace("- -", "+ ")


def _excerpt(model: Discretisation, readings: Readings, errors: ErrorModel) -> Readings:
    """Return the fitted readings that the choice is made from: all, unless that would take too long.

    Then they are those of some sensors, drawn with a fixed seed, over a first stretch of the record.
    """
    frame = readings.frame
    kept = (frame["used"] & ~frame["sensor"].isin(model.symbols.sensors)).to_numpy()
    if not kept.any() or not model.times.contains(frame["time"]).all():
        return readings  # for ``formulate`` to refuse
    if any(
        isinstance(each, Mapping) for each in (errors.offsets, getattr(errors.sensor_error, "sigma", None))
    ):
        return readings.select(kept)  # a shorter excerpt might lack a sensor that those name
    names = np.random.default_rng(0).permutation(frame["sensor"][kept].unique())[:_MOST_SENSORS]
    kept = kept & frame["sensor"].isin(names).to_numpy()
    sites = len(np.unique(readings.sites.of_readings[kept]))
    states = 2 * min(_DEPTH * sites, model.dofs.total) + len(names)
    positions = model.times.position(frame["time"])
    moments = np.unique(positions[kept])
    stages = np.maximum(moments - moments[0], np.arange(len(moments)))
    count = max(np.count_nonzero(stages <= _WORK / (_STAGE + states**2)), _FEWEST_TIMES)
    return readings.select(kept & (positions <= moments[:count][-1]))


def _hyperpriors(inversion: Inversion, readings: Readings) -> dict[str, Hyperprior]:
    """Return a wide prior for each open number, about a guess from the problem's own scales."""
    model = inversion.model
    problem = inversion.problem
    frame = inversion.readings.frame
    at_prior_means = problem.fixing(problem.unknowns.values(problem.centre))
    departures = pd.Series(at_the_mean(at_prior_means).innovation)
    size = _rms(departures) or _rms(frame["value"]) or 1.0
    clock = np.unique(model.times.model_time(frame["time"]))
    window = float(clock[-1] - model.times.clock()[0]) or float(model.times.lengths.sum())
    interval = window / len(clock)
    order = np.argsort(problem.joint_model.dynamics.schedule.times, kind="stable")
    by_sensor = frame["sensor"].to_numpy()[order]
    second_differences = departures[order].groupby(by_sensor).diff().groupby(by_sensor).diff().dropna()
    # A second difference of independent errors has 1 + 4 + 1 times their variance.
    noise = max(
        _rms(second_differences) / np.sqrt(6) if len(second_differences) else size / 10, size / _SIZE_RANGE
    )

    points = _points(model, _first_of_each_sensor(model, readings))
    extents = np.ptp(model.domain.corners, axis=0)
    spans = np.ptp(points, axis=0) if len(points) else extents
    sensor_spans = dict(
        zip(
            (f"length_{axis}" for axis in AXES), np.where(spans > extents / 1e3, spans, extents), strict=False
        )
    )
    sensor_spans["length"] = np.linalg.norm(spans) or np.linalg.norm(extents)
    guesses = {  # each hyperprior's median and geometric standard deviation
        NOISE: (noise / frame["sigma"].median() / 2, 5),
        RATE: (size / np.sqrt(np.sqrt(interval * window)), 30),
        MEMORY: (interval, 10),
        DRIFT: (size / 3, 10),
        DRIFT_TIME: (window, 10),
    }
    own_units = [name for name in inversion.ranges if name.startswith("parameters.") and is_size(name)]
    if own_units:
        guesses |= {name: (guess, 30) for name, guess in first_guesses(at_prior_means, own_units).items()}
    priors = {}
    for name, (lower, upper) in inversion.ranges.items():
        kind = name.rpartition(".")[2]
        guess = (size, 30) if is_size(name) else (problem.control.hyperparameters[name], 10)
        if kind in sensor_spans:
            factor = 1 if name.startswith("length_") else 3  # one field hardly tells several lengths apart
            guess = (sensor_spans[kind] / 2, factor)
            # A graded mesh is finer near the sensors than on average.
            lower = min(lower, sensor_spans[kind] / 10)
        median, factor = guesses.get(name, guess)
        median = rounded(np.clip(median, lower, upper))
        priors[name] = Hyperprior(
            median, factor, lower or median / _SIZE_RANGE, min(upper, median * _SIZE_RANGE)
        )
    return priors


def _rms(values: pd.Series) -> float:
    return float(np.sqrt(np.mean(values**2)))

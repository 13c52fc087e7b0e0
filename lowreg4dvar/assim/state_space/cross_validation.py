"""Leave-one-sensor-out cross-validation on the reduced model, in two ways.

``leave_out`` gives each prediction with its variance, at one run of the filter for each group of sensors. A
sensor is left out by adding a huge variance V to its readings. The filter then passes over them, and V times
their entries of ``S⁻¹ d`` are the errors of the prediction. Here S is the readings' covariance and d their
innovation. Unknown parameters are fitted again without the sensor, in the linearised model: they are a few
further columns beside d.

``left_out_squares`` gives only sums of squares, for all sensors, and does not run the filter again. With
``μ = S⁻¹ d``, the errors e of sensor s solve ``(S⁻¹)_ss e = μ_s``. CG solves that for many sensors at once.
The matrix is nearly Toeplitz, so one of its columns gives a circulant preconditioner.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import irfft, rfft

from ...optim.cg import solve_block
from ...optim.space import Array, Space
from ..control import Control
from ..misfit import Misfit, weigh
from .gains import Settling
from .kalman import Smoother
from .reduction import Reduction

_HUGE = 1e10  # times the largest square among the innovations
_SETTLED = 1e-5  # a relative change of the filter's gains that shows in no score

# Sensors whose systems CG solves in one batch.
_AT_ONCE = 64
_ERROR = 1e-3  # of a solution in its own norm, relative to the root of its number of readings
_MOST_ITERATIONS = 300  # of CG, as a guard against a preconditioner that does not fit
_FLOOR = 1e-4  # of the circulant's eigenvalues, relative to its diagonal


@dataclass(frozen=True)
class LeftOut:
    """The prediction of each fitted reading without its sensor. Both arrays are NaN for the other readings.

    Attributes:
        errors: reading minus prediction.
        variances: of those errors, under the priors and the noise; NaN if they were not asked for.
    """

    errors: Array
    variances: Array


def groups_of(misfit: Misfit, most: int) -> list[Array]:
    """Return masks of the readings that are left out together: each sensor's, in at most so many groups."""
    assert misfit.sensors is not None
    sensors = np.unique(misfit.sensors[misfit.used])
    count = min(len(sensors), most)
    shuffled = sensors if count == len(sensors) else np.random.default_rng(0).permutation(sensors)
    return [misfit.used & np.isin(misfit.sensors, shuffled[first::count]) for first in range(count)]


def groups_apart(misfit: Misfit, places: Array, count: int) -> list[Array]:
    """Return masks of the readings for so many groups of sensors, each spread out over the others.

    A sensor's neighbours then stay while it is left out, so it is predicted nearly as if it were alone.

    Args:
        places: a row of coordinates for each sensor. NaN stands for the middle of the others.
    """
    assert misfit.sensors is not None
    sensors = np.unique(misfit.sensors[misfit.used])
    known = np.ma.masked_invalid(places[sensors])
    standard = ((known - known.mean(axis=0)) / known.std(axis=0)).filled(0.0)
    distances = np.full((count, len(sensors)), np.inf)  # from each group's nearest member
    sizes = np.zeros(count)
    groups = np.empty(len(sensors), dtype=int)
    for sensor in np.lexsort(standard.T):
        group = groups[sensor] = np.lexsort((sizes, -distances[:, sensor]))[0]
        sizes[group] += 1
        distances[group] = np.minimum(distances[group], np.linalg.norm(standard - standard[sensor], axis=1))
    return [misfit.used & np.isin(misfit.sensors, sensors[groups == group]) for group in np.unique(groups)]


def leave_out(
    reduction: Reduction,
    control: Control,
    misfit: Misfit,
    innovation: Array,
    groups: Sequence[Array],
    sensitivities: Array | None = None,
    with_variances: bool = True,
) -> LeftOut:
    """Run the reduced model's filter once without each group of readings.

    Args:
        innovation: the readings, less what the linearised model makes of the priors' means.
        sensitivities: a row for each parameter: the predictions' change with one sd of its prior.
    """
    columns = np.vstack([innovation, *(() if sensitivities is None else sensitivities)]) * misfit.used
    huge = _HUGE * max(np.max(columns**2), misfit.variance.max())
    errors = np.full(len(innovation), np.nan)
    variances = np.full(len(innovation), np.nan)
    for group in groups:
        reduced = reduction.model(
            control, replace(misfit, outlier_variance=misfit.outlier_variance + huge * group)
        )

        def predict() -> tuple[Array, Array]:
            smoother = reduced.smoother(Settling(_SETTLED), with_variances)  # noqa: B023
            sources = smoother.solve(columns)
            covariance = np.linalg.inv(np.eye(len(columns) - 1) + columns[1:] @ sources[1:].T)
            unexplained = huge * sources[:, group]  # noqa: B023
            fitted = covariance @ (columns[1:] @ sources[0])
            spread = np.sum(unexplained[1:] * (covariance @ unexplained[1:]), axis=0)
            own = smoother.variances()[group] if with_variances else np.nan  # noqa: B023
            return unexplained[0] - fitted @ unexplained[1:], own + spread

        errors[group], variances[group] = control.space.once(predict)
    return LeftOut(errors, variances + misfit.variance)


def left_out_squares(smoother: Smoother, misfit: Misfit, innovation: Array) -> tuple[Array, Array]:
    """Return, for each sensor, its left-out errors' squared norm in units of its noise, and their χ²."""
    assert misfit.sensors is not None
    multipliers = smoother.solve(innovation)
    fitted = np.unique(misfit.sensors[misfit.used])
    squares, chi_squares = np.zeros((2, misfit.sensors.max() + 1))
    for sensors in np.split(fitted, range(_AT_ONCE, len(fitted), _AT_ONCE)):
        errors = _errors(smoother, misfit, sensors, multipliers)
        squares[sensors] = np.sum(weigh(misfit.whitening, errors) ** 2, axis=1)
        chi_squares[sensors] = errors @ multipliers
    return squares, chi_squares


def _errors(smoother: Smoother, misfit: Misfit, sensors: Array, multipliers: Array) -> Array:
    """Return a row for each sensor, with the errors at its own readings and zero at the others."""
    assert misfit.sensors is not None and misfit.times is not None
    owners = np.where(misfit.used, misfit.sensors, -1)
    records = {}
    impulses = np.zeros((len(sensors), len(multipliers)))
    for impulse, sensor in zip(impulses, sensors, strict=True):
        own = np.flatnonzero(owners == sensor)
        records[sensor] = own = own[np.argsort(misfit.times[own])]
        impulse[own[len(own) // 2]] = 1
    columns = smoother.solve(impulses)
    spectra = {
        sensor: _circulant(column[records[sensor]]) for sensor, column in zip(sensors, columns, strict=True)
    }

    def sensors_of(batch: Array) -> Array:
        return owners[np.abs(batch).argmax(axis=1)]

    def operator(batch: Array) -> Array:
        return smoother.solve(batch) * (owners == sensors_of(batch)[:, None])

    def preconditioner(batch: Array) -> Array:
        result = np.zeros(batch.shape)
        for row in np.flatnonzero(batch.any(axis=1)):
            [sensor] = sensors_of(batch[None, row])
            own = records[sensor]
            result[row, own] = irfft(rfft(batch[row, own]) / spectra[sensor], len(own))
        return result

    goals = _ERROR * np.sqrt([len(records[sensor]) for sensor in sensors])
    right_sides = multipliers * (owners == sensors[:, None])
    return solve_block(operator, right_sides, preconditioner, Space(), goals, _MOST_ITERATIONS)[0]


def _circulant(column: Array) -> Array:
    """Return the eigenvalues of a positive circulant matrix whose middle column is near to this one."""
    middle = len(column) // 2
    taper = 1 - np.abs(np.arange(len(column)) - middle) / (middle + 1)
    return np.maximum(rfft(np.roll(column * taper, -middle)).real, _FLOOR * column[middle])

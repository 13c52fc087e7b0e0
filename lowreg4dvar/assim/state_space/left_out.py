"""Each sensor's readings, predicted from those of all the others, without running the filter again.

With ``μ = S⁻¹ d`` for the innovation d, the errors e of that prediction solve ``(S⁻¹)_ss e = μ_s``, in the
rows and columns of the sensor s. CG solves that for many sensors at once. The matrix is nearly Toeplitz, so
one of its columns gives a circulant preconditioner.
"""

import numpy as np
from scipy.fft import irfft, rfft

from ...optim.block_cg import solve_block
from ...optim.space import Array, Space
from ..misfit import Misfit, weigh
from .kalman import Smoother

_AT_ONCE = 64  # sensors
_ERROR = 1e-3  # of a solution in its own norm, relative to the root of its number of readings
_LIMIT = 300
_FLOOR = 1e-4  # of the circulant's eigenvalues, relative to its diagonal


def left_out(smoother: Smoother, misfit: Misfit, innovation: Array) -> tuple[Array, Array]:
    """Return, for each sensor, the squared norm of those errors in units of its noise, and their χ²."""
    assert misfit.sensors is not None
    pull = smoother.solve(innovation)
    fitted = np.unique(misfit.sensors[misfit.used])
    squares, chi_squares = np.zeros((2, misfit.sensors.max() + 1))
    for sensors in np.split(fitted, range(_AT_ONCE, len(fitted), _AT_ONCE)):
        errors = _errors(smoother, misfit, sensors, pull)
        squares[sensors] = np.sum(weigh(misfit.whitening, errors) ** 2, axis=1)
        chi_squares[sensors] = errors @ pull
    return squares, chi_squares


def _errors(smoother: Smoother, misfit: Misfit, sensors: Array, pull: Array) -> Array:
    """Return a row for each sensor, with the errors at its own readings and zero at the others."""
    assert misfit.sensors is not None and misfit.times is not None
    owners = np.where(misfit.used, misfit.sensors, -1)
    records = {}
    impulses = np.zeros((len(sensors), len(pull)))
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
    pulls = pull * (owners == sensors[:, None])
    return solve_block(operator, pulls, preconditioner, Space(), goals, _LIMIT)[0]


def _circulant(column: Array) -> Array:
    """Return the eigenvalues of a positive circulant matrix whose middle column is near to this one."""
    middle = len(column) // 2
    taper = 1 - np.abs(np.arange(len(column)) - middle) / (middle + 1)
    return np.maximum(rfft(np.roll(column * taper, -middle)).real, _FLOOR * column[middle])

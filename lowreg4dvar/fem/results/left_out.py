"""Leave-one-sensor-out predictions from the posterior, without any further solve.

For a Gaussian posterior, the prediction of one sensor by all the others follows from quantities that the
solve has already made. The hyperparameters are not fitted again, as they are in ``validate``.
"""

import numpy as np
import pandas as pd

from ...assim.solve import Solution
from ...assim.state_space.cross_validation import groups_apart, leave_out
from ...assim.state_space.posterior import StateSpaceLaplace
from ...optim.space import Array
from ...outputs.criteria import BAND
from ..inversion.problem import Inversion
from .baselines import Interpolation

# A run of the smoother costs more with more sensors, and a dense network misses a few of them less. So the
# runs times the sensors are limited, which leaves up to 16 sensors out one at a time.
_WORK = 16 * 16
_FEWEST_RUNS = 6


def left_out_readings(
    inversion: Inversion, solution: Solution, squares: Array, band_factor: float
) -> pd.DataFrame:
    """Return the fitted readings, each with what the other sensors say of it, or NaN if that is not known.

    The columns are ``fitted``, ``residual``, ``lower``, ``upper`` and ``interpolation``. Under an exact
    equation there is no prediction for each reading, and ``residual`` is only the sensor's RMS.

    Args:
        squares: for each sensor, the squared norm of its left-out errors in units of its noise. They serve
            under an exact equation.
    """
    readings = inversion.readings
    misfit = solution.problem.misfit
    used = misfit.used
    laplace = solution.laplace
    errors = np.full(len(used), np.nan)
    half_widths = np.full(len(used), np.nan)
    if isinstance(laplace, StateSpaceLaplace) and laplace.complete:
        innovation = laplace.point.innovation
        sensitivities = None
        if reduced := solution.reduced:
            sensitivities = reduced.sensitivities
            innovation = innovation + reduced.standard @ sensitivities
        problem = laplace.problem
        runs = max(_WORK // len(np.unique(readings.sensor_index[used])), _FEWEST_RUNS)
        groups = groups_apart(problem.misfit, readings.sensors.to_numpy(float), runs)
        found = leave_out(
            laplace.readings.reduction, problem.control, problem.misfit, innovation, groups, sensitivities
        )
        errors = found.errors
        half_widths = band_factor * BAND * np.sqrt(found.variances)
    elif misfit.correlation_time is None:
        sensors = readings.sensor_index[used]
        errors[used] = np.sqrt(squares[sensors] / np.bincount(sensors, misfit.precision[used])[sensors])

    interpolation = Interpolation(readings, used | inversion.driving, inversion.model.times)
    predicted = (readings.frame["value"] - errors).where(np.isfinite(half_widths))
    table = readings.frame.assign(
        fitted=predicted, residual=errors, lower=predicted - half_widths, upper=predicted + half_widths
    )
    table = table[used].reset_index(drop=True)
    interpolated = np.empty(len(table))
    for sensor, rows in table.groupby("sensor").indices.items():
        interpolated[rows] = interpolation.without(str(sensor), table["time"].iloc[rows])
    return table.assign(interpolation=interpolated)

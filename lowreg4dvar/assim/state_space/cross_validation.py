"""Each sensor's readings as the others predict them, with the variance of that prediction.

A sensor is left out by adding a huge variance V to its readings. The filter then passes over them, and V
times their entries of ``S⁻¹ d`` are the errors of the prediction. Unknown parameters are fitted again without
the sensor, in the linearised model: they are a few further columns beside d.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...optim.space import Array
from ..control import Control
from ..misfit import Misfit
from .reduction import Reduction

_HUGE = 1e10  # times the largest square among the innovations


@dataclass(frozen=True)
class LeftOut:
    """The prediction of each fitted reading without its sensor. Both arrays are NaN for the other readings.

    Attributes:
        errors: reading minus prediction.
        variances: that the priors and the noise give those errors; NaN if they were not asked for.
    """

    errors: Array
    variances: Array


def groups_of(misfit: Misfit, most: int) -> list[Array]:
    """Return masks of the readings that are left out together: one sensor's, or with many, every n-th's."""
    assert misfit.sensors is not None
    sensors = np.unique(misfit.sensors[misfit.used])
    count = min(len(sensors), most)
    shuffled = sensors if count == len(sensors) else np.random.default_rng(0).permutation(sensors)
    return [misfit.used & np.isin(misfit.sensors, shuffled[first::count]) for first in range(count)]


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
            smoother = reduced.smoother(smoothing=with_variances)  # noqa: B023
            sources = smoother.solve(columns)
            covariance = np.linalg.inv(np.eye(len(columns) - 1) + columns[1:] @ sources[1:].T)
            unexplained = huge * sources[:, group]  # noqa: B023
            fitted = covariance @ (columns[1:] @ sources[0])
            spread = np.sum(unexplained[1:] * (covariance @ unexplained[1:]), axis=0)
            own = smoother.variances()[group] if with_variances else np.nan  # noqa: B023
            return unexplained[0] - fitted @ unexplained[1:], own + spread

        errors[group], variances[group] = control.space.once(predict)
    return LeftOut(errors, variances + misfit.variance)

"""The Kalman filter and its extended form."""

from functools import partial

import numpy as np

from ...inputs.errors import InputError, require_above
from ...optim.space import Array, Operator
from ..covariance import Covariance
from .course import Course
from .estimate import Estimate
from .layout import Layout
from .stage import Callback, Stage
from .system import Observation, System, running


def kalman_filter(
    system: System, *, inflation: float = 1.0, callback: Callback = None, _course: Course | None = None
) -> Estimate:
    """The Kalman filter. Where a step or a reading is nonlinear, it is the extended filter.

    The covariance is dense and whole on every rank, so more than 4,000 unknowns are refused.

    Args:
        inflation: multiplies the forecast's standard deviations before each analysis.
        callback: gets a ``Stage`` after each level.
    """
    require_inflation(inflation)
    system._require_plain("kalman_filter")
    layout = system._layout
    layout.require_small("the Kalman filter", "Use ensemble_filter or four_d_var, which need none.")
    course = _course or Course(system)
    means, forecasts, sd = (course.tracks[name] for name in ("means", "forecasts", "sd"))
    mean = means[course.done - 1] if course.done else system.mean
    covariance = _dense(system.covariance, layout) if course.covariance is None else course.covariance
    model_error = 0.0 if system.model_error is None else _dense(system.model_error, layout)
    with running("The Kalman filter", "Check the model and its Jacobian, or use ensemble_filter."):
        for level in range(course.done, system.steps + 1):
            if level:
                step = system._linearise(mean, level - 1)
                mean = step.value
                covariance = _carried(covariance, step.tangent, layout)
                covariance += system._error_scale(level - 1) ** 2 * model_error
                system._finite(covariance, f"the covariance after step {level}")
            forecasts[level] = mean
            prior = covariance
            count = 0
            square = 0.0
            if observation := system._observations.get(level):
                prior = inflation**2 * covariance
                count = len(observation.values)
                mean, covariance, square = _analysis(mean, prior, observation, layout)
                system._finite(mean, f"the analysis at level {level}")
            means[level] = mean
            sd[level] = np.sqrt(np.maximum(covariance.diagonal()[layout.own], 0))
            course.covariance = covariance
            before, after = (partial(_variances, each, layout) for each in (prior, covariance))
            course.reached(
                Stage(level, count, square, forecast_variances=before, variances=after), callback=callback
            )
    return course.estimate()


def require_inflation(inflation: float) -> None:
    require_above("inflation", inflation)
    if inflation < 1:
        raise InputError(f"inflation is a factor of at least 1, such as 1.02, and not {inflation!r}.")


def _dense(covariance: Covariance, layout: Layout) -> Array:
    return layout.whole(covariance.apply(np.eye(layout.total)[:, layout.own]))


def _variances(covariance: Array, layout: Layout, read: Operator) -> Array:
    return read(read(covariance[:, layout.own]).T[:, layout.own]).diagonal()


def _carried(covariance: Array, tangent: Operator, layout: Layout) -> Array:
    """``M P Mᵀ``."""
    half = layout.whole(tangent(covariance[:, layout.own]))
    full = layout.whole(tangent(half.T[:, layout.own]))
    return (full + full.T) / 2


def _analysis(
    mean: Array, covariance: Array, observation: Observation, layout: Layout
) -> tuple[Array, Array, float]:
    """(2.7) and (2.10), with Joseph's form (2.9), which keeps its digits under precise readings."""
    read = observation.read.linearise(mean)
    own = layout.own
    noise = observation.sigma**2
    innovation = observation.values - read.value
    cross = read.tangent(covariance[:, own])  # P Hᵀ
    spread = read.tangent(cross.T[:, own]) + np.diag(noise)  # H P Hᵀ + R
    solved = np.linalg.solve(spread, np.column_stack([innovation, cross.T]))
    square = float(innovation @ solved[:, 0])
    gain = solved[:, 1:].T
    reduced = covariance - gain @ cross.T
    covariance = reduced - (read.tangent(reduced[:, own]) - gain * noise) @ gain.T
    return mean + gain[own] @ innovation, (covariance + covariance.T) / 2, square

"""The Kalman filter and its extended form.

At each level the filter makes a forecast of the mean and the covariance with the model, and then corrects
both with that level's readings. It is exact for a linear Gaussian system. The covariance is a dense matrix,
so the state must be small.
"""

from functools import partial

import numpy as np

from ...inputs.errors import InputError, require_above
from ...optim.space import Array, Operator
from ..covariance import Covariance
from .estimate import Estimate
from .layout import Layout
from .run_state import AnalysisStep, Callback, RunState
from .system import Observation, System, running


def kalman_filter(
    system: System, *, inflation: float = 1.0, callback: Callback = None, _run_state: RunState | None = None
) -> Estimate:
    """Run the Kalman filter. Where a step or a reading is nonlinear, it is the extended Kalman filter.

    The covariance is dense and whole on every rank, so more than 4,000 unknowns are refused.

    Args:
        system: the model, its readings and its errors.
        inflation: multiplies the forecast's standard deviations before each analysis.
        callback: gets an ``AnalysisStep`` after each level.

    Returns:
        The mean and the standard deviation at each level, given the readings up to that level.

    Examples:
        >>> from lowreg4dvar.assim import kalman_filter, numpy_system
        >>> constant = numpy_system([[1.0]], [[2.0], [4.0]], sigma=1.0, mean=[0.0], covariance=[[1.0]])
        >>> kalman_filter(constant).sd.round(3)
        array([[0.707],
               [0.577]])
    """
    require_inflation(inflation)
    system._require_plain("kalman_filter")
    layout = system._layout
    layout.require_small("the Kalman filter", "Use ensemble_filter or four_d_var, which need none.")
    run_state = _run_state or RunState(system)
    means, forecasts, sd = (run_state.tracks[name] for name in ("means", "forecasts", "sd"))
    mean = means[run_state.done - 1] if run_state.done else system.mean
    covariance = _dense(system.covariance, layout) if run_state.covariance is None else run_state.covariance
    model_error = 0.0 if system.model_error is None else _dense(system.model_error, layout)
    with running("The Kalman filter", "Check the model and its Jacobian, or use ensemble_filter."):
        for level in range(run_state.done, system.steps + 1):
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
            run_state.covariance = covariance
            before, after = (partial(_variances, each, layout) for each in (prior, covariance))
            run_state.reached(
                AnalysisStep(level, count, square, forecast_variances=before, variances=after),
                callback=callback,
            )
    return run_state.estimate()


def require_inflation(inflation: float) -> None:
    """Refuse an inflation factor that is not a number of at least 1."""
    require_above("inflation", inflation)
    if inflation < 1:
        raise InputError(f"inflation is a factor of at least 1, such as 1.02, and not {inflation!r}.")


def _dense(covariance: Covariance, layout: Layout) -> Array:
    return layout.whole(covariance.apply(np.eye(layout.total)[:, layout.own]))


def _variances(covariance: Array, layout: Layout, read: Operator) -> Array:
    return read(read(covariance[:, layout.own]).T[:, layout.own]).diagonal()


def _carried(covariance: Array, tangent: Operator, layout: Layout) -> Array:
    """Return the covariance after a step, ``M P Mᵀ``."""
    half = layout.whole(tangent(covariance[:, layout.own]))
    full = layout.whole(tangent(half.T[:, layout.own]))
    return (full + full.T) / 2


def _analysis(
    mean: Array, covariance: Array, observation: Observation, layout: Layout
) -> tuple[Array, Array, float]:
    """Return the mean and the covariance after a level's readings, and the innovations' χ².

    These are the thesis's (2.7) and (2.10), with Joseph's form (2.9), which keeps its digits under precise
    readings.
    """
    read = observation.read.linearise(mean)
    own = layout.own
    noise = observation.sigma**2
    innovation = observation.values - read.value
    cross = read.tangent(covariance[:, own])  # P Hᵀ
    innovation_covariance = read.tangent(cross.T[:, own]) + np.diag(noise)  # H P Hᵀ + R
    solved = np.linalg.solve(innovation_covariance, np.column_stack([innovation, cross.T]))
    square = float(innovation @ solved[:, 0])
    gain = solved[:, 1:].T
    reduced = covariance - gain @ cross.T
    covariance = reduced - (read.tangent(reduced[:, own]) - gain * noise) @ gain.T
    return mean + gain[own] @ innovation, (covariance + covariance.T) / 2, square

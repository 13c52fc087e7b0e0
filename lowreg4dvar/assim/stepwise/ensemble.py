"""The ensemble Kalman filter, in its stochastic and its square-root form.

An ensemble of states stands in for the Kalman filter's mean and covariance (Castro 2025, (2.16)). The model
moves each member, and the analysis moves them toward the readings along the ensemble's own anomalies.
"""

from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...inputs.errors import InputError, choose, require_above
from ...optim import Box
from ...optim.space import Array, Operator
from .estimate import Estimate
from .kalman import require_inflation
from .layout import as_numbers, require_count
from .localisation import taper, tapered_product
from .run_state import AnalysisStep, Callback, RunState
from .system import Observation, System, running


def ensemble_filter(
    system: System,
    members: int | ArrayLike,
    *,
    update: Literal["square-root", "stochastic"] = "square-root",
    inflation: float = 1.0,
    localisation: float | None = None,
    rotate: bool = False,
    bounds: Box | None = None,
    seed: int = 0,
    callback: Callback = None,
    _run_state: RunState | None = None,
) -> Estimate:
    """Estimate the state at every level by the ensemble Kalman filter.

    It needs no derivative, and forms no covariance of the state.

    Args:
        system: the model, its readings and its errors.
        members: how many to draw about the background; or the first ensemble itself, with a row for each.
        update: ``"stochastic"`` perturbs the readings, as in the thesis's (2.18). ``"square-root"``
            shrinks the anomalies by the symmetric root, and draws nothing.
        inflation: multiplies the forecast's anomalies before each analysis.
        localisation: the distance at which a reading's influence has tapered to zero.
        rotate: mix the members at random after each analysis, which keeps their mean and covariance.
            It stops a square-root filter's spread from gathering in one outlier.
        bounds: on this rank's entries of the state. After each analysis the members are projected onto
            them, which moves their mean where a bound is active.
        seed: of the random draws, which also depend on the number of ranks.
        callback: is called after each level, with that level's statistics.

    Returns:
        The means and standard deviations at every level, and the last ensemble.
    """
    update = choose("update", update, ["square-root", "stochastic"])
    require_inflation(inflation)
    require_count("seed", seed, 0)
    system._require_plain("ensemble_filter")
    if localisation is not None:
        require_above("localisation", localisation)
        if system._positions is None:
            raise InputError("localisation needs a system with positions. Give them, or leave it out.")
    require_bounds(system, bounds)
    run_state = _run_state or RunState(system)
    if run_state.members is None:
        run_state.generators = [
            np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[stream]))
            for stream in (0, 1 + system._layout.rank)
        ]
        run_state.members = _first_ensemble(system, members, run_state.generators[1])
    ensemble = run_state.members
    shared, own = run_state.generators
    means, forecasts, sd = (run_state.tracks[name] for name in ("means", "forecasts", "sd"))
    perturb = shared if update == "stochastic" else None
    with running("The ensemble filter", "Check the model, or lower the covariances or the inflation."):
        for level in range(run_state.done, system.steps + 1):
            if level:
                ensemble = system._advance(ensemble, level - 1)
                if system.model_error is not None:
                    errors = system.model_error.colour(own.standard_normal(ensemble.shape))
                    ensemble = ensemble + system._error_scale(level - 1) * errors
            forecasts[level] = ensemble.mean(axis=0)
            prior = ensemble
            count = 0
            square = 0.0
            if observation := system._observations.get(level):
                prior = forecasts[level] + inflation * _anomalies(ensemble)
                count = len(observation.values)
                predicted = system._finite(observation.read.apply(prior), f"a reading at level {level}")
                ensemble, square = _analysis(system, prior, predicted, observation, localisation, perturb)
                ensemble = _rotated(ensemble, shared) if rotate else ensemble
                ensemble = bounds.project(ensemble) if bounds else ensemble
            means[level] = ensemble.mean(axis=0)
            sd[level] = ensemble.std(axis=0, ddof=1)
            run_state.members = ensemble
            before, after = (partial(_variances, each) for each in (prior, ensemble))
            run_state.reached(
                AnalysisStep(level, count, square, forecast_variances=before, variances=after),
                callback=callback,
            )
    return run_state.estimate()


def require_bounds(system: System, bounds: Box | None) -> None:
    """Refuse bounds that do not fit the system's state."""
    size = system.mean.size
    if bounds is not None:
        system._layout.require(
            isinstance(bounds, Box) and {np.size(bounds.lower), np.size(bounds.upper)} <= {1, size},
            f"bounds must be a Box, with one number or {size} on each side.",
        )


def _analysis(
    system: System,
    ensemble: Array,
    predicted: Array,
    observation: Observation,
    radius: float | None,
    perturb: np.random.Generator | None,
) -> tuple[Array, float]:
    """Return the analysis ensemble, and the innovation's χ².

    Each member moves by ``P Hᵀ amounts``. Readings are in units of their sigma, so the innovation's
    covariance is ``S = H P Hᵀ + I``.
    """
    freedom = len(ensemble) - 1
    sensors = observation.positions
    seen = _anomalies(predicted) / observation.sigma
    innovation = (observation.values - predicted.mean(axis=0)) / observation.sigma
    if radius is None:
        _, singular, modes = np.linalg.svd(seen, full_matrices=False)
        spread = 1 + singular**2 / freedom  # the eigenvalues of S; P Hᵀ is zero beyond these modes
    else:
        variances, columns = np.linalg.eigh(taper(sensors, sensors, radius) * (seen.T @ seen) / freedom)
        spread = 1 + np.maximum(variances, 0)
        modes = columns.T

    def divided(block: Array, eigenvalues: Array) -> Array:
        return (block @ modes.T / eigenvalues) @ modes

    if perturb is None:
        amounts = divided(innovation, spread) - divided(seen, spread + np.sqrt(spread))
    else:
        amounts = divided(innovation + _anomalies(perturb.standard_normal(seen.shape)) - seen, spread)
    factors = amounts / freedom, seen.T, _anomalies(ensemble)
    if radius is None:
        moves = np.linalg.multi_dot(factors)
    else:
        moves = tapered_product(*factors, sensors, system._positions, radius)
    square = innovation @ innovation - (modes @ innovation) ** 2 @ (1 - 1 / spread)
    return ensemble + moves, float(square)


def _first_ensemble(system: System, members: int | ArrayLike, random: np.random.Generator) -> Array:
    size = system.mean.size
    if isinstance(members, int | float | np.number):
        require_count("members", members, 2)
        noise = random.standard_normal((int(members), size))
        return system.mean + _anomalies(system.covariance.colour(noise))
    block = as_numbers("members", members)
    system._layout.require(
        block.shape[1:] == (size,) and len(block) > 1 and np.isfinite(block).all(),
        f"members has the shape {block.shape}. Give a count, or two or more rows of {size} finite numbers.",
    )
    return block


def _variances(ensemble: Array, read: Operator) -> Array:
    return read(ensemble).var(axis=0, ddof=1)


def _anomalies(block: Array) -> Array:
    return block - block.mean(axis=0)


def _rotated(ensemble: Array, random: np.random.Generator) -> Array:
    """Return the members mixed by a uniformly random rotation that keeps their mean and covariance."""
    count = len(ensemble)
    basis = np.linalg.qr(np.ones((count, 1)), mode="complete")[0][:, 1:]
    rotation, triangle = np.linalg.qr(random.standard_normal((count - 1, count - 1)))
    mixing = basis @ (rotation * np.sign(triangle.diagonal())) @ basis.T
    return ensemble.mean(axis=0) + mixing @ _anomalies(ensemble)

"""Twin experiments: synthetic readings from a known truth, to see how well a method recovers it.

``sample_prior`` draws a truth, ``scatter_sensors`` places the sensors, and ``synthetic_readings`` runs the
model and adds the errors. ``Analysis.error`` then measures the distance from the truth.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from dolfinx import fem
from numpy.typing import ArrayLike

from ..assim import Covariance
from ..assim.control import Block
from ..assim.schedule import Schedule
from ..inputs.errors import InputError
from ..inputs.readings import Readings
from ..optim.space import Array
from .discretisation import Discretisation
from .inversion.blocks import SENSOR_ERROR, Blocks
from .inversion.dynamics import ParabolicDynamics
from .inversion.first_readings import is_first_readings
from .inversion.priors import Background, ModelError, SensorError, as_background, as_model_error
from .model import ParabolicModel
from .spatial.coefficients import Coefficient
from .spatial.points import evaluation

_MARGIN = 0.02  # of the bounding box on each side, so that no scattered sensor lies on a face of the box
_MOST_ROUNDS = 200  # of candidate points, which suffices for a mesh that fills about 1/800 of its box


def sample_prior(
    model: ParabolicModel, prior: Background | Covariance, count: int = 1, *, seed: int = 0
) -> list[fem.Function]:
    """Draw initial states from a background, to see what it assumes or to serve as a twin's truth.

    Args:
        model: gives the mesh and the space of the initial state.
        prior: a background such as ``Matern(...)``, with numbers for all hyperparameters.
        count: the number of draws.
        seed: of the random numbers. The draws also depend on the number of ranks.

    Returns:
        A DOLFINx function for each draw.
    """
    if count < 1:
        raise InputError(f"count must be 1 or more, not {count}.")
    if is_first_readings(as_background(prior).mean):
        raise InputError("a draw from the prior has no readings to take its mean from. Give another mean.")
    maker = Blocks(model.discretisation)
    block = maker.initial_state(as_background(prior))
    maker.require_numbers()
    random = np.random.default_rng([seed, model.mesh.comm.rank, 0])
    dofs = model.discretisation.control.dofs
    return [dofs.function(_draw(block, random), "sample") for _ in range(count)]


def synthetic_readings(
    model: ParabolicModel,
    truth: Coefficient,
    points: ArrayLike | Readings,
    times: Any = None,
    *,
    sigma: float,
    seed: int = 0,
    names: Sequence[str] | None = None,
    model_error: ModelError | None = None,
    sensor_error: SensorError | None = None,
) -> Readings:
    """Run the model from a true initial state, read it at every point and time, and add Gaussian noise.

    Pass a finer model than the one that will assimilate them, or the experiment flatters the method.

    Args:
        model: the model that stands for the real system.
        truth: the true initial state, as any coefficient.
        points: their coordinates; or, without ``times``, readings whose sensors and times are to be kept,
            such as those of sensors that move or average.
        times: at which every point is read.
        sigma: the standard deviation of the noise.
        seed: of the random numbers.
        names: of the sensors.
        model_error: draw such an error for each step. The draw depends on the number of ranks.
        sensor_error: draw such an error for each sensor, with one sigma for all.

    Examples:
        >>> import lowreg4dvar as lr
        >>> rod = lr.grid_mesh([0, 1], [20])
        >>> model = lr.ParabolicModel(rod, diffusivity=0.05, times=lr.TimeGrid(1.0, 10))
        >>> [truth] = lr.sample_prior(model, lr.Matern(sigma=1.0, length=0.5))
        >>> sensors = lr.scatter_sensors(model, 4)
        >>> len(lr.synthetic_readings(model, truth, sensors, [0.5, 1.0], sigma=0.01))
        8
    """
    if isinstance(points, Readings) != (times is None):
        raise InputError("give points and times, or else readings alone, whose sensors and times are kept.")
    if isinstance(points, Readings):
        schedule = schedule_like(model.discretisation, points)
        values = true_readings(model.discretisation, truth, schedule, seed, model_error, sensor_error)
        noise = sigma * np.random.default_rng(seed).standard_normal(len(values))
        frame = points.frame.assign(value=values + noise, sigma=float(sigma))
        return replace(points, frame=frame, source="the synthetic readings", notes=())
    schedule, shape = model.discretisation.schedule(points, times, names)
    schedule = schedule.of_sensors(schedule.sites)
    values = true_readings(model.discretisation, truth, schedule, seed, model_error, sensor_error)
    noise = sigma * np.random.default_rng(seed).standard_normal(shape)
    return Readings.from_arrays(points, times, values.reshape(shape) + noise, sigma, names)


def schedule_like(model: Discretisation, readings: Readings) -> Schedule:
    """Return the schedule of these readings, all of whose sensors must be in the mesh."""
    schedule, _ = model.schedule_of(readings.sites, model.positions(readings.frame["time"]), True)
    return schedule.of_sensors(readings.sensor_index)


def true_readings(
    model: Discretisation,
    truth: Coefficient,
    schedule: Schedule,
    seed: int,
    model_error: ModelError | None = None,
    sensor_error: SensorError | None = None,
) -> Array:
    """Return what a schedule would read of the truth, with a draw of each given error but without noise."""
    random = np.random.default_rng([seed, model.comm.rank, 1])
    maker = Blocks(model)
    stated = as_model_error(model_error)
    errors = maker.model_error(stated) if stated else None
    drift = None
    if sensor_error:
        sensors = pd.RangeIndex(schedule.sensors.max() + 1)
        drift = maker.sensor_errors(
            SENSOR_ERROR, sensor_error.sigma, sensor_error.correlation_time, schedule, sensors
        )
    maker.require_numbers()
    dynamics = ParabolicDynamics(model, schedule)
    forcing = dynamics.forcing({"forcing": errors.shaped(_draw(errors, random))}) if errors else None
    values = model.discrete.read(model.control.project(truth), schedule, forcing)
    return values + drift.link(dynamics).forward(_draw(drift, random)) if drift else values


def _draw(block: Block, random: np.random.Generator) -> Array:
    return block.mean + block.prior.colour(random.standard_normal(block.mean.size))


def scatter_sensors(model: ParabolicModel, count: int, *, seed: int = 0) -> np.ndarray:
    """Return positions for sensors, spread evenly through the mesh by a Halton sequence.

    Args:
        model: gives the mesh.
        count: the number of sensors.
        seed: scrambles the sequence.

    Returns:
        A row of coordinates for each sensor. They are the same on any number of ranks.
    """
    from scipy.stats.qmc import Halton

    low, high = model.discretisation.domain.corners
    sequence = Halton(len(low), seed=seed)
    points = np.empty((0, len(low)))
    for _ in range(_MOST_ROUNDS):
        candidates = low + (high - low) * (_MARGIN + (1 - 2 * _MARGIN) * sequence.random(4 * count + 100))
        points = np.vstack([points, candidates[evaluation(model.discretisation.dofs, candidates)[1]]])
        if len(points) >= count:
            return points[:count]
    raise InputError(
        "the mesh fills too little of its bounding box to scatter sensors in. Give their positions."
    )

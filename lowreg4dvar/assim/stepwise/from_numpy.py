"""A system from plain NumPy functions or matrices."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...inputs.errors import InputError
from ...optim.space import Array, Space, identity
from ..covariance import Covariance, DiagonalCovariance
from .function_maps import Given
from .layout import Layout, as_numbers
from .system import Observation, System


def numpy_system(
    step: Any,
    values: ArrayLike,
    sigma: ArrayLike,
    *,
    mean: ArrayLike,
    covariance: Covariance | ArrayLike,
    model_error: Covariance | ArrayLike | None = None,
    jacobian: Any = None,
    observe: Any = None,
    observe_jacobian: Any = None,
    positions: ArrayLike | None = None,
    sensors: ArrayLike | None = None,
    space: Space | None = None,
    vectorised: bool = False,
) -> System:
    """Describe your own model. A step's or a reading's matrix may be dense, sparse or a ``LinearOperator``.

    Args:
        step: a matrix, or a function of ``(state, level)`` that gives the state at the next level.
        values: the readings, as ``values[level, sensor]`` with NaN for gaps. The first row is at the
            start, and there is a step to each further one.
        sigma: the standard deviations of their independent errors, broadcast against ``values``.
        mean: the background of the first state.
        covariance: B, as a dense matrix or a ``Covariance``.
        model_error: Q, in the same forms: the covariance of the error that each step adds.
        jacobian: a function of ``(state, level)`` that gives the step's matrix of derivatives; or
            ``"differences"``, for a small state whose entries vary on a scale of 1 or of their own size.
            The ensemble filter and 3D-VAR need none.
        observe: from a state to a row of ``values``, in the forms of ``step``. By default, the state itself.
        observe_jacobian: as ``jacobian``. The ensemble filter needs none.
        positions: a point for each entry of the state, to localise with.
        sensors: a point for each column of ``values``; without ``observe``, the positions.
        space: ``Space(comm=comm)``, if each rank holds a part of the state. Then ``step`` maps this rank's
            part and does its own communication, and ``observe`` gives this rank's share of a sum.
        vectorised: whether the functions ``step`` and ``observe`` take many states at once, as the rows of a
            matrix, and return a row for each. An ensemble then needs one call for each level.
    """
    start = as_numbers("mean", mean)
    readings, errors = _readings(values, sigma)
    layout = Layout(start.size, space or Space())
    count = readings.shape[1]
    points = None if positions is None else _points("positions", positions, layout.size, layout)
    if observe is None:
        if count != layout.total:
            raise InputError(
                f"values has {count} columns, and the state {layout.total}. Say what is read: observe."
            )
        observe = sparse.eye_array(count, format="csr")[:, layout.own]
        sensors = layout.whole(points.T).T if sensors is None and points is not None else sensors
    sites = None if sensors is None else _points("sensors", sensors, count, layout)
    if getattr(points, "shape", ())[1:] != getattr(sites, "shape", ())[1:]:
        raise InputError("positions and sensors go together. Give both, with the same number of coordinates.")

    advance = Given(step, jacobian, ("step", "jacobian"), layout.size, layout, identity, vectorised).maps()
    names = "observe", "observe_jacobian"
    read = Given(observe, observe_jacobian, names, count, layout, layout.space.sum, vectorised).maps()
    observations = {
        level: Observation(
            read(level).only(kept),
            readings[level, kept],
            errors[level, kept],
            None if sites is None else sites[kept],
        )
        for level, kept in enumerate(~np.isnan(readings))
        if kept.any()
    }
    steps = [advance(level) for level in range(len(readings) - 1)]
    times = np.arange(len(readings))
    unchecked = System(start, DiagonalCovariance(1), None, times, layout, steps, observations, points)
    return unchecked.having(mean=start, covariance=covariance, model_error=model_error)


def _readings(values: ArrayLike, sigma: ArrayLike) -> tuple[Array, Array]:
    readings = as_numbers("values", values)
    errors = as_numbers("sigma", sigma)
    if readings.ndim != 2:
        raise InputError(
            f"values has the shape {readings.shape}. It needs a row for each level and a column for each "
            "sensor."
        )
    if np.isinf(readings).any() or np.isnan(readings).all():
        raise InputError("values needs at least one reading, and no infinite one. Mark a gap with NaN.")
    try:
        errors = np.broadcast_to(errors, readings.shape)
    except ValueError:
        raise InputError(
            f"sigma has the shape {errors.shape}, and values {readings.shape}. Give one number, one for "
            "each sensor, or one for each reading."
        ) from None
    if not (np.isnan(readings) | (np.isfinite(errors) & (errors > 0))).all():
        raise InputError("sigma must be a number above 0 for every reading.")
    return readings, errors


def _points(name: str, given: ArrayLike, count: int, layout: Layout) -> Array:
    points = as_numbers(name, given)
    points = points[:, None] if points.ndim == 1 else points
    layout.require(
        points.ndim == 2 and len(points) == count and 0 < points.shape[1] <= 3 and np.isfinite(points).all(),
        f"{name} has the shape {points.shape}. It needs {count} rows of one to three finite coordinates.",
    )
    return points

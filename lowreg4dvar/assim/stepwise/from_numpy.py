"""A system from plain NumPy functions or matrices.

This is the way to run the filters and the variational methods on a model of one's own. Each matrix or
function is checked and wrapped as a ``Map``, which has a tangent and an adjoint.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...inputs.errors import InputError
from ...optim.space import Array, Operator, Space, identity
from ..covariance import Covariance, DiagonalCovariance
from .layout import Layout, as_numbers
from .maps import Linearised, Map
from .system import Observation, System

_STEP = 6e-6  # the cube root of rounding, which suits central differences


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
    """Describe a model of your own and its readings, for ``kalman_filter`` and the other methods.

    A step's or a reading's matrix may be dense, sparse or a ``LinearOperator``.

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

    Examples:
        >>> from lowreg4dvar.assim import kalman_filter, numpy_system
        >>> constant = numpy_system([[1.0]], [[2.0], [4.0]], sigma=1.0, mean=[0.0], covariance=[[1.0]])
        >>> kalman_filter(constant).means.round(6)
        array([[1.],
               [2.]])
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

    advance = _GivenMap(
        step, jacobian, ("step", "jacobian"), layout.size, layout, identity, vectorised
    ).maps()
    names = "observe", "observe_jacobian"
    read = _GivenMap(observe, observe_jacobian, names, count, layout, layout.space.sum, vectorised).maps()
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


@dataclass(frozen=True)
class _GivenMap:
    """A user's matrix or function for the steps or for the readings, with its Jacobian.

    Attributes:
        names: of the two arguments.
        count: of the entries in a result.
        total: adds the ranks' shares, where the result is whole.
        vectorised: whether the function takes all rows of a block at once.
    """

    function: Any
    jacobian: Any
    names: tuple[str, str]
    count: int
    layout: Layout
    total: Operator
    vectorised: bool = False

    def maps(self) -> Callable[[int], Map]:
        """Check what was given, and return a function from a level to that level's ``Map``."""
        name, jacobian_name = self.names
        if not callable(self.function) or hasattr(self.function, "shape"):
            if self.jacobian is not None:
                raise InputError(f"{name} is a matrix, and so its own Jacobian. Leave out {jacobian_name}.")
            constant = self._linear(name, self.function)
            return lambda _: constant
        if isinstance(self.jacobian, str) and self.jacobian == "differences":
            if self.layout.parted:
                raise InputError(f"differences need the whole state on one rank. Give {jacobian_name}.")
        elif not (self.jacobian is None or callable(self.jacobian)):
            raise InputError(f"{jacobian_name} must be a function of (state, level), or 'differences'.")
        return self._at

    def _at(self, level: int) -> Map:
        def apply(block: Array) -> Array:
            if self.vectorised:
                results = list(np.array(self.function(block.copy(), level), dtype=float, ndmin=2))
                self.layout.require(
                    len(results) == len(block), f"{self.names[0]} must return a row for each of its states."
                )
            else:
                results = [np.array(self.function(row.copy(), level), dtype=float, ndmin=1) for row in block]
            wrong = [result.shape for result in results if result.shape != (self.count,)]
            self.layout.require(
                not wrong,
                f"{self.names[0]} must return a vector of {self.count} numbers, and gave the shape "
                f"{wrong[0] if wrong else None}.",
            )
            return self.total(np.array(results))

        def linearise(state: Array) -> Linearised:
            @cache
            def slope() -> Linearised:
                return self._linear(self.names[1], self._jacobian(apply, state, level)).linearise(state)

            return Linearised(
                apply(state[None])[0],
                lambda block: slope().tangent(block),
                lambda block: slope().adjoint(block),
            )

        return Map(apply, linearise)

    def _jacobian(self, apply: Operator, state: Array, level: int) -> Any:
        if self.jacobian is None:
            raise InputError(
                f"this method needs the derivative of {self.names[0]}. Give {self.names[1]} as a function "
                "or as 'differences', or use ensemble_filter."
            )
        if callable(self.jacobian):
            return self.jacobian(state.copy(), level)
        lengths = _STEP * np.maximum(np.abs(state), 1)
        return (apply(state + np.diag(lengths)) - apply(state - np.diag(lengths))).T / (2 * lengths)

    def _linear(self, name: str, matrix: Any) -> Map:
        if not (sparse.issparse(matrix) or hasattr(matrix, "rmatvec")):
            matrix = as_numbers(name, matrix)
        shape = self.count, self.layout.size
        self.layout.require(
            matrix.shape == shape, f"{name} must be a matrix of the shape {shape}, not {matrix.shape}."
        )
        return Map.of_matrix(matrix, self.total)

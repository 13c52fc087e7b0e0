"""The one description of a stepwise model, its readings and its errors, which all methods take.

A ``System`` is a state-space model: a prior for the first state, a map for each step, and the readings at
each level. Its members that start with ``_`` are shared by the methods of this folder, and are not for users.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...inputs.errors import InputError, require_choice
from ...optim.space import Array, Space, identity
from ..budget import Budget
from ..covariance import Covariance
from ..model import UNBOUNDED, BreakdownError
from ..problem import Problem
from .given_covariances import as_covariance
from .layout import Layout, as_numbers
from .maps import Linearised, Map


@dataclass(frozen=True)
class Observation:
    """The readings at one level, whole on every rank: ``values = read(state) + sigma · noise``."""

    read: Map
    values: Array
    sigma: Array
    positions: Array | None = None


@dataclass(frozen=True, eq=False, repr=False)
class System:
    """A state-space model with its readings, which the filters and the variational methods take.

    The states are ``x[k + 1] = M_k(x[k]) + η_k``, and the readings ``y[k] = H_k(x[k]) + ε_k``. The index k is
    the time *level*, M the model's step, η its error, H the observation operator and ε the readings' noise.

    Make one with ``numpy_system``, ``lowreg4dvar.parabolic_system`` or ``seir.compartment_system``.

    Attributes:
        mean: the background of x[0], as this rank's vector.
        covariance: B, of that background's error.
        model_error: Q, of each step's η; None for a perfect model.
        times: the time of each level.
        notes: what was left out or settled in making it.
    """

    mean: Array
    covariance: Covariance
    model_error: Covariance | None
    times: Any
    _layout: Layout
    _steps: Sequence[Map]
    _observations: Mapping[int, Observation]
    _positions: Array | None = None
    _decode: Callable[[Array], Any] = identity
    _budget: Budget | None = None
    notes: tuple[str, ...] = ()

    @property
    def steps(self) -> int:
        """The number of time steps, which is the index of the last time level."""
        return len(self._steps)

    @property
    def space(self) -> Space:
        """The states' inner product, with the communicator if ranks share them."""
        return self._layout.space

    def having(self, **changes: Any) -> Self:
        """Return a copy of the system with another prior or model error.

        Args:
            changes: any of ``mean``, ``covariance`` and ``model_error``, in the forms that ``numpy_system``
                takes.
        """
        layout = self._layout
        for name, value in changes.items():
            require_choice("what is changed", name, ["mean", "covariance", "model_error"])
            if name == "mean":
                changes[name] = mean = as_numbers(name, value)
                layout.require(
                    mean.shape == (layout.size,) and np.isfinite(mean).all(),
                    f"mean must be a vector of {layout.size} finite numbers. It has the shape {mean.shape}.",
                )
            elif value is not None or name == "covariance":
                changes[name] = as_covariance(name, value, layout)
        return replace(self, **changes)

    def decode(self, state: Array) -> Any:
        """Return a state vector in the model's own terms: a DOLFINx function, a series, or the vector itself.

        Args:
            state: this rank's entries of a state, such as a row of ``Estimate.means``.
        """
        return self._decode(state)

    def _error_scale(self, step: int) -> float:
        """Return the factor on the standard deviation of this step's error, for steps of unequal length."""
        return 1.0

    def _require_plain(self, method: str) -> None:
        """Refuse a method that goes level by level, if the system has what only a window can estimate."""

    def _as_problem(self) -> Problem | None:
        """Return the problem with blocks that 4D-VAR is to solve, if the system has one."""
        return None

    def _advance(self, states: Array, step: int) -> Array:
        return self._finite(self._steps[step].apply(states), f"the state after step {step + 1}")

    def _linearise(self, state: Array, step: int) -> Linearised:
        linearised = self._steps[step].linearise(state)
        self._finite(linearised.value, f"the state after step {step + 1}")
        return linearised

    def _finite(self, values: Array, name: str) -> Array:
        if not self._layout.everywhere(np.abs(values).max(initial=0.0) < UNBOUNDED):
            raise BreakdownError(f"{name} is not finite")
        return values

    @property
    def _readings(self) -> int:
        return sum(len(observation.values) for observation in self._observations.values())

    def __repr__(self) -> str:
        return f"System({self._layout.total:,} unknowns, {self.steps:,} steps, {self._readings:,} readings)"


@contextmanager
def running(method: str, remedy: str) -> Iterator[None]:
    """Turn overflow in a run into one error."""
    try:
        with np.errstate(all="ignore"):
            yield
    except BreakdownError as error:
        raise InputError(f"{method} broke down: {str(error).rstrip('.')}. {remedy}") from None

"""The interface between the descent loop and a solver.

Solvers differ only in their quadratic model of the Lagrangian, and in what they learn from a step. The loop,
the line search and the constraints are common to all.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .problem import Lagrangian
from .result import State
from .space import Array, Space


class LocalModel(Protocol):
    """A solver's quadratic model at one point.

    Attributes:
        active: the ε-active entries of the box, which ``solve`` leaves out.
        sides: −1 and 1 where ``step`` last chose a lower and an upper bound; None if it chooses none.
        inner: the iterations that ``solve`` has taken so far.
        confined: its steps stay within a trust region.
    """

    stationarity: float
    stationary: bool
    active: Array | None
    sides: Array | None
    inner: int
    confined: bool

    def solve(self, derivative: Array) -> Array:
        """Apply the model's inverse Hessian: derivative → vector."""

    def step(self, derivative: Array) -> Array:
        """Return the direction in which to go, if the Lagrangian has this derivative."""

    def fall_back(self) -> bool:
        """Turn to a safer model after a step that has failed. Return whether there is one."""


@dataclass(frozen=True)
class AcceptedStep:
    """One iteration, from which a solver learns.

    Attributes:
        origin: where it began, with the multiplier for which the ``direction`` was found.
        end: where the line search ended, at ``length`` times the direction.
        whole: the objective's value after the whole step, with its second-order correction.
    """

    model: LocalModel
    origin: Lagrangian
    direction: Array
    end: Lagrangian
    length: float
    whole: float


def projected_step(model: LocalModel, space: Space, derivative: Array) -> Array:
    """Return the model's step on the free entries, and steepest descent on the active ones (5.22)."""
    direction = -model.solve(derivative)
    if model.active is None:
        return direction
    return direction - model.active * np.copysign(space.riesz(model.active * derivative), derivative)


class Solver(Protocol):
    """A solver's settings. Whatever changes during a solve is in the ``State``.

    Its two methods are for ``minimise`` alone, and start with an underscore to stay out of the public API.
    """

    @property
    def max_iterations(self) -> int: ...

    def _model(self, point: Lagrangian, state: State) -> LocalModel:
        """Return the quadratic model at a point."""

    def _learn(self, state: State, step: AcceptedStep) -> State:
        """Return the state with what this step has shown."""

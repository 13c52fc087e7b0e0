"""The part in which solvers differ: their picture of the Lagrangian's curvature."""

from typing import Protocol

from .problem import Lagrangian
from .result import State
from .space import Array


class LocalModel(Protocol):
    """A solver's quadratic model at one point.

    Attributes:
        active: the ε-active entries of the box, which ``solve`` leaves out.
        inner: the iterations that ``solve`` has taken so far.
    """

    stationarity: float
    stationary: bool
    active: Array | None
    inner: int

    def solve(self, derivative: Array) -> Array:
        """Apply the model's inverse Hessian: derivative → vector."""


class Solver(Protocol):
    """Settings only: whatever changes during a solve is in the ``State``."""

    @property
    def max_iterations(self) -> int: ...

    def model(self, point: Lagrangian, state: State) -> LocalModel: ...

    def learn(self, state: State, old: Lagrangian, new: Lagrangian) -> State:
        """Take in the step from ``old`` to ``new``."""

"""The projected BFGS direction of the thesis (§5.2.4), with full or limited memory.

BFGS builds an inverse Hessian from *secant pairs*: each step, with the change of the derivative over it. In a
box the pairs are restricted to the entries that are now free, so the model is rebuilt from them
at every iterate.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from .problem import Lagrangian, reduced
from .result import State
from .solver import AcceptedStep, projected_step
from .space import Array

_CONVEX = 1e-10  # a pair is used if its product is this share of its terms' sizes, and so not mere rounding


@dataclass(frozen=True)
class BFGS:
    """The projected BFGS quasi-Newton method, as a solver for ``minimise``.

    It needs first derivatives only, and its first inverse Hessian is the space's Riesz map. Within a ``Box``
    it takes BFGS steps on the entries that are away from their bounds, and steepest descent on the others.
    These are the thesis's (5.21) and (5.22).

    Attributes:
        tolerance: it stops when the norm of the projected gradient, ``‖x − P(x − ∇J)‖``, falls to this. P is
            the projection on the box.
        max_iterations: after so many it stops, and the result says that it did not converge.
        memory: the number of steps that it remembers, as in L-BFGS. None keeps all, as the thesis does.
    """

    tolerance: float = 1e-8
    max_iterations: int = 500
    memory: int | None = None

    def __post_init__(self) -> None:
        if self.memory is not None and self.memory < 1:
            raise ValueError(f"memory is None or at least 1, not {self.memory}.")

    def _model(self, point: Lagrangian, state: State) -> "_SecantModel":
        return _SecantModel(self, point, state)

    def _learn(self, state: State, step: AcceptedStep) -> State:
        secant = step.end.x - step.origin.x, step.end.derivative - step.origin.derivative
        secants = (*state.secants, secant)
        return replace(state, secants=secants[-self.memory :] if self.memory else secants)


class _SecantModel:
    """The recursion (5.21) over the remembered pairs, unrolled into two triangular solves."""

    sides: Array | None = None
    confined = False

    def __init__(self, solver: BFGS, point: Lagrangian, state: State) -> None:
        space = point.problem.space
        box = point.problem.box
        self._space = space
        gradient = reduced(space.riesz, point.active())(point.derivative)
        self.stationarity = space.norm(point.x - box.project(point.x - gradient) if box else gradient)
        self.stationary = self.stationarity <= solver.tolerance
        self.active = point.active(self.stationarity)
        self.inner = 0
        self._riesz = reduced(space.riesz, self.active)

        pairs: Array = np.array(state.secants).reshape(len(state.secants), 2, point.x.size)
        if self.active is not None:
            pairs = pairs * ~self.active
        products = space.pair(pairs[:, 0], pairs[:, 1])
        convex = np.diag(products) > _CONVEX * space.sum(np.abs(pairs[:, 0] * pairs[:, 1]).sum(axis=1))
        self._steps = pairs[convex, 0]
        self._changes = pairs[convex, 1]
        self._products = products[np.ix_(convex, convex)]
        if convex.any():
            change = self._changes[-1]
            self._scale = self._products[-1, -1] / space.pair(change, self._riesz(change))
        else:
            self._scale = 1 / max(space.norm(gradient), 1.0)

    def step(self, derivative: Array) -> Array:
        return projected_step(self, self._space, derivative)

    def fall_back(self) -> bool:
        return False

    def solve(self, derivative: Array) -> Array:
        if not len(self._steps):
            return self._scale * self._riesz(derivative)
        pair = self._space.pair
        products = self._products
        backward = solve_triangular(products, pair(self._steps, derivative), check_finite=False)
        vector = self._scale * self._riesz(derivative - backward @ self._changes)
        missing = np.diag(products) * backward - pair(self._changes, vector)
        return vector + solve_triangular(products, missing, trans="T", check_finite=False) @ self._steps

"""Weak-constraint 4D-VAR with every state as an unknown.

It has the same minimiser as the forcing form, whose unknowns are the first state and each step's error. It
suits a chaotic model, in which a small change of an early error would change all later states greatly.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...optim import Evaluation
from ...optim.space import Array, Operator
from ..cost import FourDVar
from ..model import BreakdownError
from .span import Span, SpanTrajectory


@dataclass(frozen=True)
class StateForm:
    """The forcing form's J, as a function of the states: ``η_k = x[k + 1] − M_k(x[k])``.

    Each step starts from a state of its own, so an iterate's errors do not grow along the window. With L
    the derivative of (x[0], η) by the states, and P the forcing form's preconditioner, its own is
    ``L⁻¹ P L⁻ᵀ``.
    """

    window: Span
    forcing: FourDVar

    def __call__(self, states: Array) -> "StateFormAt":
        return StateFormAt(self.window, self.forcing, states)


class StateFormAt(Evaluation):
    """The state form's cost at one vector of states, with its derivatives."""

    def __init__(self, window: Span, forcing: FourDVar, x: Array) -> None:
        self._window = window
        self._forcing = forcing
        self.quadratic = window.linear
        states = list(window.split(x)[:, 0])
        try:
            steps = list(map(window.system._linearise, states, window.steps))
            self.linearisation = SpanTrajectory(window, states, steps)
        except BreakdownError as error:
            self.value = np.inf
            self.breakdown = str(error)
            return
        errors = [after - step.value for after, step in zip(states[1:], steps, strict=True)]
        self._errors = np.concatenate([states[0], *errors]) - forcing.mean
        self._residual = self.linearisation.predicted - forcing.values
        self._weighted = forcing.covariance.solve(self._errors)
        misfit = forcing.space.once(lambda: forcing.precision @ self._residual**2)
        self.value = float(misfit + forcing.space.pair(self._weighted, self._errors)) / 2

    @cached_property
    def derivative(self) -> Array:
        return self._adjoint(self._residual, self._weighted)

    def hessian(self, direction: Array) -> Array:
        """Multiply a direction by the Gauss-Newton Hessian."""
        self._forcing.preconditioner.count_action()
        readings, errors = self._tangent(direction)
        return self._adjoint(readings, self._forcing.covariance.solve(errors))

    def preconditioner(self, curvature: Array | None) -> Operator:
        window = self._window
        path = self.linearisation
        inner = self._forcing.preconditioner.at(path, None)

        def apply(derivative: Array) -> Array:
            dual = window.join(path.backward(dict(enumerate(window.split(derivative)))), derivative)
            return window.join(path.forward(window.split(inner(dual))), derivative)

        return apply

    def second_order_correction(self, move: Array, there: Evaluation) -> Array | None:
        """Return the source of the second-order correction to a step that ended ``there``.

        Under a small model error the cost is a narrow, curved valley about the model's trajectories, which a
        straight step leaves.
        """
        if self.quadratic or not isinstance(there, StateFormAt):
            return None
        readings, errors = self._tangent(move)
        weighted = self._forcing.covariance.solve(there._errors - self._errors - errors)
        return self._adjoint(there._residual - self._residual - readings, weighted)

    def _tangent(self, direction: Array) -> tuple[Array, Array]:
        """The changes of the readings, and of (x[0], η)."""
        path = self.linearisation
        changes = self._window.split(direction)
        errors = [changes[index + 1] - step.tangent(changes[index]) for index, step in enumerate(path.steps)]
        return path.read(changes)[0], self._window.join([changes[0], *errors], direction)

    def _adjoint(self, residual: Array, weighted: Array) -> Array:
        path = self.linearisation
        duals = self._window.split(weighted)
        sources = path.sources(self._forcing.precision * residual)
        parts = [dual + sources.get(index, 0.0) for index, dual in enumerate(duals)]
        for index, step in enumerate(path.steps):
            parts[index] -= step.adjoint(duals[index + 1])
        return self._window.join(parts, weighted)

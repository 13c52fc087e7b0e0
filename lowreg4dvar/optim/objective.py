"""What a solver asks of the function that it minimises."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .space import Array, Operator

if TYPE_CHECKING:
    from .trust_region import TrustRegion


class Evaluation(ABC):
    """An objective at one point. It keeps what the derivatives share, such as a trajectory.

    Attributes:
        value: infinite where the objective does not exist; a line search then backs off.
        quadratic: the Hessian is the same everywhere, so one exact Newton step suffices.
    """

    value: float
    quadratic: bool = False

    @property
    @abstractmethod
    def derivative(self) -> Array:
        """The derivative, in the dual space."""

    def hessian(self, direction: Array) -> Array:
        """The second derivative: vector → derivative."""
        raise NotImplementedError("This objective has no Hessian: give it one, or use solver=BFGS().")

    def gauss_newton(self, direction: Array) -> Array:
        """A positive stand-in for the Hessian, for use far from the minimiser."""
        return self.hessian(direction)

    def stand_in(self) -> Operator | None:
        """An operator within a few percent of the Hessian that costs far less, if there is one.

        It serves while a ball is active, when each step holds only roughly in any case.
        """
        return None

    def preconditioner(self, curvature: Array | None) -> Operator | None:
        """An approximate inverse of ``hessian + Qᵀ diag(curvature) Q``, or None for the Riesz map.

        ``curvature`` comes from an active ball, and ``Q`` is that ball's quadrature.
        """
        return None

    def restricted(
        self, curvature: Array | None, held: Array, barrier: Array | None = None, stationarity: float = 0.0
    ) -> Operator | None:
        """The same for the rows and columns that are not ``held``; its values are zero on the others.

        With it Newton's method minimises each step's model within a box, which a field needs. Without it
        the step is projected, which serves for a few parameters.

        Args:
            barrier: a diagonal to add to the Hessian.
            stationarity: add the ``damping`` that goes with this.
        """
        return None

    def trust_region(self, gradient: Array) -> "TrustRegion | None":
        """Return the damped models among which Newton's method chooses its own; by default there are none.

        Args:
            gradient: the Lagrangian's derivative under the undamped preconditioner.
        """
        return None

    def damping(self, stationarity: float) -> tuple[Operator, Operator] | None:
        """A term to add to the Hessian this far from a minimiser, and a preconditioner for the sum.

        It keeps steps where the quadratic model holds (Levenberg and Marquardt), and must vanish with
        the stationarity. It is not asked for while a ball is active, nor beside a ``trust_region``.
        """
        return None

    def bend(self, move: Array, there: "Evaluation") -> Array | None:
        """For a sum of squares, ``F′ᵀ (F(x + move) − F(x) − F′ move)``, given the evaluation ``there``.

        With it the line search follows a curved valley, where straight steps would have to be tiny.
        """
        return None


type Objective = Callable[[Array], Evaluation]


@dataclass(frozen=True)
class Functional:
    """An objective made of plain functions: ``value(x)``, ``derivative(x)``, ``hessian(x, direction)``.

    Attributes:
        gauss_newton: a positive stand-in for ``hessian``, for use far from the minimiser.
        preconditioner: an approximate inverse of the Hessian: derivative → vector.
    """

    value: Callable[[Array], float]
    derivative: Operator
    hessian: Callable[[Array, Array], Array] | None = None
    gauss_newton: Callable[[Array, Array], Array] | None = None
    preconditioner: Operator | None = None

    def __call__(self, x: Array) -> Evaluation:
        return _FunctionalAt(self, x)


class _FunctionalAt(Evaluation):
    def __init__(self, functional: Functional, x: Array) -> None:
        self._functional, self._x = functional, x
        self.value = float(functional.value(x))

    @cached_property
    def derivative(self) -> Array:
        return np.asarray(self._functional.derivative(self._x), dtype=float)

    def hessian(self, direction: Array) -> Array:
        action = self._functional.hessian or self._functional.gauss_newton
        return action(self._x, direction) if action else super().hessian(direction)

    def gauss_newton(self, direction: Array) -> Array:
        action = self._functional.gauss_newton
        return action(self._x, direction) if action else self.hessian(direction)

    def preconditioner(self, curvature: Array | None) -> Operator | None:
        return self._functional.preconditioner

"""What a solver asks of the function that it minimises.

An *objective* maps a vector to an ``Evaluation``. That is an object and not a number, because a value and its
derivatives share costly work, such as a run of the model. The derivatives are computed when they are asked
for.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import TYPE_CHECKING, Any

import numpy as np

from .space import Array, Operator

if TYPE_CHECKING:
    from .trust_region import TrustRegion


# The two names of each method that was first released under the second.
_SYNONYMS = (("approximate_hessian", "stand_in"), ("second_order_correction", "bend"))


class Evaluation(ABC):
    """An objective J at one point x, with its derivatives there.

    An objective for ``minimise`` is any function from x to such an object. A subclass sets ``value`` and
    implements ``derivative``, and ``Newton`` also needs ``hessian``. The other methods only speed the solve
    up. The object keeps what its derivatives share, such as a model's trajectory.

    Attributes:
        value: J(x). It is infinite where J does not exist, and the line search then shortens its step.
        quadratic: whether the Hessian is the same everywhere, so that one exact Newton step suffices.
    """

    value: float
    quadratic: bool = False

    @property
    @abstractmethod
    def derivative(self) -> Array:
        """The partial derivatives of J in this rank's entries of x. ``Space.riesz`` makes them a gradient."""

    def hessian(self, direction: Array) -> Array:
        """Return the product of J's Hessian with ``direction``, a vector of the shape of x."""
        raise NotImplementedError("This objective has no Hessian: give it one, or use solver=BFGS().")

    def gauss_newton(self, direction: Array) -> Array:
        """Return the product of a positive definite approximation of the Hessian with ``direction``.

        Newton's method takes it far from the minimiser, and where the exact Hessian is indefinite. For least
        squares it is the Gauss-Newton Hessian. By default it is ``hessian`` itself.
        """
        return self.hessian(direction)

    def approximate_hessian(self) -> Operator | None:
        """Return a far cheaper product that is within a few percent of the Hessian's; by default None.

        Conjugate gradients use it while an L^β constraint or bounds are active, because Newton's quadratic
        model is then inexact anyway. Its other name is ``stand_in``, and a subclass may define either.
        """
        return None

    def preconditioner(self, curvature: Array | None) -> Operator | None:
        """Return a function that multiplies by an approximate inverse of the Hessian.

        Args:
            curvature: None; or while a ``NormBall`` is active, its second derivative at each quadrature
                point, times the point's weight and the multiplier. The matrix to invert is then
                ``hessian + Qᵀ diag(curvature) Q``, where Q is the ball's ``quadrature.values``.

        Returns:
            The preconditioner; or by default None, for which the solver takes the space's Riesz map.
        """
        return None

    def restricted(
        self, curvature: Array | None, held: Array, barrier: Array | None = None, stationarity: float = 0.0
    ) -> Operator | None:
        """Return a preconditioner for the Hessian on the free variables, with zeros on the active set.

        With one, Newton's method minimises each step's quadratic model within the ``Box``, as a field needs.
        With the default, None, the step is projected on the box, which serves for a few parameters.

        Args:
            curvature: what an active ``NormBall`` adds to the Hessian, as for ``preconditioner``; or None.
            held: a mask of the active set, which is the entries that stay on their bounds.
            barrier: a diagonal that the interior-point method adds to the Hessian, or None.
            stationarity: the Hessian also holds the ``damping`` for this distance from a minimiser.
        """
        return None

    def trust_region(self, gradient: Array, stationarity: float) -> "TrustRegion | None":
        """Return the damped quadratic models with which Newton's method keeps its steps in a trust region.

        Args:
            gradient: the Lagrangian's derivative, times the undamped preconditioner.
            stationarity: the solver's measure of the distance to a minimiser.

        Returns:
            An ``optim.trust_region.TrustRegion``; or by default None, and only the line search limits a step.
        """
        return None

    def cheap_model(self, weight: float, centre: Array) -> "Objective | None":
        """Return a cheap quadratic model of J, on which the solver first seeks a ball's multiplier.

        Args:
            weight: the model's Hessian holds the damping of the ``trust_region`` with this weight.
            centre: the model's minimiser, which is where Newton's step ends without the ball.

        Returns:
            An objective for ``minimise``; or by default None, and the multiplier is sought on J itself.
        """
        return None

    def damping(self, stationarity: float) -> tuple[Operator, Operator] | None:
        """Return a Levenberg-Marquardt term for the Hessian, which keeps steps short far from a minimiser.

        It is not asked for while a ``NormBall`` is active, nor beside a ``trust_region``.

        Args:
            stationarity: the solver's measure of the distance to a minimiser. The term must vanish with it.

        Returns:
            The product with the term, and a preconditioner for its sum with the Hessian; or by default None.
        """
        return None

    def second_order_correction(self, move: Array, there: "Evaluation") -> Array | None:
        """Return the part of a least-squares derivative that the linearised residuals miss after a step.

        The line search solves with it to correct the step, and so follows a curved valley in which straight
        steps would have to be tiny. Its other name is ``bend``, and a subclass may define either.

        Args:
            move: the step from this point x.
            there: the evaluation at ``x + move``.

        Returns:
            For ``J = ½ ‖F‖²``, the derivative ``F′ᵀ (F(x + move) − F(x) − F′ move)``; or by default None.
        """
        return None

    stand_in = approximate_hessian
    bend = second_order_correction

    def __init_subclass__(cls, **options: Any) -> None:
        """Give a method that a subclass defines under one of its two names the other name too."""
        super().__init_subclass__(**options)
        for names in _SYNONYMS:
            for defined, other in permutations(names):
                owner = next(base for base in cls.__mro__ if vars(base).keys() & set(names))
                if other not in vars(owner):
                    setattr(cls, other, vars(owner)[defined])


type Objective = Callable[[Array], Evaluation]


@dataclass(frozen=True)
class Functional:
    """An objective for ``minimise`` or ``taylor_test``, made of plain functions of a vector x.

    Attributes:
        value: ``value(x)`` returns the objective, as a number.
        derivative: ``derivative(x)`` returns its partial derivatives.
        hessian: ``hessian(x, direction)`` returns the Hessian's product with a vector. ``BFGS`` needs none.
        gauss_newton: a positive definite approximation of ``hessian``, for use far from the minimiser.
        preconditioner: multiplies a derivative by an approximate inverse of the Hessian.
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
        self._functional = functional
        self._x = x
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

"""Half a sum of squares in CasADi, as an objective for the optimiser core.

CasADi supplies the Jacobian and the exact Hessian. The unknowns are few, so both are dense matrices.
"""

from functools import cached_property
from typing import Any

import casadi
import numpy as np

from lowreg4dvar.optim import Evaluation
from lowreg4dvar.optim.space import Array, Operator

from ..posterior import inverse


class LeastSquares:
    """``½ ‖residuals(x, given)‖²``, with exact first and second derivatives in x.

    It does not exist where ``allowed`` is false. ``damped`` shortens the early steps of an x of unit scale,
    which would else run into bounds along the directions that the data leave open.
    """

    def __init__(
        self, x: Any, residuals: Any, allowed: Any = 1, given: Any = None, damped: bool = False
    ) -> None:
        self.damped = damped
        inputs = [x, casadi.MX.sym("given", 0) if given is None else given]
        self.residuals = casadi.Function("residuals", inputs, [residuals, casadi.MX(allowed)])
        self.jacobian = casadi.Function("jacobian", inputs, [casadi.jacobian(residuals, x)])
        self._inputs = inputs
        self._cost = casadi.sumsqr(residuals) / 2

    @cached_property
    def hessian(self) -> casadi.Function:
        return casadi.Function("hessian", self._inputs, [casadi.hessian(self._cost, self._inputs[0])[0]])

    def __call__(self, x: Array, given: Any = ()) -> "SquaresAt":
        return SquaresAt(self, x, given)


class SquaresAt(Evaluation):
    """The sum of squares at one point, with its derivatives."""

    def __init__(self, squares: LeastSquares, x: Array, given: Any) -> None:
        self._squares = squares
        self._arguments = (x, np.asarray(given, dtype=float))
        residuals, allowed = squares.residuals(*self._arguments)
        self.residuals = residuals.full().ravel()
        exists = float(allowed) and np.all(np.abs(self.residuals) < 1e100)
        self.value = float(self.residuals @ self.residuals / 2) if exists else np.inf

    @cached_property
    def _jacobian(self) -> Array:
        return self._squares.jacobian(*self._arguments).full()

    @cached_property
    def _hessian(self) -> Array:
        return self._squares.hessian(*self._arguments).full()

    @cached_property
    def covariance(self) -> Array:
        """The inverse of the Gauss-Newton Hessian."""
        gram = self._jacobian.T @ self._jacobian
        return inverse(gram + np.diag(1e-13 * gram.diagonal() + 1e-100))

    @property
    def derivative(self) -> Array:
        return self.residuals @ self._jacobian

    def hessian(self, direction: Array) -> Array:
        return self._hessian @ direction

    def gauss_newton(self, direction: Array) -> Array:
        return (self._jacobian @ direction) @ self._jacobian

    def preconditioner(self, curvature: Array | None) -> Operator:
        return lambda derivative: self.covariance @ derivative

    def damping(self, stationarity: float) -> tuple[Operator, Operator] | None:
        if not self._squares.damped:
            return None
        metric = inverse(self._jacobian.T @ self._jacobian + stationarity * np.eye(self._jacobian.shape[1]))
        return (lambda direction: stationarity * direction), (lambda derivative: metric @ derivative)

    def second_order_correction(self, move: Array, there: Evaluation) -> Array:
        assert isinstance(there, SquaresAt)
        return (there.residuals - self.residuals - self._jacobian @ move) @ self._jacobian

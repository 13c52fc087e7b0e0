"""The Tikhonov functional (35) of Zubelli, Loria and Albani, for the optimiser core."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from lowreg4dvar.optim import Box, Evaluation, Newton, Result, Space, minimise
from lowreg4dvar.optim.solver import Solver
from lowreg4dvar.optim.space import Array, Operator

from .course import Course, Run
from .noise import LogNormal, Noise
from .prior import Prior
from .reporting import Reporting

TOLERANCE = 0.01  # the distance to the minimiser, in standard deviations of the posterior
_LEAST = 1e-30  # added to each expected report, so that it has a logarithm


@dataclass(frozen=True)
class Cost:
    """The reports' misfit plus the prior's term. The unknowns are the course's, and then the reporting's."""

    course: Course
    reporting: Reporting
    noise: Noise
    prior: Prior
    box: Box

    def __call__(self, x: Array) -> "Point":
        return Point(self, x)

    @property
    def held(self) -> Array:
        return np.equal(self.box.lower, self.box.upper)

    def solve(self, start: Array, solver: Solver | None = None) -> Result:
        """Minimise in the prior's inner product, which is that of H¹ on each curve."""
        solver = solver or Newton(1e-6, TOLERANCE, max_iterations=100, hessian="gauss-newton")
        gram = self.prior.precision
        return minimise(self, start, solver, space=Space(gram.dot, inverse(gram)), feasible=self.box)

    def first_guess(self, start: Array) -> Array:
        """Far from the reports the likelihood is a poor guide, so their logarithms are fitted first."""
        rough = replace(self, noise=LogNormal(self.noise.values))
        return rough.solve(start, Newton(0.01, 0.3, max_iterations=60, hessian="gauss-newton")).x


class Point(Evaluation):
    """The cost at x.

    Attributes:
        logs: the logarithms of the expected reports.
    """

    def __init__(self, cost: Cost, x: Array) -> None:
        self.cost, self.x, split = cost, x, cost.course.size
        self.run, self.effects = Run(cost.course, x[:split]), x[split:]
        self._departure = x - cost.prior.mean
        with np.errstate(all="ignore"):  # a trial step may overflow; it is then refused
            self.daily = cost.reporting.daily(self.run.path[1:, -1], self.effects)
            self.logs = np.log(cost.reporting.gather @ self.daily + _LEAST)
            self.misfit = cost.noise.misfit(self.logs)
        self.penalty = float(self._departure @ cost.prior.precision @ self._departure) / 2
        self.value = self.misfit + self.penalty if np.isfinite(self.misfit) else np.inf

    @cached_property
    def jacobian(self) -> Array:
        """Of ``logs``."""
        run = self.run
        jacobian = self.cost.reporting.jacobian(run.path[1:, -1], run.tangent[1:, -1], self.effects)
        return jacobian * np.exp(-self.logs)[:, None]

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        return self.cost.noise.derivatives(self.logs)

    @cached_property
    def derivative(self) -> Array:
        return self._derivatives[0] @ self.jacobian + self.cost.prior.precision @ self._departure

    @cached_property
    def whitened(self) -> Array:
        """The Jacobian in units of each report's noise."""
        return np.sqrt(self._derivatives[1])[:, None] * self.jacobian

    @cached_property
    def information(self) -> Array:
        """The misfit's Gauss-Newton Hessian."""
        return self.whitened.T @ self.whitened

    @cached_property
    def curvature(self) -> Array:
        return self.information + self.cost.prior.precision

    @property
    def active(self) -> Array:
        return self.cost.box.active(self.x, self.derivative)

    def gauss_newton(self, direction: Array) -> Array:
        return self.curvature @ direction

    def preconditioner(self, curvature: Array | None) -> Operator:
        return inverse(decoupled(self.curvature, self.active))

    def bend(self, move: Array, there: Evaluation) -> Array:
        assert isinstance(there, Point)
        return (self._derivatives[1] * (there.logs - self.logs - self.jacobian @ move)) @ self.jacobian


def decoupled(matrix: Array, entries: Array) -> Array:
    """With the rows and columns of these entries replaced by the identity's."""
    matrix = matrix * np.outer(~entries, ~entries)
    matrix[entries, entries] = 1.0
    return matrix


def inverse(matrix: Array) -> Operator:
    return partial(cho_solve, cho_factor(matrix, check_finite=False), check_finite=False)

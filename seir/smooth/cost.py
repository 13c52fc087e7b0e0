"""The Tikhonov functional (35) of Zubelli, Loria and Albani, for the optimiser core.

It is the reports' negative log likelihood plus an H¹ norm of each curve. Its Gauss-Newton Hessian is factored
exactly, at a cost linear in the number of days, and serves as the preconditioner.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from lowreg4dvar.assim.markov.posterior import Information, MarkovPosterior
from lowreg4dvar.assim.markov.recursion import Recursion
from lowreg4dvar.optim import Box, Evaluation, Newton, Result, Space, minimise
from lowreg4dvar.optim.solver import Solver
from lowreg4dvar.optim.space import Array, Operator

from ..reporting.expected import Reporting, scaled
from .forward_map import ForwardMap, ForwardRun
from .noise import LogNormal, Noise
from .prior import TikhonovPrior

TOLERANCE = 0.01  # the distance to the minimiser, in standard deviations of the posterior
_LEAST = 1e-30  # added to each expected report, so that it has a logarithm


@dataclass(frozen=True)
class Cost:
    """The reports' misfit plus the prior's term.

    The unknowns are the forward map's, and then the reporting's.
    """

    forward: ForwardMap
    reporting: Reporting
    noise: Noise
    prior: TikhonovPrior
    box: Box

    def __call__(self, x: Array) -> "Point":
        return Point(self, x)

    @property
    def fixed(self) -> Array:
        """A mask of the unknowns that equal bounds hold fixed."""
        return np.equal(self.box.lower, self.box.upper)

    @cached_property
    def times(self) -> Array:
        """The time at which each unknown begins to matter."""
        return np.append(self.forward.first_times(), self.reporting.first_days()).astype(int)

    def solve(self, start: Array, solver: Solver | None = None) -> Result:
        """Minimise in the prior's inner product, which is that of H¹ on each curve."""
        solver = solver or Newton(1e-6, TOLERANCE, max_iterations=100, hessian="gauss-newton")
        covariance = self.prior.covariance
        return minimise(
            self, start, solver, space=Space(covariance.solve, covariance.apply), feasible=self.box
        )

    def first_guess(self, start: Array) -> Array:
        """Far from the reports the likelihood is a poor guide, so their logarithms are fitted first."""
        rough = replace(self, noise=LogNormal(self.noise.values))
        return rough.solve(start, Newton(0.01, 0.3, max_iterations=60, hessian="gauss-newton")).x


class Point(Evaluation):
    """The cost at x.

    Attributes:
        daily: each day's expected count, once all its reports have arrived.
        logs: the logarithms of the expected reports.
    """

    def __init__(self, cost: Cost, x: Array) -> None:
        reporting = cost.reporting
        self.cost = cost
        self.x = x
        self.effects = x[cost.forward.size :]
        with np.errstate(all="ignore"):  # a trial step may overflow; it is then refused
            self.run = ForwardRun(cost.forward, x[: cost.forward.size])
            self.daily = reporting.daily(self.run.path[1:, -1], self.effects)
            self._means = reporting.completeness(self.effects) * (reporting.gather @ self.daily) + _LEAST
            self.logs = np.log(self._means)
            self.misfit = cost.noise.misfit(self.logs)
        self._prior_derivative = cost.prior.covariance.solve(x - cost.prior.mean)
        self.penalty = float(self._prior_derivative @ (x - cost.prior.mean)) / 2
        self.value = self.misfit + self.penalty if np.isfinite(self.misfit) else np.inf

    @cached_property
    def recursion(self) -> Recursion:
        return self.run.recursion(len(self.x))

    @cached_property
    def jacobian(self) -> sparse.csr_array:
        """The derivative of ``logs`` in the recursion's variables: the unknowns, and then the path."""
        path = self.run.path
        in_effects, in_days = self.cost.reporting.log_jacobians(path[1:, -1], self.effects, self._means)
        columns = (in_days.indices + 2) * path.shape[1] - 1
        in_path = sparse.csr_array((in_days.data, columns, in_days.indptr), (len(self.logs), path.size))
        in_course = sparse.csr_array((len(self.logs), self.cost.forward.size))
        return sparse.hstack([in_course, in_effects, in_path], format="csr")

    def tangent(self, direction: Array) -> Array:
        """Return the change in ``logs`` that goes with a change in the unknowns."""
        return self.jacobian @ self.recursion.tangent(direction)

    def adjoint(self, sources: Array) -> Array:
        """Turn a derivative in ``logs`` into one in the unknowns."""
        return self.recursion.adjoint(self._transposed @ sources)

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        return self.jacobian.T

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        return self.cost.noise.derivatives(self.logs)

    @cached_property
    def derivative(self) -> Array:
        return self.adjoint(self._derivatives[0]) + self._prior_derivative

    @cached_property
    def whitened(self) -> sparse.csr_array:
        """The Jacobian in units of each report's noise."""
        return scaled(self.jacobian, np.sqrt(self._derivatives[1]))

    def information_for(self, queries: Sequence[sparse.csr_array]) -> Information:
        """Return the misfit's Gauss-Newton Hessian, laid out so that these rows' variances can be asked."""
        return Information(
            self.recursion, self.whitened, self.cost.times, self.cost.prior.covariance, queries
        )

    @cached_property
    def information(self) -> Information:
        return self.information_for([])

    @property
    def active(self) -> Array:
        """A mask of the active set: the unknowns that are fixed, or that a bound stops."""
        return self.cost.box.active(self.x, self.derivative) | self.cost.fixed

    def gauss_newton(self, direction: Array) -> Array:
        misfit = self.adjoint(self._derivatives[1] * self.tangent(direction))
        return misfit + self.cost.prior.covariance.solve(direction)

    def preconditioner(self, curvature: Array | None) -> Operator:
        active = self.active
        posterior = MarkovPosterior(self.information, self.cost.prior.covariance, active)
        return lambda derivative: posterior.apply(derivative) + active * derivative

    def second_order_correction(self, move: Array, there: Evaluation) -> Array:
        """Return the source of the second-order correction to a step that ended ``there``."""
        assert isinstance(there, Point)
        return self.adjoint(self._derivatives[1] * (there.logs - self.logs - self.tangent(move)))

"""The low-rank route, as ``solve``, ``tune`` and the posterior use it.

Newton's method works on the whole control here, with the low-rank Hessian as its preconditioner.
"""

from collections.abc import Callable
from copy import copy

import numpy as np

from ...optim import Newton, Result, State, minimise
from ...optim.problem import ConstrainedProblem, Lagrangian
from ...optim.result import Dual
from ...optim.solver import Solver
from ...optim.space import Array
from ..control import INITIAL
from ..cost import CostAt
from ..covariance import Scaled, hyperparameters_of
from ..problem import NOISE, Problem
from ..schur_complement import SchurComplement
from .evidence import FactorEvidence, variance_ratio
from .posterior import LowRankLaplace, Solved

_LEAST_SQUARES = Newton(0.01)  # a first guess needs only to tell the outliers from the rest
_REWEIGHTED = Newton(0.0, 0.3, 50, hessian="gauss-newton")  # to within 0.3 posterior standard deviations


class LowRankRoute:
    """The ``assim.routes.Route`` for a problem whose readings inform few directions."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def first_guess(self) -> Array:
        """Under Huber's loss, start from least squares, and reweight that until the outliers have settled.

        From afar every reading looks like an outlier, in whose term Newton's method sees no curvature.
        """
        robust = self.problem.cost
        if robust.huber is None:
            return robust.mean
        plain = copy(robust)
        plain.huber = None
        first = minimise(plain, plain.mean, _LEAST_SQUARES, space=plain.space).x
        return minimise(robust, first, _REWEIGHTED, space=plain.space).x

    def minimise(self, start: State, solver: Solver, callback: Callable[[State], None] | None) -> Result:
        control = self.problem.control
        return minimise(
            self.problem.cost,
            start,
            solver,
            space=control.space,
            feasible=control.feasible,
            callback=callback,
        )

    def schur_complement(self, result: Result, sensitivities: Array, constrained: bool) -> SchurComplement:
        control = self.problem.control
        box, ball = control.feasible if constrained else (None, None)
        problem = ConstrainedProblem(self.problem.cost, control.space, box, ball)
        dual = result.state.dual if constrained else Dual()
        return SchurComplement.at(Lagrangian(problem, result.x, result.evaluation, 0.0, dual), sensitivities)

    def laplace(self, point: CostAt) -> LowRankLaplace:
        return LowRankLaplace(self.problem, point)

    def informed(self, point: CostAt) -> float | None:
        factor = self.problem.cost.preconditioner.factor
        return None if factor is None else factor.informed

    def direct_variances(self, point: CostAt, name: str, functionals: Array) -> Array:
        solved = Solved(self.problem, point)
        batches = np.split(
            functionals, range(self.problem.model.block, len(functionals), self.problem.model.block)
        )
        return np.concatenate(
            [solved.variances(self.problem.control.join({name: batch})) for batch in batches]
        )

    def evidence(self, point: CostAt, names: list[str]) -> FactorEvidence:
        control = self.problem.control
        prior = control[INITIAL].prior
        one_scale = (
            len(control.blocks) == 1
            and isinstance(prior, Scaled)
            and not hyperparameters_of(prior.shape).keys() & names
        )
        return FactorEvidence(self.problem, point, reshaped=not (one_scale or names == [NOISE]))

    def inherit(self, other: Problem) -> None:
        """Take over the factor of a problem that differs only in the size of its covariance."""
        mine = self.problem.cost.preconditioner
        theirs = other.cost.preconditioner
        ratio = variance_ratio(self.problem.control, other.control)
        if theirs.factor and theirs.exact and self.problem.misfit is other.misfit and not np.isnan(ratio):
            builder = mine.new_builder(theirs.builder.tolerance)
            mine.take(builder.adopted(theirs.builder, theirs.factor, ratio), builder)

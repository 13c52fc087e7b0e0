"""The two ways to do a problem's linear algebra, and the rule that chooses one.

Without model error the readings inform few directions of the control, and a low-rank Hessian serves. Where
new unknowns enter at every step there is no low rank, and a Kalman smoother on a reduced model takes its
place.
"""

from collections.abc import Callable
from typing import Any, Protocol

from ..optim import Result, State
from ..optim.space import Array
from .cost import CostAt
from .joint import JointModel
from .laplace import Evidence, Laplace
from .low_rank.route import LowRankRoute
from .problem import Problem
from .schur_complement import SchurComplement
from .state_space.route import StateSpaceRoute


class Route(Protocol):
    """What ``solve``, ``tune`` and the posterior ask for a problem whose parameters are fixed."""

    problem: Problem

    def first_guess(self) -> Array:
        """Return the control to start from, if the user gives none."""

    def minimise(self, start: State, solver: Any, callback: Callable[[State], None] | None) -> Result:
        """Minimise J within the constraints. The result's ``x`` is the whole control."""

    def schur_complement(self, result: Result, sensitivities: Array, constrained: bool) -> SchurComplement:
        """Return how that minimiser follows the parameters, given the readings' derivatives in them."""

    def laplace(self, point: CostAt) -> Laplace:
        """Return the posterior about this point, for a problem under least squares."""

    def informed(self, point: CostAt) -> float | None:
        """Return the degrees of freedom for signal, as far as the solve has found them at no further cost."""

    def direct_variances(self, point: CostAt, name: str, functionals: Array) -> Array:
        """Return the posterior variances of functionals of one block, which enters the readings directly."""

    def evidence(self, point: CostAt, names: list[str]) -> Evidence:
        """Return the marginal likelihood about this point, as a function of these hyperparameters."""

    def inherit(self, other: Problem) -> None:
        """Take over what is still of use from a problem that has other hyperparameters."""


def solver_of(problem: Problem) -> Route:
    """Return the route that minimises. The state-space one can bound no block but the initial state."""
    return LowRankRoute(problem) if problem.control.needs_control_space else route_of(problem)


def route_of(problem: Problem) -> Route:
    """Return the state-space route if a block renews in time, and else the low-rank one."""
    renews = problem.control.renews and isinstance(problem.model, JointModel)
    return StateSpaceRoute(problem) if renews else LowRankRoute(problem)

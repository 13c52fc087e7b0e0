"""The derivatives of the reduced objective of variable projection.

When the parameters change, the best control follows them and absorbs a part of the change in the readings. So
the Hessian in the parameters alone is the Schur complement of the control's block in the joint Hessian. It
takes one linear solve for each parameter.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..optim.cg import solve_block
from ..optim.problem import Lagrangian, reduced
from ..optim.space import Array
from .cost import CostAt, FourDVar
from .misfit import weigh

_ERROR = 1e-3  # of a response, in the control's posterior standard deviations
# Iterations of CG, after which the responses are reported as not accurate.
_LIMIT = 200


@dataclass(frozen=True)
class SchurComplement:
    """The reduced objective's derivatives, in the parameters' standard coordinates, by Gauss-Newton.

    Attributes:
        responses: a batch with the change of the best control for each parameter.
        derivative: that of the least J, without the term of the parameters' prior.
        hessian: its second derivative, which is the Schur complement.
        accurate: whether the linear solves converged.
    """

    responses: Array
    derivative: Array
    hessian: Array
    accurate: bool

    @classmethod
    def at(cls, point: Lagrangian, sensitivities: Array) -> Self:
        """Return the derivatives at a minimiser in the control.

        Both are taken along the responses, as sums of squares. The usual difference of two large terms would
        lose every digit, where this form squares the responses' error.

        Args:
            sensitivities: for each parameter, a row with the residuals' derivative at a fixed control.
        """
        cost = point.problem.objective
        here = point.evaluation
        space = point.problem.space
        assert isinstance(cost, FourDVar) and isinstance(here, CostAt)
        model = here.linearisation
        precision = here.misfit_at.reweighted.inverse
        starts = range(cost.model.block, len(sensitivities), cost.model.block)
        derivatives = (model.adjoint(weigh(precision, part)) for part in np.split(sensitivities, starts))
        responses, accurate = _responses(point, derivatives)
        moves = np.split(responses, starts)
        changes = sensitivities + np.vstack(list(map(model.tangent, moves)))
        stiffness = space.pair(cost.covariance.solve(responses) + point.ball_hessian(responses), responses)
        pull = space.pair(here.background_derivative, responses)
        if (ball := point.problem.ball) and ball.penalty and point.multiplier:
            pull = pull + ball.penalty * space.pair(ball.derivative(point.x), responses)
        derivative, hessian = space.once(
            lambda: (changes @ here.sources + pull, weigh(precision, changes) @ changes.T + stiffness)
        )
        return cls(responses, derivative, (hessian + hessian.T) / 2, accurate)


def _responses(point: Lagrangian, batches: Iterable[Array]) -> tuple[Array, bool]:
    """Return how the constrained minimiser follows changes of J's derivative, and whether CG converged."""
    space = point.problem.space
    ball = point.problem.ball
    active = point.active()
    hessian = reduced(lambda batch: point.evaluation.gauss_newton(batch) + point.ball_hessian(batch), active)
    preconditioner = point.preconditioner()
    outcomes = []

    def solve(derivatives: Array, error: float = _ERROR) -> Array:
        free = derivatives if active is None else derivatives * ~active
        solution, converged = solve_block(hessian, free, preconditioner, space, error, _LIMIT)
        outcomes.append(converged)
        return solution

    responses = np.vstack([-solve(batch) for batch in batches])
    if ball and point.multiplier > ball.penalty:  # stay on the ball's surface
        normal = ball.derivative(point.x)
        [across] = solve(normal[None], _ERROR**2 * abs(space.pair(normal, preconditioner(normal))) ** 0.5)
        responses -= np.outer(space.pair(normal, responses) / space.pair(normal, across), across)
    return responses, all(outcomes)


class SecantTerm:
    """What Gauss-Newton leaves out of the reduced Hessian, by Dennis, Gay and Welsch's (1981) secants.

    Real readings leave large residuals, with which Gauss-Newton alone converges only linearly.
    """

    def __init__(self, size: int) -> None:
        self.matrix = np.zeros((size, size))
        self._last: tuple[Array, SchurComplement] | None = None

    def learn(self, standard: Array, derivatives: SchurComplement) -> None:
        """Update the matrix from the derivatives at the parameters' next standard coordinates."""
        last = self._last
        self._last = (standard, derivatives)
        if last is None:
            return
        step = standard - last[0]
        change = derivatives.derivative - last[1].derivative
        wanted = change - (derivatives.hessian + last[1].hessian) / 2 @ step
        whole = change + step
        if not whole @ step > 0:
            return
        if (modelled := abs(step @ self.matrix @ step)) > abs(step @ wanted):
            self.matrix *= abs(step @ wanted) / modelled
        gap = wanted - self.matrix @ step
        unit = whole / (whole @ step)
        self.matrix += np.outer(gap, unit) + np.outer(unit, gap) - (gap @ step) * np.outer(unit, unit)

"""How the best control follows the parameters, and what the readings then still say of those."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..optim.cg import solve_block
from ..optim.problem import Lagrangian, reduced
from ..optim.space import Array
from .cost import CostAt, FourDVar
from .misfit import weigh

_ERROR = 1e-3  # of a response, in the control's posterior standard deviations
_LIMIT = 200


@dataclass(frozen=True)
class Coupling:
    """At a minimiser in the control, by Gauss-Newton, and in the parameters' standard coordinates.

    Attributes:
        responses: a block: the change of the best control with each parameter.
        derivative: of the least J in the parameters, without their prior's term.
        hessian: its second derivative; the Schur complement of the control in the joint Hessian.
        accurate: the linear solves converged.
    """

    responses: Array
    derivative: Array
    hessian: Array
    accurate: bool

    @classmethod
    def at(cls, point: Lagrangian, sensitivities: Array) -> Self:
        """``sensitivities`` has a row for each parameter: the residuals' derivative at a fixed control.

        Both derivatives are taken along the responses, as sums of squares. The usual difference of two
        large terms would lose every digit, where this form squares the responses' error.
        """
        cost, here, space = point.problem.objective, point.evaluation, point.problem.space
        assert isinstance(cost, FourDVar) and isinstance(here, CostAt)
        model = here.linearisation
        precision = here.misfit_at.reweighted.inverse
        active = point.active()
        operator = reduced(lambda block: here.gauss_newton(block) + point.ball_hessian(block), active)
        metric, outcomes = point.preconditioner(), []

        def solve(derivatives: Array, error: float = _ERROR) -> Array:
            free = derivatives if active is None else derivatives * ~active
            solution, converged = solve_block(operator, free, metric, space, error, _LIMIT)
            outcomes.append(converged)
            return solution

        parts = np.split(sensitivities, range(cost.model.block, len(sensitivities), cost.model.block))
        responses = np.vstack([-solve(model.adjoint(weigh(precision, part))) for part in parts])
        if point.problem.ball and point.multiplier > point.problem.ball.penalty:  # stay on the ball's surface
            normal = point.problem.ball.derivative(point.x)
            [across] = solve(normal[None], _ERROR**2 * abs(space.pair(normal, metric(normal))) ** 0.5)
            responses -= np.outer(space.pair(normal, responses) / space.pair(normal, across), across)

        moves = np.split(responses, np.cumsum(list(map(len, parts)))[:-1])
        changes = sensitivities + np.vstack(list(map(model.tangent, moves)))
        stiffness = space.pair(cost.covariance.solve(responses) + point.ball_hessian(responses), responses)
        pull = space.pair(here.background_derivative, responses)
        if (ball := point.problem.ball) and ball.penalty and point.multiplier:
            pull = pull + ball.penalty * space.pair(ball.derivative(point.x), responses)
        derivative, hessian = space.once(
            lambda: (changes @ here.sources + pull, weigh(precision, changes) @ changes.T + stiffness)
        )
        return cls(responses, derivative, (hessian + hessian.T) / 2, all(outcomes))


class Remainder:
    """What Gauss-Newton leaves out of that Hessian, by the secants of Dennis, Gay and Welsch (1981).

    Real readings leave large residuals, with which Gauss-Newton alone converges only linearly.
    """

    def __init__(self, size: int) -> None:
        self.matrix = np.zeros((size, size))
        self._last: tuple[Array, Coupling] | None = None

    def learn(self, standard: Array, coupling: Coupling) -> None:
        last, self._last = self._last, (standard, coupling)
        if last is None:
            return
        step, change = standard - last[0], coupling.derivative - last[1].derivative
        wanted, whole = change - (coupling.hessian + last[1].hessian) / 2 @ step, change + step
        if not whole @ step > 0:
            return
        if (held := abs(step @ self.matrix @ step)) > abs(step @ wanted):
            self.matrix *= abs(step @ wanted) / held
        gap, unit = wanted - self.matrix @ step, whole / (whole @ step)
        self.matrix += np.outer(gap, unit) + np.outer(unit, gap) - (gap @ step) * np.outer(unit, unit)

"""The residuals of the optimality system (3.14, 4.51), measured afresh at the result."""

from dataclasses import dataclass

import numpy as np

from ..assim.cost import CostAt
from ..optim.space import Array
from .problem import AssimilationProblem


@dataclass(frozen=True)
class Optimality:
    """Each residual is relative to the size of its equation's terms.

    Attributes:
        state: (a), the scheme's equation at the first, the middle and the last step.
        adjoint: (b), in weak form, tested with the tangent η in the direction u − u_b.
        gradient: (c), ``p(0) + B⁻¹(u − u_b) + λ β |u|^(β−2) u``, in L².
        feasibility: (d), ``max(0, ∫|u|^β − b) / b``.
        complementarity: (d), ``λ |b − ∫|u|^β| / J``.
    """

    state: float
    adjoint: float
    gradient: float
    feasibility: float
    complementarity: float

    @classmethod
    def at(
        cls, problem: AssimilationProblem, control: Array, cost: CostAt, multiplier: float
    ) -> "Optimality":
        discrete, space, ball = problem.model._discrete, problem.cost.space, problem.ball
        last = problem.model.times.steps - 1
        steps = np.unique([0, last // 2, last])
        before, after = np.split(discrete.fields(control, np.concatenate([steps, steps + 1])), 2)
        state = max(map(discrete.stepper.defect, before, after, steps))

        increment = control - problem.cost.mean
        products = cost.sources * cost.linearisation.tangent(increment)
        gap = products.sum() - space.pair(cost.misfit_derivative, increment)

        terms = [cost.misfit_derivative, cost.background_derivative]
        slack = 0.0
        if ball:
            terms.append(multiplier * ball.derivative(control))
            slack = ball.bound - ball.integral(control, space)
        return cls(
            state,
            _ratio(gap, np.abs(products).sum()),
            _ratio(space.dual_norm(np.sum(terms, axis=0)), max(map(space.dual_norm, terms))),
            max(0.0, -slack / ball.bound) if ball else 0.0,
            _ratio(multiplier * slack, cost.value),
        )


def _ratio(residual: float, size: float) -> float:
    return float(abs(residual) / size) if size else 0.0

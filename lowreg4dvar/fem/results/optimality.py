"""The residuals of the optimality system (3.14, 4.51), and the second-order condition, at the result."""

from dataclasses import dataclass

import numpy as np

from ...assim.cost import CostAt
from ...optim.curvature import Curvature, least_curvature
from ...optim.problem import Lagrangian, Problem, reduced
from ...optim.result import Dual
from ...optim.space import Array
from ..inversion.problem import AssimilationProblem


@dataclass(frozen=True)
class Optimality:
    """Each residual is relative to the size of its equation's terms.

    Attributes:
        state: (a), the scheme's equation at the first, the middle and the last step.
        adjoint: (b), in weak form, tested with the tangent η in the direction u − u_b.
        gradient: (c), ``p(0) + B⁻¹(u − u_b) + λ β |u|^(β−2) u``, in L²; off the active pointwise bounds.
        feasibility: (d), ``max(0, ∫|u|^β − b) / b``.
        complementarity: (d), ``λ |b − ∫|u|^β| / J``.
    """

    state: float
    adjoint: float
    gradient: float
    feasibility: float
    complementarity: float


def first_order(problem: AssimilationProblem, control: Array, cost: CostAt, multiplier: float) -> Optimality:
    """The residuals at a control and a multiplier."""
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
    gradient = np.sum(terms, axis=0)
    if problem.box:  # a bound's own multiplier balances the rest
        gradient[problem.box.active(control, gradient)] = 0
    return Optimality(
        state,
        _ratio(gap, np.abs(products).sum()),
        _ratio(space.dual_norm(gradient), max(map(space.dual_norm, terms))),
        max(0.0, -slack / ball.bound) if ball else 0.0,
        _ratio(multiplier * slack, cost.value),
    )


def second_order(problem: AssimilationProblem, control: Array, cost: CostAt, multiplier: float) -> Curvature:
    """Of the Lagrangian, (4.54) and the ball's term, in the background's norm; along active constraints."""
    space, covariance, ball = problem.cost.space, problem.covariance, problem.ball
    point = Lagrangian(Problem(problem.cost, space, problem.box, ball), control, cost, 0.0, Dual(multiplier))
    start = covariance.colour(np.random.default_rng(space.comm.rank).standard_normal(control.size))
    return least_curvature(
        reduced(lambda direction: cost.hessian(direction) + point.ball_hessian(direction), point.active()),
        reduced(covariance.solve, point.active()),
        point.preconditioner(),
        covariance.solve(start),
        space,
        ball.derivative(control) if ball and multiplier > 0 else None,
    )


def _ratio(residual: float, size: float) -> float:
    return float(abs(residual) / size) if size else 0.0

"""The first- and second-order optimality conditions, checked at the result.

The first-order system is the thesis's (3.14), or (4.51) with a reaction: (a) the state equation, (b) the
adjoint equation, (c) a vanishing gradient of the Lagrangian, and (d) feasibility and complementarity. Its
residuals are computed afresh, so they check the optimiser's claim to have converged.
"""

from dataclasses import dataclass

import numpy as np

from ...assim.blocks.model_error import MODEL_ERROR
from ...assim.control import INITIAL
from ...optim import Box, Space
from ...optim.curvature import Curvature, least_curvature
from ...optim.problem import ConstrainedProblem, Lagrangian, reduced
from ...optim.result import Dual
from ...optim.space import Array
from .smoothed import Smoothed


@dataclass(frozen=True)
class Optimality:
    """The residuals of the optimality system, each relative to the size of its equation's terms.

    Attributes:
        state: (a), the scheme's equation at the first, the middle and the last step.
        adjoint: (b), in weak form, tested with the tangent η in the direction u − u_b.
        gradient: (c), ``p(0) + B⁻¹(u − u_b) + λ β |u|^(β−2) u``, in L²; off the active pointwise bounds. With
            further unknowns it is the largest of this and the like for each of them.
        feasibility: (d), ``max(0, ∫|u|^β − b) / b``.
        complementarity: (d), ``λ |b − ∫|u|^β| / J``.
    """

    state: float
    adjoint: float
    gradient: float
    feasibility: float
    complementarity: float


def first_order(smoothed: Smoothed) -> Optimality:
    """Return the residuals of the first-order optimality system at a solution."""
    solution = smoothed.solution
    control = solution.problem.control
    point = solution.point
    multiplier = solution.result.multiplier
    initial = smoothed.parts[INITIAL]

    increment = point.control - control.mean
    products = point.sources * point.linearisation.tangent(increment)
    gap = products.sum() - control.space.pair(point.misfit_derivative, increment)
    del increment

    misfit = control.split(point.misfit_derivative)
    prior = control.split(point.background_derivative)
    terms = {name: [misfit[name], prior[name]] for name in misfit}
    ball = control.ball
    slack = ball.bound - ball.integral(initial, control.space) if ball and not ball.penalty else 0.0
    if ball:
        terms[INITIAL].append(multiplier * ball.derivative(initial))
    residuals = []
    for name, own in terms.items():
        space = control.initial_space if name == INITIAL else Space(comm=control.space.comm)
        gradient = sum(own[1:], own[0])
        limits = control[name].limits
        if box := control.bounds if name == INITIAL else limits and Box(*limits):
            gradient[box.active(smoothed.parts[name], gradient)] = 0  # a bound's own multiplier balances it
        residuals.append(_ratio(space.dual_norm(gradient), max(map(space.dual_norm, own))))
    return Optimality(
        _state_residual(smoothed),
        _ratio(gap, np.abs(products).sum()),
        max(residuals),
        max(0.0, -slack / ball.bound) if ball else 0.0,
        _ratio(multiplier * slack, point.value),
    )


def _state_residual(smoothed: Smoothed) -> float:
    count = smoothed.model.times.steps
    steps = np.unique([0, (count - 1) // 2, count - 1])
    before, after = np.split(smoothed.fields(np.concatenate([steps, steps + 1])), 2)
    if MODEL_ERROR in smoothed.parts:
        after = after - smoothed.parts[MODEL_ERROR].reshape(count, after.shape[1])[steps]
    return max(map(smoothed.model.discrete.stepper.defect, before, after, steps))


def second_order(smoothed: Smoothed) -> Curvature:
    """Return the least curvature of the Lagrangian in the priors' norm, along the active constraints."""
    solution = smoothed.solution
    control = solution.problem.control
    cost = solution.point
    box, ball = control.feasible
    multiplier = solution.result.multiplier
    problem = ConstrainedProblem(solution.problem.cost, control.space, box, ball)
    point = Lagrangian(problem, cost.control, cost, 0.0, Dual(multiplier))
    start = control.prior.colour(np.random.default_rng(control.space.comm.rank).standard_normal(control.size))

    def hessian(direction: Array) -> Array:
        return cost.hessian(direction) + point.ball_hessian(direction)

    return least_curvature(
        reduced(hessian, point.active()),
        reduced(control.prior.solve, point.active()),
        reduced(solution.laplace.joint.apply, point.active()) if control.renews else point.preconditioner(),
        control.prior.solve(start),
        control.space,
        ball.derivative(cost.control) if ball and multiplier > ball.penalty else None,
    )


def _ratio(residual: float, size: float) -> float:
    return float(abs(residual) / size) if size else 0.0

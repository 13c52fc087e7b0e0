"""The one descent loop that all solvers share."""

from collections.abc import Callable
from dataclasses import replace
from math import isclose

import numpy as np
from numpy.typing import ArrayLike

from .bfgs import BFGS
from .intersection import EmptySetError, Feasible, retract, split
from .line_search import line_search
from .multiplier import adjust, complementary, first_dual
from .newton import Newton
from .objective import Evaluation, Functional, Objective
from .problem import Lagrangian, Problem
from .result import Iteration, Result, State, Stop
from .sets import Box, NormBall
from .solver import LocalModel, Solver
from .space import Array, Space

_PATIENCE = 10


class UndefinedStartError(ValueError):
    def __init__(self, evaluation: Evaluation) -> None:
        super().__init__("The objective is not finite at the start: choose another first guess.")
        self.evaluation = evaluation
        self.breakdown: str | None = getattr(evaluation, "breakdown", None)  # why, if it knows


def minimise(
    objective: Objective,
    start: ArrayLike | State,
    solver: Solver | None = None,
    *,
    space: Space | None = None,
    feasible: Feasible = None,
    callback: Callable[[State], None] | None = None,
) -> Result:
    """Minimise an objective over a feasible set.

    Args:
        objective: maps a vector to an ``Evaluation``; ``Functional`` makes one from plain functions.
        start: a first guess, or an earlier ``State`` to go on from.
        solver: ``Newton()``, the default, or ``BFGS()``.
        space: the inner product and the communicator; Euclidean and serial by default.
        feasible: a ``Box``, a ``NormBall``, or a tuple or list of both, in which None is skipped. Every
            iterate stays in the box. The ball is met only in the limit, and by the result.
        callback: gets the state at the start and after each iteration.

    Raises:
        EmptySetError: if the box and the ball share no point.
    """
    solver = solver or Newton()
    box, ball = split(feasible)
    problem = Problem(objective, space or Space(), box, ball)
    state = start if isinstance(start, State) else State(np.array(start, dtype=float))
    centre = _centre(box, ball, problem.space, state.x.size) if box and ball else None
    point = problem.at(state.x, state.dual)
    if not np.isfinite(point.value):
        raise UndefinedStartError(point.evaluation)
    if not isinstance(start, State):
        point = point.with_dual(first_dual(point))
    length, inner = (state.history[-1].step, state.history[-1].inner) if state.history else (0.0, 0)
    state = replace(state, history=state.history[:-1])
    best: tuple[float, Array] | None = None

    while True:
        model = solver._model(point, state)
        value = point.evaluation.value
        record = Iteration(value, model.stationarity, point.multiplier, point.integral, length, inner)
        state = replace(state, x=point.x, dual=point.dual, history=(*state.history, record))
        if callback:
            callback(state)
        if model.stationary and complementary(point):
            return _result(point, model, state, Stop.CONVERGED)
        if point.feasible and (best is None or value < best[0]):
            best = value, point.x
        if state.iterations >= solver.max_iterations:
            stop = Stop.MAX_ITERATIONS
            break

        direction, dual = adjust(point, model, model.step(point.derivative), state.history)
        origin = point.with_dual(dual)
        lengthen = model.sides is None  # a step that ends on chosen bounds would leave the box
        found = None if _stagnant(state.history) else line_search(origin, direction, model.solve, lengthen)
        if found is None and box and not isclose(dual.multiplier, point.multiplier, rel_tol=1e-6):
            found = origin, 0.0  # the box bars this way, so only the multiplier moves
        if found is None:
            stop = Stop.STALLED
            break
        (point, length), inner = found, model.inner
        state = replace(solver._learn(state, origin, point), sides=model.sides)

    if box and ball and centre is not None and not point.feasible:
        point = problem.at(retract(point.x, centre, box, ball, problem.space), point.dual)
    elif ball and not point.feasible:
        point = problem.at(ball.retract(point.x, problem.space), point.dual)
    if best and not point.evaluation.value <= best[0]:
        point = problem.at(best[1], point.dual)
    return _result(point, model if point.x is state.x else solver._model(point, state), state, stop)


def _centre(box: Box, ball: NormBall, space: Space, size: int) -> Array:
    """A point of both sets. That nearest to zero is the best, unless the quadrature mixes entries."""
    centre = box.project(np.zeros(size))
    least = ball.integral(centre, space)
    if least > ball.bound:
        scale = space.max(np.abs(centre).max(initial=0.0))
        integral = Functional(
            lambda x: ball.integral(scale * x, space) / least,
            lambda x: scale * ball.derivative(scale * x) / least,
        )
        scaled, entrywise = Box(box.lower / scale, box.upper / scale), Space(comm=space.comm)
        lowest = minimise(integral, centre / scale, BFGS(memory=10), space=entrywise, feasible=scaled)
        centre = box.project(scale * lowest.x)
    if (reached := ball.integral(centre, space)) > ball.bound:
        raise EmptySetError(reached, ball)
    return centre


def _stagnant(history: tuple[Iteration, ...]) -> bool:
    """Whether, for a while, the cost has stood still and the stationarity has not improved."""
    recent = history[-_PATIENCE - 1 :]
    return len(recent) > _PATIENCE and all(
        abs(later.value - recent[0].value) <= 1e-12 * abs(later.value)
        and later.stationarity > recent[0].stationarity
        for later in recent[1:]
    )


def _result(point: Lagrangian, model: LocalModel, state: State, stop: Stop) -> Result:
    evaluation = point.evaluation
    return Result(point.x, evaluation.value, point.multiplier, model.stationarity, stop, evaluation, state)

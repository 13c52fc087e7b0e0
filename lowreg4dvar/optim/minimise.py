"""The one descent loop that all solvers share."""

from collections.abc import Callable
from dataclasses import replace
from math import isclose

import numpy as np
from numpy.typing import ArrayLike

from .bfgs import BFGS
from .intersection import EmptySetError, Feasible, retract, split
from .line_search import line_search
from .multiplier import adjust, complementary, first_anchor, first_dual
from .newton import Newton, NewtonModel
from .objective import Evaluation, Functional, Objective
from .problem import Lagrangian, Problem
from .result import Dual, Iteration, Result, State, Stop
from .sets import Box, NormBall
from .solver import LocalModel, Solver, Step
from .space import Array, Space

_PATIENCE = 10  # iterations over which progress is judged
_ROUGH = 0.03  # the relative accuracy to which the ball is met on a cheap model
_CRAWL = 1e-4  # all of them together gain less than this share of what one should, in a run that has stalled
_ROUNDING = 1e-12  # the relative change of a cost that rounding in a long sweep explains
_IMPROVED = 0.9  # a stationarity that falls under this share is progress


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
    """Minimise a smooth objective, perhaps within bounds and a ball ``∫ |x|^β ≤ b``.

    Args:
        objective: maps a vector to an ``Evaluation``. ``Functional`` makes one from plain functions.
        start: a first guess, or an earlier result's ``state`` to go on from.
        solver: ``Newton()``, the default, or ``BFGS()``.
        space: the inner product and the communicator; Euclidean and serial by default.
        feasible: a ``Box``, a ``NormBall``, or a tuple or list of both, in which None is skipped. Every
            iterate stays in the box. Iterates may leave the ball, but the result is inside it.
        callback: gets the ``State`` at the start and after each iteration.

    Returns:
        The minimiser ``x`` with its ``value`` and the history. Check ``converged``, and read ``message`` if
        it is false.

    Raises:
        EmptySetError: the box and the ball share no point.

    Examples:
        >>> from lowreg4dvar.optim import Box, Functional, minimise
        >>> bowl = Functional(lambda x: (x - 2) @ (x - 2) / 2, lambda x: x - 2, lambda x, step: step)
        >>> minimise(bowl, [0.0, 0.0], feasible=Box(upper=[1, 3])).x.round(6).tolist()
        [1.0, 2.0]
    """
    return _descend(
        Problem(objective, space or Space(), *split(feasible)), start, solver or Newton(), callback
    )


def _descend(
    problem: Problem,
    start: ArrayLike | State,
    solver: Solver,
    callback: Callable[[State], None] | None = None,
    slack: float = 0.0,
) -> Result:
    """Run the loop. With a ``slack``, the result need only be so near to the ball's surface."""
    box = problem.box
    ball = problem.ball
    state = start if isinstance(start, State) else State(np.array(start, dtype=float))
    centre = _centre(box, ball, problem.space, state.x.size) if box and ball else None
    point = problem.at(state.x, state.dual)
    if not np.isfinite(point.value):
        raise UndefinedStartError(point.evaluation)
    if not isinstance(start, State):
        point = point.with_dual(first_dual(point))
    if ball and ball.penalty and point.dual.anchor is None:
        point = point.with_dual(first_anchor(point))
    length, inner = (state.history[-1].step, state.history[-1].inner) if state.history else (0.0, 0)
    state = replace(state, history=state.history[:-1])
    blocked = -np.inf  # the last iteration whose whole step ended where the objective does not exist
    best: tuple[float, Array] | None = None

    while True:
        model = solver._model(point, state)
        value = point.cost
        record = Iteration(value, model.stationarity, point.multiplier, point.integral, length, inner)
        state = replace(state, x=point.x, dual=point.dual, history=(*state.history, record))
        if callback:
            callback(state)
        if model.stationary and complementary(point, slack):
            return _result(point, model, state, Stop.CONVERGED)
        if point.feasible and (best is None or value < best[0]):
            best = value, point.x
        if state.iterations >= solver.max_iterations:
            stop = Stop.MAX_ITERATIONS
            break

        stagnant = _stagnant(state.history, decrement=isinstance(model, NewtonModel))
        step = None if stagnant else _step(point, model, state)
        if step is None:
            stop = Stop.BLOCKED if state.iterations - blocked <= _PATIENCE else Stop.STALLED
            break
        if step.length and not np.isfinite(step.whole):
            blocked = state.iterations
        point = step.end
        length = step.length
        inner = model.inner
        state = replace(solver._learn(state, step), sides=model.sides)
        del step, model  # they hold the last point's trajectory

    if box and ball and centre is not None and not point.feasible:
        point = problem.at(retract(point.x, centre, box, ball, problem.space), point.dual)
    elif ball and not point.feasible:
        point = problem.at(ball.retract(point.x, problem.space), point.dual)
    if best and not point.cost <= best[0]:
        point = problem.at(best[1], point.dual)
    return _result(point, model if point.x is state.x else solver._model(point, state), state, stop)


def _step(point: Lagrangian, model: LocalModel, state: State) -> Step | None:
    """Return the next iteration, or None if no step lowers the Lagrangian."""
    while True:
        direction = model.step(point.derivative)
        direction, dual = _onto_ball(point, model, direction, state) or adjust(
            point, model, direction, state.history
        )
        origin = point.with_dual(dual)
        lengthen = model.sides is None  # a step that ends on chosen bounds would leave the box
        if found := line_search(origin, direction, model.solve, lengthen, model.confined):
            return Step(model, origin, direction, *found)
        if point.problem.box and not isclose(dual.multiplier, point.multiplier, rel_tol=1e-6):
            return Step(
                model, origin, direction, origin, 0.0, np.inf
            )  # the box bars the way, so only λ moves
        if not model.fall_back():
            return None


def _onto_ball(
    point: Lagrangian, model: LocalModel, direction: Array, state: State
) -> tuple[Array, Dual] | None:
    """Return the step that first leaves the ball as a cheap model would end it, and its multiplier.

    Finding a multiplier from nothing takes about ten steps, which are then not paid for with the objective.
    """
    problem = point.problem
    ball = problem.ball
    if ball is None or not isinstance(model, NewtonModel) or any(line.multiplier for line in state.history):
        return None
    centre = point.x + direction
    outside = ball.integral(centre, problem.space) > ball.bound * (1 + _ROUGH)
    cheap = model.hessian.distance(centre) if outside else None
    if cheap is None:
        return None
    found = _descend(
        replace(problem, objective=cheap), centre, Newton(_ROUGH, max_iterations=30), slack=_ROUGH
    )
    step = found.x - point.x
    descends = problem.space.pair(point.with_dual(found.state.dual).derivative, step) < 0
    return (step, found.state.dual) if found.converged and descends else None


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


def _stagnant(history: tuple[Iteration, ...], decrement: bool) -> bool:
    """Return whether, for a while, the stationarity has not improved and the cost has hardly moved.

    Where the stationarity is Newton's ``decrement``, it says what one step should gain, and the cost is
    judged against that. A gradient's norm does not, so the cost is then judged against its rounding.
    """
    first, *later = history[-_PATIENCE - 1 :]
    least = min(iteration.stationarity for iteration in (first, *later))
    expected_gain = least**2 / 2 if decrement else 0.0
    still = max(_CRAWL * expected_gain, _ROUNDING * abs(first.value))
    return (
        len(later) == _PATIENCE
        and least > _IMPROVED * first.stationarity
        and all(abs(iteration.value - first.value) <= still for iteration in later)
    )


def _result(point: Lagrangian, model: LocalModel, state: State, stop: Stop) -> Result:
    return Result(point.x, point.cost, point.multiplier, model.stationarity, stop, point.evaluation, state)

"""The descent loop that all solvers share.

Each iteration builds the solver's quadratic model, takes its direction, corrects the ball's multiplier, and
searches along the line. All that changes is in the ``State``, so a solve can stop and resume anywhere.
"""

from collections.abc import Callable
from dataclasses import replace
from math import isclose

import numpy as np
from numpy.typing import ArrayLike

from .bfgs import BFGS
from .line_search import line_search
from .multiplier import adjust, complementary, first_auxiliary, first_dual, grazes
from .newton import Newton, NewtonModel
from .objective import Evaluation, Functional, Objective
from .problem import ConstrainedProblem, Lagrangian
from .result import Dual, Iteration, Result, State, Stop
from .sets import Box, EmptySetError, Feasible, NormBall, retract_within, split
from .solver import AcceptedStep, LocalModel, Solver
from .space import Array, Space

_PATIENCE = 10  # iterations over which progress is judged
_SHARE_OF_RUN = 0.2  # or this share of all iterations, in which a steady descent gains far more than a tenth
_ROUGH = 0.03  # the relative accuracy to which the ball is met on a cheap model
_CHEAP_SOLVER = Newton(_ROUGH, max_iterations=30)  # a search that takes longer there is given up
_SAME_MULTIPLIER = 1e-6  # a relative change of the multiplier under which it has not moved
_CRAWL = 1e-4  # a stalled run gains less, over its patience, than this share of what one step should gain
_ROUNDING = 1e-12  # the relative change of a cost that rounding in a long sweep explains
_IMPROVED = 0.9  # a stationarity that falls under this share is progress


class UndefinedStartError(ValueError):
    """The objective is not finite at the first guess.

    Attributes:
        evaluation: the objective there.
        breakdown: the objective's own account of why, if it has one.
    """

    def __init__(self, evaluation: Evaluation) -> None:
        super().__init__("The objective is not finite at the start: choose another first guess.")
        self.evaluation = evaluation
        self.breakdown: str | None = getattr(evaluation, "breakdown", None)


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
        ConstrainedProblem(objective, space or Space(), *split(feasible)), start, solver or Newton(), callback
    )


def _descend(
    problem: ConstrainedProblem,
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
    point = _first_point(problem, state, resumed=isinstance(start, State))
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
        if model.stationary and grazes(point):
            return _result(_made_feasible(point, centre), model, state, Stop.CONVERGED)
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

    point = _made_feasible(point, centre)
    if best and not point.cost <= best[0]:
        point = problem.at(best[1], point.dual)
    return _result(point, model if point.x is state.x else solver._model(point, state), state, stop)


def _first_point(problem: ConstrainedProblem, state: State, resumed: bool) -> Lagrangian:
    """Evaluate the start, and give it first guesses at the ball's dual variables."""
    point = problem.at(state.x, state.dual)
    if not np.isfinite(point.value):
        raise UndefinedStartError(point.evaluation)
    if not resumed:
        point = point.with_dual(first_dual(point))
    if problem.ball and problem.ball.penalty and point.dual.anchor is None:
        point = point.with_dual(first_auxiliary(point))
    return point


def _made_feasible(point: Lagrangian, centre: Array | None) -> Lagrangian:
    """Draw a point into the ball: toward ``centre`` if there is a box, and else toward zero."""
    problem = point.problem
    if problem.ball is None or point.feasible:
        return point
    if problem.box and centre is not None:
        x = retract_within(point.x, centre, problem.box, problem.ball, problem.space)
    else:
        x = problem.ball.retract(point.x, problem.space)
    return problem.at(x, point.dual)


def _step(point: Lagrangian, model: LocalModel, state: State) -> AcceptedStep | None:
    """Return the next iteration, or None if no step lowers the Lagrangian."""
    while True:
        direction = model.step(point.derivative)
        direction, dual = _onto_ball(point, model, direction, state) or adjust(
            point, model, direction, state.history
        )
        origin = point.with_dual(dual)
        lengthen = model.sides is None  # a step that ends on chosen bounds would leave the box
        if found := line_search(origin, direction, model.solve, lengthen, model.confined):
            return AcceptedStep(model, origin, direction, *found)
        if point.problem.box and not isclose(dual.multiplier, point.multiplier, rel_tol=_SAME_MULTIPLIER):
            # The box bars the way, so only λ moves.
            return AcceptedStep(model, origin, direction, origin, 0.0, np.inf)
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
    cheap = model.hessian.cheap_model(centre) if outside else None
    if cheap is None:
        return None
    found = _descend(replace(problem, objective=cheap), centre, _CHEAP_SOLVER, slack=_ROUGH)
    step = found.x - point.x
    descends = problem.space.pair(point.with_dual(found.state.dual).derivative, step) < 0
    return (step, found.state.dual) if found.converged and descends else None


def _centre(box: Box, ball: NormBall, space: Space, size: int) -> Array:
    """Return a point of both sets. That nearest to zero is the best, unless the quadrature mixes entries."""
    centre = box.project(np.zeros(size))
    least = ball.integral(centre, space)
    if least > ball.bound:
        scale = space.max(np.abs(centre).max(initial=0.0))
        integral = Functional(
            lambda x: ball.integral(scale * x, space) / least,
            lambda x: scale * ball.derivative(scale * x) / least,
        )
        scaled = Box(box.lower / scale, box.upper / scale)
        entrywise = Space(comm=space.comm)
        lowest = minimise(integral, centre / scale, BFGS(memory=10), space=entrywise, feasible=scaled)
        centre = box.project(scale * lowest.x)
    if (reached := ball.integral(centre, space)) > ball.bound:
        raise EmptySetError(reached, ball)
    return centre


def _stagnant(history: tuple[Iteration, ...], decrement: bool) -> bool:
    """Return whether, for a while, the stationarity has not improved and the cost has hardly moved.

    Where the stationarity is Newton's ``decrement``, it says what one step should gain, and the cost is
    judged against that. A gradient's norm does not, so the cost is then judged against its rounding. That
    norm also rises and falls from step to step, so a long run is judged over more iterations.
    """
    patience = _PATIENCE if decrement else max(_PATIENCE, int(_SHARE_OF_RUN * len(history)))
    first, *later = history[-patience - 1 :]
    least = min(iteration.stationarity for iteration in (first, *later))
    expected_gain = least**2 / 2 if decrement else 0.0
    still = max(_CRAWL * expected_gain, _ROUNDING * abs(first.value))
    return (
        len(later) == patience
        and least > _IMPROVED * first.stationarity
        and all(abs(iteration.value - first.value) <= still for iteration in later)
    )


def _result(point: Lagrangian, model: LocalModel, state: State, stop: Stop) -> Result:
    return Result(point.x, point.cost, point.multiplier, model.stationarity, stop, point.evaluation, state)

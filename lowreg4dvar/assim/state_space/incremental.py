"""Incremental 4D-VAR (Courtier, Thépaut and Hollingsworth 1994), with each step found in observation space.

A step minimises the Gauss-Newton model of J, within the constraints on u. For a linear model under least
squares that model is J itself, so one step ends the solve. Otherwise a line search follows each step, and
Levenberg-Marquardt damping follows a step that had to be cut short.

The derivative of J is kept as ``a + F′ᵀ s``, with the last step's multipliers μ added to the misfit's sources
in s and taken from the prior's derivative in a. Both parts vanish at a minimiser, so a step is a small
correction that is computed from small terms, and rounding does not limit the accuracy.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...optim import Functional, Iteration, Newton, Result, State, Stop, minimise
from ...optim.minimise import UndefinedStartError
from ...optim.space import Array
from ..control import INITIAL
from ..cost import CostAt
from ..joint import JointLinearisation
from ..misfit import Misfit, weigh
from ..problem import Problem
from .initial_information import InitialInformation
from .observation_space import ObservationSpace
from .reduction import reduction_of

type Callback = Callable[[State], None] | None

_FORCING = 0.03  # the error of a step, over its size
_ARMIJO = 1e-4
_NOISE = 1e-7  # the relative change of J under which rounding and the ball's tolerance hide a step's gain
_HALVINGS = 30
_PATIENCE = 12  # steps without a fall of the cost or of the stationarity, after which the solve has stalled
_BOLDEST = (
    1e6  # the factor on outliers' variances at which reweighted least squares has become Newton's method
)


@dataclass(frozen=True)
class _Step:
    """A step of the control.

    Attributes:
        pull: the change of the prior's derivative, ``C⁻¹ move``.
        multipliers: the change of μ.
        shift: the change of the predictions, in units of the readings' errors.
        size: in the norm of the model's Hessian, which is the stationarity where the step starts.
        constraint: the state of the solver for u, if a constraint holds the step.
    """

    move: Array
    pull: Array
    multipliers: Array
    shift: Array
    size: float
    constraint: State | None = None


class Incremental:
    """One solve of a problem whose parameters are fixed."""

    def __init__(self, problem: Problem, solver: Newton) -> None:
        self._problem = problem
        self._control = problem.control
        self._solver = solver
        self._quadratic = problem.quadratic
        self._multipliers = np.zeros(len(problem.misfit.values))
        self._balanced = False  # the prior's derivative is F′ᵀ μ, as after any whole step of a linear model
        self._damping = 0.0
        self._boldness = 1.0
        self._constraint: State | None = None
        self._space: ObservationSpace | None = None
        self._information: InitialInformation | None = None
        self._spent = 0

    def minimise(self, start: State, callback: Callback) -> Result:
        """Go from a state to the minimiser, and give the callback that state and each step's."""
        x, point = self._first_point(start)
        if start.dual.multiplier or start.sides is not None:
            self._constraint = replace(start, x=self._initial(x), history=())
        history = list(start.history[:-1])
        length, spent = (start.history[-1].step, start.history[-1].inner) if start.history else (0.0, 0)
        previous: tuple[Array, float] | None = None
        while True:
            step = self._step(x, point, history[-1].stationarity if history else np.inf)
            if step is None:  # its model is J itself, so the solver for u does all the rest
                return self._within_constraints(x, point, replace(start, x=self._initial(x)), callback)
            self._constraint = step.constraint
            state = self._state(x, point, step.size, history, length, spent)
            if callback:
                callback(state)
            feasible = self._is_feasible(x)
            if stop := self._stop(point, state, feasible):
                break
            length = self._first_length(step, previous, length) if feasible else 1.0
            found = self._line_search(x, point, step, length, feasible)
            if found is None:
                stop = Stop.STALLED
                break
            x, point, length = found
            previous = step.shift, step.size
            spent = self._take_spent()
            del step, found, state
        if not feasible:
            x, point = self._first_point(replace(state, x=self._drawn_in(x)))
        return Result(x, point.value, state.dual.multiplier, step.size, stop, point, state)

    def _first_point(self, start: State) -> tuple[Array, CostAt]:
        control = self._control
        x = start.x
        if self._quadratic and x is not control.mean:  # the other blocks follow from u in one step
            x = control.join(control.split(control.mean) | {INITIAL: self._initial(x)})
        self._balanced = x is control.mean
        point = CostAt(self._problem.cost, x, np.zeros(x.shape) if self._balanced else None)
        if not np.isfinite(point.value):
            raise UndefinedStartError(point)
        return x, point

    def _state(
        self,
        x: Array,
        point: CostAt,
        stationarity: float,
        history: list[Iteration],
        length: float,
        spent: int,
    ) -> State:
        """Add a line to the history, and return the state that a checkpoint keeps."""
        ball = self._control.ball
        held = self._constraint or State(x)
        integral = ball.integral(self._initial(x), self._control.space) if ball else 0.0
        history.append(Iteration(point.value, stationarity, held.dual.multiplier, integral, length, spent))
        return State(x, held.dual, history=tuple(history), sides=held.sides)

    def _stop(self, point: CostAt, state: State, feasible: bool) -> Stop | None:
        if feasible and state.history[-1].stationarity <= self._goal(point.value):
            return Stop.CONVERGED
        if state.iterations >= self._solver.max_iterations:
            return Stop.MAX_ITERATIONS
        first, *recent = state.history[-_PATIENCE - 1 :]
        still = all(
            abs(each.value - first.value) <= _NOISE * first.value
            and each.stationarity > first.stationarity / 2
            for each in recent
        )
        return Stop.STALLED if still and len(recent) == _PATIENCE else None

    def _goal(self, value: float) -> float:
        return float(self._solver.tolerance * np.sqrt(2 * abs(value)) + self._solver.absolute_tolerance)

    def _step(self, x: Array, point: CostAt, last_size: float) -> _Step | None:
        """Return the step to the model's minimiser; None if that is J's own and a constraint holds it."""
        space = self._observation_space(point)
        sources = point.sources + self._multipliers
        imbalance = None
        innovation = -space.misfit.covariance(sources)
        if not self._balanced:
            imbalance = point.background_derivative - point.linearisation.adjoint(self._multipliers)
        size = float(space.norms(innovation))
        if imbalance is None and size <= self._goal(point.value) and self._is_feasible(x):
            return _Step(
                x[:0], x[:0], 0 * sources, 0 * sources, size
            )  # that bounds the stationarity, with no solve

        # At a minimiser 2J is near the number of readings, or above it.
        finest = self._goal(min(point.value, space.misfit.count / 2)) / 3
        error = (
            finest if self._quadratic else max(_FORCING**2 * min(last_size, np.sqrt(2 * point.value)), finest)
        )
        if self._constraint is None:
            step = self._free_step(space, sources, innovation, imbalance, error, finest)
            if self._is_feasible(self._initial(x) + self._initial(step.move)):
                return step
        if self._quadratic:
            return None
        if self._damping:
            self._damping = 0.0
            return self._step(x, point, last_size)
        return self._held_step(x, point, sources, imbalance, max(error, finest), finest)

    def _free_step(
        self,
        space: ObservationSpace,
        sources: Array,
        innovation: Array,
        imbalance: Array | None,
        error: float,
        finest: float,
    ) -> _Step:
        """Return the step that leaves the constraints out, to an error that is small beside its size."""
        if imbalance is not None:
            innovation = innovation + space.linearisation.tangent(self._control.prior.apply(imbalance))
        change = None
        while True:
            change = space.solve(innovation, error, change)
            pull = space.linearisation.adjoint(change)
            if imbalance is not None:
                pull -= imbalance
            if self._damping:
                pull /= 1 + self._damping
            step = self._sized(space.misfit, self._control.prior.apply(pull), pull, change, sources)
            if error <= max(3 * _FORCING * step.size, finest):
                return step
            error = max(_FORCING * step.size, finest)

    def _sized(self, misfit: Misfit, move: Array, pull: Array, change: Array, sources: Array) -> _Step:
        """At the model's minimiser the readings have moved by ``−R (sources + change)``."""
        space = self._control.space
        shift = -weigh(misfit.whitening, misfit.covariance(sources + change)) / np.sqrt(1 + self._damping)
        square = (1 + self._damping) * space.pair(pull, move) + space.once(lambda: shift @ shift)
        return _Step(move, pull, change, shift, float(np.sqrt(abs(square))))

    def _held_step(
        self, x: Array, point: CostAt, sources: Array, imbalance: Array | None, error: float, finest: float
    ) -> _Step:
        """Return the step to the model's minimiser within the constraints."""
        while True:
            solver = Newton(0.0, error, max_inner=self._solver.max_inner)
            first = self._constraint or State(self._initial(x))
            step, result = self._solve_for_initial(x, point, sources, imbalance, first, solver, None)
            self._constraint = step.constraint
            if error <= max(3 * _FORCING * step.size, finest) or not result.converged:
                return replace(step, size=max(step.size, 0.0 if result.converged else result.stationarity))
            error = max(_FORCING * step.size, finest)

    def _within_constraints(self, x: Array, point: CostAt, start: State, callback: Callback) -> Result:
        """Solve a quadratic problem whose constraints are active."""
        control = self._control

        def joint(state: State) -> State:
            return replace(state, x=control.join(control.split(control.mean) | {INITIAL: state.x}))

        imbalance = point.background_derivative - point.linearisation.adjoint(self._multipliers)
        observe = (lambda state: callback(joint(state))) if callback else None
        sources = point.sources + self._multipliers
        step, result = self._solve_for_initial(x, point, sources, imbalance, start, self._solver, observe)
        x = x + step.move
        self._initial(x)[:] = result.x
        point = CostAt(self._problem.cost, x, point.background_derivative + step.pull)
        return replace(result, x=x, value=point.value, evaluation=point, state=replace(result.state, x=x))

    def _solve_for_initial(
        self,
        x: Array,
        point: CostAt,
        sources: Array,
        imbalance: Array | None,
        start: State,
        solver: Newton,
        callback: Callback,
    ) -> tuple[_Step, Result]:
        """Minimise the model over u within its constraints, with the other blocks at their best."""
        control = self._control
        information = self._initial_information(point)
        others = information.others
        background = control[INITIAL].prior
        here = self._initial(x)
        imbalance = np.zeros(x.shape) if imbalance is None else imbalance
        innovation = others.linearisation.tangent(others.control.prior.apply(imbalance))
        innovation -= others.misfit.covariance(sources)
        goal = (
            solver.tolerance * np.sqrt(min(2 * point.value, others.misfit.count)) + solver.absolute_tolerance
        )
        cost = information.cost(
            here, innovation, here - background.apply(self._initial(imbalance)), goal / 10
        )
        feasible = control.bounds, control.ball
        result = minimise(cost, start, solver, space=cost.space, feasible=feasible, callback=callback)

        assert isinstance(result.evaluation, CostAt)
        change = -result.evaluation.sources
        pull = others.linearisation.adjoint(change) - imbalance
        move = others.control.prior.apply(pull)
        self._initial(move)[:] = result.x - here
        self._initial(pull)[:] = background.solve(result.x - here)
        held = result.multiplier > 0 or (control.bounds and self._touches_bounds(result.x))
        constraint = replace(result.state, x=result.x, history=()) if held else None
        return replace(self._sized(others.misfit, move, pull, change, sources), constraint=constraint), result

    def _local_misfit(self, point: CostAt) -> Misfit:
        """Return the least-squares misfit that gives the model its curvature."""
        misfit = point.misfit_at.reweighted
        if self._problem.misfit.huber is not None:
            misfit = replace(misfit, outlier_variance=self._boldness * misfit.outlier_variance)
        return misfit.scaled(np.sqrt(1 + self._damping))

    def _observation_space(self, point: CostAt) -> ObservationSpace:
        linearisation = point.linearisation
        assert isinstance(linearisation, JointLinearisation)
        misfit = self._local_misfit(point)
        if self._space is None or self._space.misfit is not misfit:
            self._spent += self._take_spent()
            reduction = reduction_of(self._problem.joint_model, linearisation.trajectory)
            self._space = ObservationSpace(self._control, linearisation, misfit, reduction)
            self._information = None
        self._space.relinearised(linearisation)
        return self._space

    def _initial_information(self, point: CostAt) -> InitialInformation:
        space = self._space
        assert space is not None
        if self._information is None:
            self._information = InitialInformation(
                self._control, space.linearisation, space.misfit, space.reduction
            )
        self._information.others.relinearised(space.linearisation)
        return self._information

    def _take_spent(self) -> int:
        """Return the CG iterations since the last call."""
        spent = self._spent
        self._spent = 0
        for space in (self._space, self._information and self._information.others):
            if space:
                spent += space.iterations
                space.iterations = 0
        return spent

    def _first_length(self, step: _Step, previous: tuple[Array, float] | None, length: float) -> float:
        """Shorten a step that undoes the last one, as where J is more curved than the Gauss-Newton model."""
        if previous is None or self._quadratic:
            return 1.0
        before = previous[0]
        lengths = np.linalg.norm(before) * np.linalg.norm(step.shift)
        cosine = self._control.space.once(lambda: before @ step.shift / (lengths or 1.0))
        ratio = cosine * step.size / previous[1]
        return 1.0 if ratio > -0.3 else float(min(length / (1 - ratio), 1.0))

    def _line_search(
        self, x: Array, point: CostAt, step: _Step, length: float, feasible: bool
    ) -> tuple[Array, CostAt, float] | None:
        """Halve the step until J falls enough. One that leaves an infeasible point need not lower J."""
        for halvings in range(_HALVINGS):
            trial = _along(x, step.move, length)
            if step.constraint and length == 1:
                self._initial(trial)[:] = step.constraint.x  # exactly on its bounds
            there = CostAt(self._problem.cost, trial, _along(point.background_derivative, step.pull, length))
            gain = _ARMIJO * length * step.size**2
            slack = _NOISE * point.value * (step.size**2 <= _NOISE * point.value)
            if there.value <= point.value - gain + slack or (not feasible and np.isfinite(there.value)):
                self._learn(step, length, halvings)
                return trial, there, length
            length /= 2
        return None

    def _learn(self, step: _Step, length: float, halvings: int) -> None:
        """Adapt the model to how well it has held."""
        linear = self._problem.model.linear
        self._balanced = linear and step.constraint is None and (length == 1 or self._balanced)
        self._multipliers = self._multipliers + (length if linear else 1.0) * step.multipliers
        self._boldness = (
            max(self._boldness / 4**halvings, 1.0) if halvings else min(3 * self._boldness, _BOLDEST)
        )
        if not linear and halvings > 1:
            self._damping = max(4 * self._damping, 2.0**halvings)
        elif not halvings:
            self._damping = self._damping / 4 if self._damping > 0.3 else 0.0

    def _initial(self, vector: Array) -> Array:
        return vector[: self._control[INITIAL].mean.size]

    def _is_feasible(self, x: Array) -> bool:
        control = self._control
        u = self._initial(x)
        if control.bounds and control.space.max(bool((control.bounds.project(u) != u).any())):
            return False
        return control.ball is None or control.ball.integral(u, control.space) <= control.ball.bound

    def _touches_bounds(self, u: Array) -> bool:
        box = self._control.bounds
        assert box is not None
        return bool(
            self._control.space.max(
                bool((((u <= box.lower) | (u >= box.upper)) & (box.lower < box.upper)).any())
            )
        )

    def _drawn_in(self, x: Array) -> Array:
        """Return a feasible control near an infeasible one, for a solve that stops without one."""
        control = self._control
        nothing = Functional(lambda _: 0.0, np.zeros_like, lambda _, direction: direction)
        feasible = control.bounds, control.ball
        near = minimise(
            nothing,
            self._initial(x),
            Newton(max_iterations=0),
            space=control.initial_space,
            feasible=feasible,
        )
        return control.join(control.split(x) | {INITIAL: near.x})


def _along(start: Array, step: Array, length: float) -> Array:
    return start + step if length == 1 else start + length * step

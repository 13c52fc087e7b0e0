"""The Gauss-Newton model of J in observation space, and the step to its minimiser within the constraints.

The derivative of J is kept as ``a + F′ᵀ s``, with the last step's multipliers μ added to the misfit's sources
in s and taken from the prior's derivative in a. Both parts vanish at a minimiser, so a step is a small
correction that is computed from small terms, and rounding does not limit the accuracy.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...optim import Newton, Result, State, minimise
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

_FORCING = 0.03  # the forcing term of inexact Newton: the error allowed in a step, over its size
_FORCING_SLACK = 3  # a step is solved again only if its error is over so many times that
_LEAST_DAMPING = 0.3  # Levenberg-Marquardt damping that has fallen to this is dropped
_MOST_OUTLIER_INFLATION = 1e6  # of their variances, at which reweighting has become Newton's method


@dataclass(frozen=True)
class Step:
    """A step of the control.

    Attributes:
        move: the change of the control.
        prior_change: the change of the prior's derivative, ``C⁻¹ move``.
        multipliers: the change of μ.
        shift: the change of the predictions, in units of the readings' errors.
        size: in the norm of the model's Hessian, which is the stationarity where the step starts.
        constraint: the state of the solver for u, if a constraint is active in the step.
    """

    move: Array
    prior_change: Array
    multipliers: Array
    shift: Array
    size: float
    constraint: State | None = None


class GaussNewton:
    """Finds the steps of one solve, and adapts its model to how well they have held.

    Attributes:
        balanced: the prior's derivative is F′ᵀ μ, as after any whole step of a linear model.
        constraint: the state of the solver for u, while a constraint is active.
    """

    def __init__(self, problem: Problem, solver: Newton) -> None:
        self._problem = problem
        self._control = problem.control
        self._solver = solver
        self._quadratic = problem.quadratic
        self._multipliers = np.zeros(len(problem.misfit.values))
        self.balanced = False
        self._damping = 0.0
        self._outlier_inflation = 1.0
        self.constraint: State | None = None
        self._space: ObservationSpace | None = None
        self._information: InitialInformation | None = None
        self._iterations = 0

    def goal(self, value: float) -> float:
        """Return the stationarity at which the solve has converged, where J has this value."""
        return float(self._solver.tolerance * np.sqrt(2 * abs(value)) + self._solver.absolute_tolerance)

    def step(self, x: Array, point: CostAt, last_size: float) -> Step | None:
        """Return the step to the Gauss-Newton model's minimiser.

        It is None if J is itself quadratic and a constraint is active. ``within_constraints`` then finishes
        the solve.
        """
        space = self._observation_space(point)
        sources = point.sources + self._multipliers
        imbalance = None
        innovation = -space.misfit.covariance(sources)
        if not self.balanced:
            imbalance = point.background_derivative - point.linearisation.adjoint(self._multipliers)
        size = float(space.norms(innovation))
        if imbalance is None and size <= self.goal(point.value) and self.is_feasible(x):
            # The size bounds the stationarity, so convergence is known with no solve.
            return Step(x[:0], x[:0], 0 * sources, 0 * sources, size)

        # At a minimiser 2J is near the number of readings, or above it.
        finest = self.goal(min(point.value, space.misfit.count / 2)) / 3
        error = (
            finest if self._quadratic else max(_FORCING**2 * min(last_size, np.sqrt(2 * point.value)), finest)
        )
        if self.constraint is None:
            step = self._free_step(space, sources, innovation, imbalance, error, finest)
            if self.is_feasible(self.initial(x) + self.initial(step.move)):
                return step
        if self._quadratic:
            return None
        if self._damping:
            self._damping = 0.0
            return self.step(x, point, last_size)
        return self._constrained_step(x, point, sources, imbalance, max(error, finest), finest)

    def _free_step(
        self,
        space: ObservationSpace,
        sources: Array,
        innovation: Array,
        imbalance: Array | None,
        error: float,
        finest: float,
    ) -> Step:
        """Return the step that leaves the constraints out, to an error that is small beside its size."""
        if imbalance is not None:
            innovation = innovation + space.linearisation.tangent(self._control.prior.apply(imbalance))
        change = None
        while True:
            change = space.solve(innovation, error, change)
            prior_change = space.linearisation.adjoint(change)
            if imbalance is not None:
                prior_change -= imbalance
            if self._damping:
                prior_change /= 1 + self._damping
            step = self._sized(
                space.misfit, self._control.prior.apply(prior_change), prior_change, change, sources
            )
            if error <= max(_FORCING_SLACK * _FORCING * step.size, finest):
                return step
            error = max(_FORCING * step.size, finest)

    def _sized(self, misfit: Misfit, move: Array, prior_change: Array, change: Array, sources: Array) -> Step:
        """Return a step with its size.

        At the model's minimiser the readings have moved by ``−R (sources + change)``.
        """
        space = self._control.space
        shift = -weigh(misfit.whitening, misfit.covariance(sources + change)) / np.sqrt(1 + self._damping)
        square = (1 + self._damping) * space.pair(prior_change, move) + space.once(lambda: shift @ shift)
        return Step(move, prior_change, change, shift, float(np.sqrt(abs(square))))

    def _constrained_step(
        self, x: Array, point: CostAt, sources: Array, imbalance: Array | None, error: float, finest: float
    ) -> Step:
        """Return the step to the model's minimiser within the constraints."""
        while True:
            solver = Newton(0.0, error, max_inner=self._solver.max_inner)
            first = self.constraint or State(self.initial(x))
            step, result = self._solve_for_initial(x, point, sources, imbalance, first, solver, None)
            self.constraint = step.constraint
            if error <= max(_FORCING_SLACK * _FORCING * step.size, finest) or not result.converged:
                return replace(step, size=max(step.size, 0.0 if result.converged else result.stationarity))
            error = max(_FORCING * step.size, finest)

    def within_constraints(self, x: Array, point: CostAt, start: State, callback: Callback) -> Result:
        """Solve a quadratic problem whose constraints are active."""
        control = self._control

        def joint(state: State) -> State:
            return replace(state, x=control.join(control.split(control.mean) | {INITIAL: state.x}))

        imbalance = point.background_derivative - point.linearisation.adjoint(self._multipliers)
        observe = (lambda state: callback(joint(state))) if callback else None
        sources = point.sources + self._multipliers
        step, result = self._solve_for_initial(x, point, sources, imbalance, start, self._solver, observe)
        x = x + step.move
        self.initial(x)[:] = result.x
        point = CostAt(self._problem.cost, x, point.background_derivative + step.prior_change)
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
    ) -> tuple[Step, Result]:
        """Minimise the model over u within its constraints, with the other blocks at their best."""
        control = self._control
        information = self._initial_information(point)
        others = information.others
        background = control[INITIAL].prior
        here = self.initial(x)
        imbalance = np.zeros(x.shape) if imbalance is None else imbalance
        innovation = others.linearisation.tangent(others.control.prior.apply(imbalance))
        innovation -= others.misfit.covariance(sources)
        goal = (
            solver.tolerance * np.sqrt(min(2 * point.value, others.misfit.count)) + solver.absolute_tolerance
        )
        cost = information.cost(here, innovation, here - background.apply(self.initial(imbalance)), goal / 10)
        feasible = control.bounds, control.ball
        result = minimise(cost, start, solver, space=cost.space, feasible=feasible, callback=callback)

        assert isinstance(result.evaluation, CostAt)
        change = -result.evaluation.sources
        prior_change = others.linearisation.adjoint(change) - imbalance
        move = others.control.prior.apply(prior_change)
        self.initial(move)[:] = result.x - here
        self.initial(prior_change)[:] = background.solve(result.x - here)
        is_active = result.multiplier > 0 or (control.bounds and self._touches_bounds(result.x))
        constraint = replace(result.state, x=result.x, history=()) if is_active else None
        return replace(
            self._sized(others.misfit, move, prior_change, change, sources), constraint=constraint
        ), result

    def _local_misfit(self, point: CostAt) -> Misfit:
        """Return the least-squares misfit that gives the model its curvature."""
        misfit = point.misfit_at.reweighted
        if self._problem.misfit.huber is not None:
            misfit = replace(misfit, outlier_variance=self._outlier_inflation * misfit.outlier_variance)
        return misfit.scaled(np.sqrt(1 + self._damping))

    def _observation_space(self, point: CostAt) -> ObservationSpace:
        linearisation = point.linearisation
        assert isinstance(linearisation, JointLinearisation)
        misfit = self._local_misfit(point)
        if self._space is None or self._space.misfit is not misfit:
            self._iterations += self.take_iterations()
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

    def take_iterations(self) -> int:
        """Return the CG iterations since the last call."""
        iterations = self._iterations
        self._iterations = 0
        for space in (self._space, self._information and self._information.others):
            if space:
                iterations += space.iterations
                space.iterations = 0
        return iterations

    def learn(self, step: Step, length: float, halvings: int) -> None:
        """Update the multipliers after a line search, and adapt the damping to its number of halvings."""
        linear = self._problem.model.linear
        self.balanced = linear and step.constraint is None and (length == 1 or self.balanced)
        self._multipliers = self._multipliers + (length if linear else 1.0) * step.multipliers
        self._outlier_inflation = (
            max(self._outlier_inflation / 4**halvings, 1.0)
            if halvings
            else min(3 * self._outlier_inflation, _MOST_OUTLIER_INFLATION)
        )
        if not linear and halvings > 1:
            self._damping = max(4 * self._damping, 2.0**halvings)
        elif not halvings:
            self._damping = self._damping / 4 if self._damping > _LEAST_DAMPING else 0.0

    def initial(self, vector: Array) -> Array:
        """View the initial state's entries of a control."""
        return vector[: self._control[INITIAL].mean.size]

    def is_feasible(self, x: Array) -> bool:
        """Return whether a control meets the constraints."""
        control = self._control
        u = self.initial(x)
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

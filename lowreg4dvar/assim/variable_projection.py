"""Estimating parameters by variable projection (Golub and Pereyra 1973), which is the thesis's (2.25).

The *reduced objective* is the least J over the control, as a function of a few parameters, and Gauss-Newton
minimises it. Each of its values is one ordinary 4D-VAR solve, with all that makes that fast, and with any
constraint.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np

from ..optim import Iteration, Newton, Result, Space, State, Stop, minimise
from ..optim.minimise import UndefinedStartError
from ..optim.space import Array
from .cost import CostAt
from .joint import JointLinearisation
from .model import BreakdownError
from .problem import Problem
from .routes import route_of, solver_of
from .schur_complement import SchurComplement, SecantTerm
from .short_steps import ShortSteps
from .unknowns import Unknowns

_TOLERANCE = 1e-7  # the tightest for the parameters, since each value holds the error of an inner solve

#: From the parameters' values and J at a control there, to the derivative of the residuals in each parameter.
type Sensitivities = Callable[[Array, CostAt], Array]


class ReducedObjective:
    """The least J, with the prior's term, as an objective in the parameters' standard coordinates.

    Args:
        family: makes the problem from the parameters' values. It may raise ``BreakdownError``.
        solver: for the control; its tolerance and its limit serve the parameters too.
        centre: the mean of the parameters' prior.

    Attributes:
        known: the last parameters whose derivatives were found, their minimiser, and its responses to them.
            They predict where the next inner solve should start.
        spent: the iterations of CG since the last line of the history.
    """

    def __init__(
        self,
        family: Callable[[Array], Problem],
        sensitivities: Sensitivities,
        unknowns: Unknowns,
        space: Space,
        solver: Newton,
        centre: Array | float = 0.0,
    ) -> None:
        self.centre = centre
        self.family = family
        self.sensitivities = sensitivities
        self.unknowns = unknowns
        self.space = space
        self.solver = solver
        self.spent = 0
        self.secant_term = SecantTerm(len(unknowns))
        self._alive: WeakValueDictionary[bytes, ReducedObjectiveAt] = WeakValueDictionary()

    def __call__(self, standard: Array) -> "ReducedObjectiveAt":
        origin, state, responses = self.known
        start = State(state.x + (standard - origin) @ responses, state.dual, sides=state.sides)
        self._alive[standard.tobytes()] = point = ReducedObjectiveAt(self, standard, start)
        return point

    def minimise(
        self, state: State, standard: Array, callback: Callable[[State, Array], None] | None = None
    ) -> tuple[Result, "ReducedObjectiveAt"]:
        """Minimise from a control's state and the parameters' standard coordinates. The callback gets both.

        The result's ``x`` is the control, and its history has a line for each step of the parameters.
        """
        history = list(state.history[:-1])
        self.known = standard, state, np.zeros((len(standard), state.x.size))

        def joint(outer: State) -> State:
            inner = self._alive[outer.x.tobytes()].inner
            return State(inner.x, inner.state.dual, history=tuple(history))

        def observe(outer: State) -> None:
            last = outer.history[-1]
            inner = self._alive[outer.x.tobytes()].inner.history[-1]
            history.append(
                Iteration(
                    last.value, last.stationarity, inner.multiplier, inner.integral, last.step, self.spent
                )
            )
            self.spent = 0
            if callback:
                callback(joint(outer), outer.x)

        solver = replace(self.solver, tolerance=max(self.solver.tolerance, _TOLERANCE))
        first = State(standard, history=state.history)
        outer = minimise(self, first, solver, feasible=self.unknowns.box, callback=observe)
        point = outer.evaluation
        assert isinstance(point, ReducedObjectiveAt)
        inner = point.inner
        final = joint(State(outer.x))
        stop = inner.stop if outer.stop is Stop.CONVERGED else outer.stop
        result = replace(inner, value=outer.value, stationarity=outer.stationarity, stop=stop, state=final)
        return result, point


class ReducedObjectiveAt(ShortSteps):
    """The reduced objective at one set of the parameters' values.

    Attributes:
        problem: the 4D-VAR problem with those values.
        inner: the minimisation over the control.
        breakdown: why the value is infinite, if it is.
    """

    longest = 2.0  # in a parameter's prior standard deviations

    def __init__(self, objective: ReducedObjective, standard: Array, start: State) -> None:
        self._objective = objective
        self.unknowns = objective.unknowns
        self.standard = standard
        self.value = np.inf
        self.breakdown = None
        try:
            self.problem = objective.family(objective.space.once(lambda: self.unknowns.values(standard)))
            solver = replace(objective.solver, max_iterations=Newton.max_iterations)
            self.inner = solver_of(self.problem).minimise(start, solver, None)
        except UndefinedStartError as error:
            self.breakdown = error.breakdown
        except BreakdownError as error:
            self.breakdown = str(error)
        else:
            objective.spent += self.inner.inner_iterations
            self.value = self.inner.value + float(np.sum((standard - objective.centre) ** 2)) / 2

    @cached_property
    def sensitivities(self) -> Array:
        """The derivative of the residuals in each standard coordinate, at a fixed control."""
        assert isinstance(self.inner.evaluation, CostAt)
        rows = self._objective.sensitivities(self.unknowns.values(self.standard), self.inner.evaluation)
        return self.unknowns.slopes(self.standard)[:, None] * rows

    @cached_property
    def _schur_complement(self) -> SchurComplement:
        schur_complement = solver_of(self.problem).schur_complement(
            self.inner, self.sensitivities, constrained=True
        )
        self._objective.known = self.standard, self.inner.state, schur_complement.responses
        self._objective.secant_term.learn(self.standard, schur_complement)
        return schur_complement

    @cached_property
    def unconstrained(self) -> SchurComplement:
        """The derivatives without the constraints, as the Laplace posterior takes them."""
        if self.problem.control.feasible[0] is None and self.inner.multiplier == 0:
            return self._schur_complement
        return route_of(self.problem).schur_complement(self.inner, self.sensitivities, constrained=False)

    @cached_property
    def covariance(self) -> Array:
        """The posterior covariance of the standard coordinates, with the control integrated out."""
        return np.linalg.inv(self.unconstrained.hessian + np.eye(len(self.standard)))

    def warnings(self) -> list[str]:
        """Return the reasons to doubt the parameters' estimates and their standard deviations."""
        rough = "The parameters' standard deviations are too small, as a linear solve did not converge."
        return self.unknowns.warnings(self.standard) + ([] if self.unconstrained.accurate else [rough])

    @cached_property
    def derivative(self) -> Array:
        return self._schur_complement.derivative + self.standard - self._objective.centre

    @property
    def curvature(self) -> Array:
        return self._schur_complement.hessian + np.eye(len(self.standard))

    def hessian(self, direction: Array) -> Array:
        return self.gauss_newton(direction) + self._objective.secant_term.matrix @ direction


class ParameterModes:
    """Independent modes, in each of which the parameters move and the best control follows them.

    Any quantity's variance is that at fixed parameters, plus its squared changes in these modes.

    Attributes:
        controls: a batch of the control's change in each mode.
    """

    def __init__(self, point: ReducedObjectiveAt) -> None:
        root = np.linalg.cholesky(point.covariance).T
        self.controls = root @ point.unconstrained.responses
        self._parameters = root * point.unknowns.slopes(point.standard)

    def variances(self, outputs: JointLinearisation, controls: Array) -> Array:
        """Return what the modes add to the variance of some outputs.

        Args:
            controls: the modes' own, continued as far in time as the outputs reach.
        """
        return np.sum((outputs.tangent(controls) + self._parameters @ outputs.sensitivities()) ** 2, axis=0)

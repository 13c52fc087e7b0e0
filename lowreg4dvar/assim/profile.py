"""Parameters together with the initial state (2.25), by variable projection (Golub and Pereyra 1973).

The least J over the control is a function of a few parameters, and Gauss-Newton minimises that. Each of
its values is one ordinary 4D-VAR solve, with all that makes that fast, and with any constraint.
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
from .coupling import Coupling, Remainder
from .model import BreakdownError
from .problem import Problem
from .routes import route_of, solver_of
from .short_steps import ShortSteps
from .unknowns import Unknowns

_TOLERANCE = 1e-7  # the tightest that the parameters are held to

#: From the parameters' values and J at a control there, to the derivative of the residuals in each parameter.
type Sensitivities = Callable[[Array, CostAt], Array]


class Profile:
    """The least J, with the prior's term, as an objective in the parameters' standard coordinates.

    Args:
        family: makes the problem from the parameters' values. It may raise ``BreakdownError``.
        solver: for the control; its tolerance and its limit serve the parameters too.
        centre: the mean of the parameters' prior.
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
        self.remainder = Remainder(len(unknowns))
        self._alive: WeakValueDictionary[bytes, ProfileAt] = WeakValueDictionary()

    def __call__(self, standard: Array) -> "ProfileAt":
        origin, state, responses = self.known
        start = State(state.x + (standard - origin) @ responses, state.dual, sides=state.sides)
        self._alive[standard.tobytes()] = point = ProfileAt(self, standard, start)
        return point

    def minimise(
        self, state: State, standard: Array, callback: Callable[[State, Array], None] | None = None
    ) -> tuple[Result, "ProfileAt"]:
        """Go on from a control's state and the parameters' standard coordinates, which the callback gets too.

        The result's ``x`` is the control, and its history has a line for each step of the parameters.
        """
        history = list(state.history[:-1])
        self.known = standard, state, np.zeros((len(standard), state.x.size))

        def joint(outer: State) -> State:
            inner = self._alive[outer.x.tobytes()].inner
            return State(inner.x, inner.state.dual, history=tuple(history))

        def observe(outer: State) -> None:
            last, inner = outer.history[-1], self._alive[outer.x.tobytes()].inner.history[-1]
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
        assert isinstance(point, ProfileAt)
        inner, final = point.inner, joint(State(outer.x))
        stop = inner.stop if outer.stop is Stop.CONVERGED else outer.stop
        return replace(
            inner, value=outer.value, stationarity=outer.stationarity, stop=stop, state=final
        ), point


class ProfileAt(ShortSteps):
    """At one set of the parameters' values.

    Attributes:
        problem: the one with those values.
        inner: the minimisation over the control.
        breakdown: why the value is infinite, if it is.
    """

    longest = 2.0  # in a parameter's prior standard deviations

    def __init__(self, profile: Profile, standard: Array, start: State) -> None:
        self._profile, self.unknowns, self.standard = profile, profile.unknowns, standard
        self.value, self.breakdown = np.inf, None
        try:
            self.problem = profile.family(profile.space.once(lambda: self.unknowns.values(standard)))
            solver = replace(profile.solver, max_iterations=Newton.max_iterations)
            self.inner = solver_of(self.problem).minimise(start, solver, None)
        except UndefinedStartError as error:
            self.breakdown = error.breakdown
        except BreakdownError as error:
            self.breakdown = str(error)
        else:
            profile.spent += self.inner.inner_iterations
            self.value = self.inner.value + float(np.sum((standard - profile.centre) ** 2)) / 2

    @cached_property
    def sensitivities(self) -> Array:
        """The derivative of the residuals in each standard coordinate, at a fixed control."""
        assert isinstance(self.inner.evaluation, CostAt)
        rows = self._profile.sensitivities(self.unknowns.values(self.standard), self.inner.evaluation)
        return self.unknowns.slopes(self.standard)[:, None] * rows

    @cached_property
    def _coupling(self) -> Coupling:
        coupling = solver_of(self.problem).coupling(self.inner, self.sensitivities, constrained=True)
        self._profile.known = self.standard, self.inner.state, coupling.responses
        self._profile.remainder.learn(self.standard, coupling)
        return coupling

    @cached_property
    def unconstrained(self) -> Coupling:
        """What the Laplace posterior takes, as it leaves the constraints out."""
        if self.problem.control.feasible[0] is None and self.inner.multiplier == 0:
            return self._coupling
        return route_of(self.problem).coupling(self.inner, self.sensitivities, constrained=False)

    @cached_property
    def covariance(self) -> Array:
        """The posterior's, of the standard coordinates, with the control integrated out."""
        return np.linalg.inv(self.unconstrained.hessian + np.eye(len(self.standard)))

    def warnings(self) -> list[str]:
        rough = "The parameters' standard deviations are too small, as a linear solve did not converge."
        return self.unknowns.warnings(self.standard) + ([] if self.unconstrained.accurate else [rough])

    @cached_property
    def derivative(self) -> Array:
        return self._coupling.derivative + self.standard - self._profile.centre

    @property
    def curvature(self) -> Array:
        return self._coupling.hessian + np.eye(len(self.standard))

    def hessian(self, direction: Array) -> Array:
        return self.gauss_newton(direction) + self._profile.remainder.matrix @ direction

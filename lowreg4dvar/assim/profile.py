"""Parameters together with the initial state (2.25), by variable projection (Golub and Pereyra 1973).

The least J over the control is a function of a few parameters, and Gauss-Newton minimises that. Each of
its values is one ordinary 4D-VAR solve, with all that makes that fast, and with any constraint.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol
from weakref import WeakValueDictionary

import numpy as np

from ..inputs.errors import InputError
from ..optim import Evaluation, Iteration, Newton, Result, Space, State, Stop, minimise
from ..optim.minimise import UndefinedStartError
from ..optim.problem import Lagrangian, Problem
from ..optim.result import Dual
from ..optim.sets import Box, NormBall
from ..optim.space import Array, Operator
from .cost import FourDVar
from .coupling import Coupling, Remainder
from .model import BreakdownError
from .unknowns import Unknowns

_LONGEST = 2.0  # step of a parameter that acts nonlinearly, in its prior's standard deviations
_TOLERANCE = 1e-7  # the tightest that the parameters are held to


class Member(Protocol):
    """The problem at one set of the parameters' values."""

    cost: FourDVar
    box: Box | None
    ball: NormBall | None

    def sensitivities(self, control: Array) -> Array:
        """A row for each parameter: the derivative of ``predicted − values`` in it."""


@dataclass(frozen=True)
class JointState(State):
    """The control's state, and the parameters in their standard coordinates."""

    parameters: Array = field(default_factory=lambda: np.zeros(0))


class Profile:
    """The least J, with the prior's term, as an objective in the parameters' standard coordinates.

    Args:
        family: makes the problem from the parameters' values. It may raise ``BreakdownError``.
        solver: for the control; its tolerance and its limit serve the parameters too.
        nonlinear: how many of the first parameters act nonlinearly.
    """

    def __init__(
        self,
        family: Callable[[Array], Member],
        unknowns: Unknowns,
        space: Space,
        solver: Newton,
        nonlinear: int,
    ) -> None:
        self.family, self.unknowns, self.space = family, unknowns, space
        self.solver, self.nonlinear = solver, nonlinear
        self.spent, self.remainder = 0, Remainder(len(unknowns))
        self._alive: WeakValueDictionary[bytes, ProfileAt] = WeakValueDictionary()

    def __call__(self, standard: Array) -> "ProfileAt":
        origin, state, responses = self.known
        start = State(state.x + (standard - origin) @ responses, state.dual, sides=state.sides)
        self._alive[standard.tobytes()] = point = ProfileAt(self, standard, start)
        return point

    def minimise(
        self, start: Array | State, callback: Callable[[State], None] | None = None
    ) -> tuple[Result, "ProfileAt"]:
        """From a control and the priors' means, or a ``JointState``. The result's ``x`` is the control."""
        state = start if isinstance(start, State) else State(start)
        standard = (
            state.parameters
            if isinstance(state, JointState) and state.parameters.size
            else np.zeros(len(self.unknowns))
        )
        if len(standard) != len(self.unknowns):
            raise InputError(
                f"resume holds {len(standard)} parameters and offsets, and this problem has "
                f"{len(self.unknowns)}. Resume the same problem, or start anew."
            )
        history = list(state.history[:-1])
        self.known = standard, state, np.zeros((len(standard), state.x.size))

        def joint(outer: State) -> JointState:
            inner = self._alive[outer.x.tobytes()].inner
            return JointState(inner.x, inner.state.dual, (), tuple(history), outer.x)

        def observe(outer: State) -> None:
            last, inner = outer.history[-1], self._alive[outer.x.tobytes()].inner.history[-1]
            history.append(
                Iteration(
                    last.value, last.stationarity, inner.multiplier, inner.integral, last.step, self.spent
                )
            )
            self.spent = 0
            if callback:
                callback(joint(outer))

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


class ProfileAt(Evaluation):
    """At one set of the parameters' values.

    Attributes:
        inner: the minimisation over the control.
        breakdown: why the value is infinite, if it is.
    """

    def __init__(self, profile: Profile, standard: Array, start: State) -> None:
        self._profile, self.unknowns, self.standard = profile, profile.unknowns, standard
        self.value, self.breakdown = np.inf, None
        try:
            self.member = member = profile.family(profile.space.once(lambda: self.unknowns.values(standard)))
            solver = replace(profile.solver, max_iterations=Newton.max_iterations)
            self.inner = minimise(
                member.cost, start, solver, space=profile.space, feasible=(member.box, member.ball)
            )
        except UndefinedStartError as error:
            self.breakdown = error.breakdown
        except BreakdownError as error:
            self.breakdown = str(error)
        else:
            profile.spent += self.inner.inner_iterations
            self.value = self.inner.value + float(standard @ standard) / 2

    @cached_property
    def sensitivities(self) -> Array:
        return self.unknowns.slopes(self.standard)[:, None] * self.member.sensitivities(self.inner.x)

    def _coupled(self, box: Box | None, ball: NormBall | None, dual: Dual) -> Coupling:
        problem, inner = Problem(self.member.cost, self._profile.space, box, ball), self.inner
        return Coupling.at(Lagrangian(problem, inner.x, inner.evaluation, 0.0, dual), self.sensitivities)

    @cached_property
    def _coupling(self) -> Coupling:
        coupling = self._coupled(self.member.box, self.member.ball, self.inner.state.dual)
        self._profile.known = self.standard, self.inner.state, coupling.responses
        self._profile.remainder.learn(self.standard, coupling)
        return coupling

    @cached_property
    def unconstrained(self) -> Coupling:
        """What the Laplace posterior takes, as it leaves the constraints out."""
        held = self.member.box is not None or self.inner.multiplier > 0
        return self._coupled(None, None, Dual()) if held else self._coupling

    @cached_property
    def covariance(self) -> Array:
        """The posterior's, of the standard coordinates, with the control integrated out."""
        return np.linalg.inv(self.unconstrained.hessian + np.eye(len(self.standard)))

    def warnings(self) -> list[str]:
        rough = "The parameters' standard deviations are too small, as a linear solve did not converge."
        return self.unknowns.warnings(self.standard) + ([] if self.unconstrained.accurate else [rough])

    @cached_property
    def derivative(self) -> Array:
        return self._coupling.derivative + self.standard

    def gauss_newton(self, direction: Array) -> Array:
        return self._coupling.hessian @ direction + direction

    def hessian(self, direction: Array) -> Array:
        return self.gauss_newton(direction) + self._profile.remainder.matrix @ direction

    def preconditioner(self, curvature: Array | None) -> Operator:
        return self._inverse(0.0)

    def damping(self, stationarity: float) -> tuple[Operator, Operator] | None:
        """As much as keeps the step within the range where the linearisation may hold."""
        nonlinear, weight = np.arange(len(self.standard)) < self._profile.nonlinear, 0.0
        while np.abs(nonlinear * self._inverse(weight * nonlinear)(self.derivative)).max() > _LONGEST:
            weight = 2 * weight or 1.0
        if not weight:
            return None
        return lambda direction: weight * nonlinear * direction, self._inverse(weight * nonlinear)

    def _inverse(self, extra: Array | float) -> Operator:
        matrix = self._coupling.hessian + np.diag(np.ones(len(self.standard)) + extra)
        return lambda derivative: np.linalg.solve(matrix, derivative)

"""The parabolic model and its sensors, as the ``assim.dynamics.Dynamics`` that a problem's blocks drive."""

from collections import deque
from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from ...assim.dynamics import Inputs
from ...assim.misfit import Weights
from ...assim.model import BreakdownError
from ...assim.schedule import Schedule
from ...inputs.errors import InputError
from ...optim.space import Array, Operator
from ..discretisation import Discretisation
from ..evolution.linearised import LinearSteps
from ..evolution.propagator import Propagator
from ..evolution.sampling import Sampling, StateSampling
from ..evolution.tangent_steps import TangentSteps
from ..evolution.tape import Forcing, Stages, Tape
from ..linalg.kernels import LANES
from .surrogate import FrozenModel


class ParabolicDynamics:
    """A ``ParabolicModel`` that a schedule reads.

    Args:
        names: of the parameters that are estimated, though the model may have fixed them.
    """

    def __init__(self, model: Discretisation, schedule: Schedule, names: Sequence[str] = ()) -> None:
        self.model = model
        self.schedule = schedule
        self.names = names
        self.discrete = discrete = model.discrete
        self.linear = discrete.equation.reaction is None
        self.invariant = self.linear and discrete.equation.autonomous
        self.lengths = model.times.lengths
        self.clock = model.times.clock()
        self.budget = discrete.equation.plan
        self.stride = None if self.linear else discrete.plan_tapes()
        self._samplings: dict[bool, Sampling] = {}

    @property
    def batch(self) -> int:
        """A kernel's width for each group of ranks."""
        return LANES * self.budget.groups

    def run(self, inputs: Inputs) -> "Run":
        return Run(self, inputs)

    def states(self, inputs: Inputs) -> Array:
        start = self.discrete.control.embed(inputs["initial"])
        return np.array(list(self.discrete.stepper.states(start, None, self.forcing(inputs))))

    def between(self, first: int, last: int, schedule: Schedule) -> Self:
        return type(self)(self.model.between(first, last), schedule, self.names)

    def having(self, parameters: Array) -> Self:
        try:
            model = self.model.having(dict(zip(self.names, parameters.tolist(), strict=True)))
        except InputError as error:  # such as a negative diffusivity; the search backs off
            raise BreakdownError(str(error)) from None
        return type(self)(model, self.schedule, self.names)

    def observing(self, schedule: Schedule) -> Self:
        model = self.model
        if schedule.positions.max() > model.times.steps:
            model = model.reaching(model.times.user_time(schedule.times.max()))
        return type(self)(model, schedule, self.names)

    def surrogate(self, initial: Array, whitening: Weights) -> FrozenModel:
        return FrozenModel.of(self.discrete, self.schedule, initial, whitening, self.batch)

    def forcing(self, inputs: Inputs) -> Forcing:
        """Return what the inputs add to the state after each step."""
        if "forcing" not in inputs:
            return None
        free = self.discrete.control.of_states.free
        errors = inputs["forcing"]
        return lambda step: free * errors[..., step, :]

    def sampling(self, propagator: Propagator) -> Sampling:
        """Return the map from a propagator's terms to the readings."""
        stepped = propagator.coefficients is None
        if stepped not in self._samplings:
            self._samplings[stepped] = Sampling.of(self.schedule, propagator.coefficients)
        return self._samplings[stepped]

    @cached_property
    def linear_steps(self) -> LinearSteps:
        """The steps of a linear model."""
        return LinearSteps(self.discrete.stepper)

    @cached_property
    def forced_response(self) -> Array:
        """What a linear model's sources and boundaries add to every prediction."""
        if not self.discrete.equation.forced:
            return np.zeros(len(self.schedule))
        return self.discrete.read(np.zeros(self.discrete.control.dofs.size), self.schedule)


class Run:
    """One run of the model, and the derivatives along it: an ``assim.dynamics.Trajectory``.

    A linear model is not run until its readings are asked for.
    """

    def __init__(self, dynamics: ParabolicDynamics, inputs: Inputs) -> None:
        self._dynamics = dynamics
        self._inputs = inputs
        self._space = dynamics.discrete.control
        self._path: Tape | None = None
        self._propagator: Propagator
        self._sampling_for: Callable[[Propagator], Sampling | StateSampling] = dynamics.sampling
        if dynamics.linear:
            self._propagator = dynamics.linear_steps if "forcing" in inputs else dynamics.discrete.propagator
            return
        stepper = dynamics.discrete.stepper
        self._path = Tape(stepper.advance, dynamics.stride, dynamics.forcing(inputs))
        self._propagator = LinearSteps(stepper, self._path)
        states = stepper.states(self._space.embed(inputs["initial"]), self._path)
        self.predicted = self._sampling.read(states)
        self._rest = states

    @cached_property
    def _sampling(self) -> Sampling | StateSampling:
        return self._sampling_for(self._propagator)

    @cached_property
    def predicted(self) -> Array:
        given = [self._inputs[port] for port in ("initial", "forcing") if port in self._inputs]
        moved = self._space.space.max(any(values.any() for values in given))
        return self._dynamics.forced_response + (self.tangent(self._inputs) if moved else 0)

    def tangent(self, changes: Inputs) -> Array:
        start = self._space.embed(changes["initial"])
        if "forcing" not in changes:
            return self._sampling.read(self._propagator.terms(start))
        return self._sampling.read(self._steps.terms(start, None, self._dynamics.forcing(changes)))

    def adjoint(self, sources: Array) -> Inputs:
        if "forcing" in self._inputs:
            return self._backward(sources)
        sampling = self._sampling
        return {
            "initial": self._space.restrict(
                self._propagator.adjoint(sampling.sources(sources), sampling.count)
            )
        }

    def differentiate(self, sources: Array) -> tuple[Inputs, Callable[[Inputs, Operator], Inputs] | None]:
        """The Hessian is (4.54): one tangent sweep, and one adjoint sweep with the source ``−p g″(y) η``."""
        if self._path is None:
            return self.adjoint(sources), None
        steps = self._steps
        sampling = self._sampling
        stride = self._dynamics.stride
        source = sampling.sources(sources)
        duals, keep = self._keeper(sources)
        adjoint = Tape(steps.retreat, stride, source)
        dual = source(sampling.count - 1)
        for step in reversed(range(sampling.count - 1)):
            keep(step, dual)
            dual = adjoint.advance(dual, step)

        def hessian(changes: Inputs, respond: Operator) -> Inputs:
            tangent = Tape(steps.advance, stride, self._dynamics.forcing(changes))
            readings = sampling.read(steps.terms(self._space.embed(changes["initial"]), tangent))
            return self._backward(
                respond(readings), lambda step: list(map(np.multiply, adjoint[step], tangent[step]))
            )

        return duals | {"initial": self._space.restrict(dual)}, hessian

    def sensitivities(self) -> Array:
        dynamics = self._dynamics
        start = self._space.embed(self._inputs["initial"])
        levels = dynamics.model.sensitivity.levels(start, dynamics.names, dynamics.forcing(self._inputs))
        stepped = self._steps if self._propagator.coefficients is None else dynamics.linear_steps
        return self._sampling_for(stepped).read(levels)

    def steps(self, frozen: bool) -> TangentSteps:
        self._finish()
        return TangentSteps(self._dynamics.discrete, self._path, frozen)

    def reading(self, schedule: Schedule) -> Self:
        return self._reading(lambda propagator: Sampling.of(schedule, propagator.coefficients))

    def reading_state(self, position: float) -> Self:
        return self._reading(lambda propagator: StateSampling(position, propagator.coefficients))

    def _reading(self, sampling_for: Callable[[Propagator], Sampling | StateSampling]) -> Self:
        self._finish()
        other = copy(self)
        vars(other).update(_sampling_for=sampling_for)
        vars(other).pop("_sampling", None)
        return other

    def _finish(self) -> None:
        """Run a nonlinear model through the steps after its last reading."""
        if self._path:
            deque(self._rest, maxlen=0)

    @property
    def _steps(self) -> LinearSteps:
        assert isinstance(self._propagator, LinearSteps)
        return self._propagator

    def _backward(self, sources: Array, second_order: Callable[[int], Stages] | None = None) -> Inputs:
        sampling = self._sampling
        duals, keep = self._keeper(sources)
        dual = self._steps.adjoint(sampling.sources(sources), sampling.count, second_order, keep)
        return duals | {"initial": self._space.restrict(dual)}

    def _keeper(self, sources: Array) -> tuple[Inputs, Callable[[int, Array], None]]:
        """Return room for the derivative in the forcing, if the run has one, and what fills that in."""
        if "forcing" not in self._inputs:
            return {}, lambda step, dual: None
        free = self._space.of_states.free
        duals = np.zeros((*sources.shape[:-1], *self._inputs["forcing"].shape))

        def keep(step: int, dual: Array) -> None:
            duals[..., step, :] = free * dual

        return {"forcing": duals}, keep

"""One run of the parabolic model, with its tangent-linear and adjoint sweeps.

The tangent-linear sweep maps a change of the inputs to the change of the readings, and the adjoint sweep is
its exact transpose. A nonlinear run is recorded on a tape, along which both are linearised.
``assim.dynamics.Trajectory`` describes each method.
"""

from collections import deque
from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from ...assim.dynamics import Inputs
from ...assim.schedule import Schedule
from ...optim.space import Array, Operator
from ..evolution.driven import Drive, DrivenSteps
from ..evolution.linearised import ApproximateSteps, GradientSteps, LinearSteps
from ..evolution.propagator import Propagator
from ..evolution.sampling import Sampling, StateSampling
from ..evolution.sensitivity import sensitivities
from ..evolution.tangent_steps import TangentSteps
from ..evolution.tape import Stages, Tape

if TYPE_CHECKING:
    from .dynamics import ParabolicDynamics


class ParabolicRun:
    """One run of the model, and the derivatives along it: an ``assim.dynamics.Trajectory``.

    A linear model is not run until its readings are asked for.
    """

    def __init__(self, dynamics: "ParabolicDynamics", inputs: Inputs) -> None:
        self._dynamics = dynamics
        self._inputs = inputs
        self._space = dynamics.discrete.control
        self._path: Tape | None = None
        self._approximations: dict[bool, ApproximateSteps] = {}
        self._recorded: tuple[Array, Inputs, Tape] | None = None  # the last sources, and their adjoint
        self._propagator: Propagator
        self._sampling_for: Callable[[Propagator], Sampling | StateSampling] = dynamics.sampling
        self._model = dynamics.model  # the one whose steps are linearised
        self._stepped = "forcing" in inputs or bool(dynamics.varying)
        if dynamics.linear:
            self._propagator = dynamics.linear_steps if self._stepped else dynamics.discrete.propagator
            return
        self._model = dynamics.at(inputs)
        stepper = self._model.discrete.stepper
        forcing = dynamics.forcing(inputs)
        if stepper.equation.reaction:
            self._path = Tape(stepper.advance, dynamics.stride, forcing)
        self._propagator = LinearSteps(stepper, self._path)
        self._rest = stepper.states(self._start, self._path, forcing)
        self.predicted = self._sampling.read(self._rest)

    @property
    def _start(self) -> Array:
        return self._space.embed(self._inputs["initial"])

    @cached_property
    def _drives(self) -> dict[str, Drive]:
        dynamics = self._dynamics
        if dynamics.linear:
            return dynamics.drives
        return dynamics.drives_of(self._model, self._start, dynamics.forcing(self._inputs))

    def _driven(self, arrays: Inputs) -> LinearSteps:
        """Return the steps of a sweep that reads or fills these arrays of the varying parameters."""
        own = {port: arrays[port] for port in self._dynamics.varying if port in arrays}
        return (
            DrivenSteps(self._model.discrete.stepper, self._path, self._drives, own) if own else self._steps
        )

    @cached_property
    def _sampling(self) -> Sampling | StateSampling:
        return self._sampling_for(self._propagator)

    @cached_property
    def predicted(self) -> Array:
        dynamics = self._dynamics
        changes: Inputs = {
            port: self._inputs[port] for port in ("initial", "forcing") if port in self._inputs
        }
        changes |= {port: self._inputs[port] - dynamics.stated(port) for port in dynamics.varying}
        moved = self._space.space.max(any(values.any() for values in changes.values()))
        return dynamics.forced_response + (self.tangent(changes) if moved else 0)

    def tangent(self, changes: Inputs) -> Array:
        start = self._space.embed(changes["initial"])
        if not self._stepped:
            return self._sampling.read(self._propagator.basis(start))
        return self._sampling.read(self._driven(changes).basis(start, None, self._dynamics.forcing(changes)))

    def adjoint(self, sources: Array) -> Inputs:
        if self._stepped:
            return self._backward(sources)
        sampling = self._sampling
        return {
            "initial": self._space.restrict(
                self._propagator.adjoint(sampling.sources(sources), sampling.count)
            )
        }

    def differentiate(self, sources: Array) -> tuple[Inputs, Callable[[Inputs, Operator], Inputs] | None]:
        """Return the adjoint sweep's result, and the exact Hessian's action if there is one.

        That action is the thesis's (4.54): one tangent sweep, and one adjoint sweep with the source
        ``−p g″(y) η``. With unknown fields or histories it is None, and the Gauss-Newton Hessian serves.
        """
        if self._path is None or self._dynamics.varying:
            return self.adjoint(sources), None
        steps = self._steps
        sampling = self._sampling
        stride = self._dynamics.stride
        if self._recorded is None or self._recorded[0] is not sources:
            self._recorded = sources, *self._recording_adjoint(sources)
        _, duals, adjoint = self._recorded

        def hessian(changes: Inputs, respond: Operator) -> Inputs:
            tangent = Tape(steps.tangent_step, stride, self._dynamics.forcing(changes))
            readings = sampling.read(steps.basis(self._space.embed(changes["initial"]), tangent))
            return self._backward(
                respond(readings), lambda step: list(map(np.multiply, adjoint[step], tangent[step]))
            )

        return duals, hessian

    def _recording_adjoint(self, sources: Array) -> tuple[Inputs, Tape]:
        """Return the adjoint of these sources, and a tape of its ``p g″(y)``."""
        source = self._sampling.sources(sources)
        duals, keep = self._keeper(sources)
        exact = not isinstance(self._steps, ApproximateSteps)
        steps = GradientSteps(self._model.discrete.stepper, self._path) if exact else self._steps
        tape = Tape(steps.adjoint_step, self._dynamics.stride, source)
        dual = source(self._sampling.count - 1)
        for step in reversed(range(self._sampling.count - 1)):
            keep(step, dual)
            dual = tape.advance(dual, step)
        return duals | {"initial": self._space.restrict(dual)}, tape

    def approximation(self, close: bool) -> Self:
        """Return the same run with cheaper steps in its tangent-linear and adjoint sweeps."""
        if self._path is None or self._dynamics.varying:
            return self
        if close not in self._approximations:
            stepper = self._model.discrete.stepper
            keep = not self._dynamics.stride
            self._approximations = {close: ApproximateSteps(stepper, self._path, close, keep)}
        other = copy(self)
        vars(other).update(_propagator=self._approximations[close])
        return other

    def sensitivities(self) -> Array:
        dynamics = self._dynamics
        terms = dynamics.at(self._inputs).terms
        levels = sensitivities(terms, self._start, dynamics.names, dynamics.forcing(self._inputs))
        stepped = self._steps if self._propagator.coefficients is None else dynamics.linear_steps
        return self._sampling_for(stepped).read(levels)

    def steps(self, frozen: bool) -> TangentSteps:
        self._finish()
        return TangentSteps(
            self._model.discrete, self._path, frozen, self._drives, self.adjoint, len(self._dynamics.schedule)
        )

    def reading(self, schedule: Schedule) -> Self:
        return self._reading(lambda propagator: Sampling.of(schedule, propagator.coefficients))

    def reading_state(self, position: float) -> Self:
        return self._reading(lambda propagator: StateSampling(position, propagator.coefficients))

    def _reading(self, sampling_for: Callable[[Propagator], Sampling | StateSampling]) -> Self:
        self._finish()
        other = copy(self)
        vars(other).update(_sampling_for=sampling_for, _recorded=None)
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
        dynamics = self._dynamics
        duals |= {
            port: np.zeros((*sources.shape[:-1], *dynamics.stated(port).shape)) for port in dynamics.varying
        }
        dual = self._driven(duals).adjoint(sampling.sources(sources), sampling.count, second_order, keep)
        for port, name in dynamics.varying.items():
            if dynamics.model.varying[name].dofs is None:
                duals[port] = self._space.space.sum(duals[port])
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

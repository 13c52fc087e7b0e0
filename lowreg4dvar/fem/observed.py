"""The model and its sensors, as the map F that assimilation inverts."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..assim import Linearisation, ObservedModel
from ..optim.space import Array, Operator
from .discrete import DiscreteModel
from .response import Response
from .sampling import Sampling, Schedule
from .stepping import LinearSteps, Tape
from .surrogate import FrozenModel


class ObservedParabolic(ObservedModel):
    def __init__(self, model: DiscreteModel, schedule: Schedule) -> None:
        self._model, self._schedule = model, schedule
        self.linear = model.equation.reaction is None
        self._sampling = Sampling(schedule, model.propagator.coefficients if self.linear else None)

    @cached_property
    def _forced_response(self) -> Array:
        """What a linear model's sources and boundaries add to every prediction."""
        if not self._model.equation.forced:
            return np.zeros(len(self._schedule.sites))
        return self._model.read(np.zeros(self._model.control.dofs.size), self._schedule)

    def linearise(self, control: Array) -> Linearisation:
        model = self._model
        if self.linear:
            linear = Response(model.control, model.propagator, self._sampling)
            moved = model.control.space.max(bool(control.any()))
            linear.predicted = self._forced_response + (linear.tangent(control) if moved else 0)
            return linear
        path: Tape = {}
        predicted = self._sampling.read(model.stepper.states(model.control.embed(control), path))
        semilinear = _Semilinear(model.control, LinearSteps(model.stepper, path), self._sampling)
        semilinear.predicted = predicted
        return semilinear

    def surrogate(self, control: Array, draw: Callable[[int], Array], scale: Array) -> FrozenModel:
        return FrozenModel(self._model, self._schedule, control, draw(1)[0], scale)


class _Semilinear(Response[LinearSteps]):
    def differentiate(self, sources: Array, precision: Array) -> tuple[Array, Operator]:
        """The Hessian is (4.54): one tangent sweep, and one adjoint sweep with the source ``−p g″(y) η``."""
        control, steps, sampling = self._control, self._propagator, self._sampling
        bending: Tape = {}
        derivative = control.restrict(steps.adjoint(sampling.sources(sources), sampling.count, bending))

        def hessian(direction: Array) -> Array:
            tangent: Tape = {}
            change = precision * sampling.read(steps.terms(control.embed(direction), tangent))
            dual = steps.adjoint(sampling.sources(change), sampling.count, second_order=(bending, tangent))
            return control.restrict(dual)

        return derivative, hessian

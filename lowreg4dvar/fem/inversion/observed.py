"""The model and its sensors, as the map F that assimilation inverts."""

from functools import cached_property

import numpy as np

from ...assim import Linearisation, ObservedModel
from ...optim.space import Array, Operator
from ..evolution.discrete import DiscreteModel
from ..evolution.linearised import LinearSteps
from ..evolution.response import Response
from ..evolution.sampling import Sampling, Schedule
from ..evolution.tape import Stages, Tape
from ..linalg.kernels import LANES
from ..spatial.control import Control
from .surrogate import FrozenModel


class ObservedParabolic(ObservedModel):
    def __init__(self, model: DiscreteModel, schedule: Schedule) -> None:
        self._model, self._schedule = model, schedule
        self.linear, self.budget = model.equation.reaction is None, model.equation.plan
        self._sampling = Sampling.of(schedule, model.propagator.coefficients if self.linear else None)
        self._stride = None if self.linear else model.plan_tapes()

    @property
    def block(self) -> int:
        """A kernel's width for each group."""
        return LANES * self._model.equation.plan.groups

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
        path = Tape(model.stepper.advance, self._stride)
        semilinear = _Semilinear(
            model.control, LinearSteps(model.stepper, path), self._sampling, self._stride
        )
        semilinear.predicted = self._sampling.read(model.stepper.states(model.control.embed(control), path))
        return semilinear

    def surrogate(self, control: Array, scale: Array) -> FrozenModel:
        return FrozenModel.of(self._model, self._schedule, control, scale, self.block)


class _Semilinear(Response[LinearSteps]):
    def __init__(self, control: Control, steps: LinearSteps, sampling: Sampling, stride: int | None) -> None:
        super().__init__(control, steps, sampling)
        self._stride = stride

    def differentiate(self, sources: Array, precision: Array) -> tuple[Array, Operator]:
        """The Hessian is (4.54): one tangent sweep, and one adjoint sweep with the source ``−p g″(y) η``."""
        control, steps, sampling, stride = self._control, self._propagator, self._sampling, self._stride
        source = sampling.sources(sources)

        def retreat(dual: Array, step: int) -> tuple[Array, Stages]:
            dual, record = steps.retreat(dual, step)
            return dual + source(step), record

        adjoint, dual = Tape(retreat, stride), source(sampling.count - 1)
        for step in reversed(range(sampling.count - 1)):
            dual = adjoint.advance(dual, step)

        def hessian(direction: Array) -> Array:
            tangent = Tape(steps.advance, stride)
            change = precision * sampling.read(steps.terms(control.embed(direction), tangent))

            def bending(step: int) -> Stages:
                return list(map(np.multiply, adjoint[step], tangent[step]))

            return control.restrict(steps.adjoint(sampling.sources(change), sampling.count, bending))

        return control.restrict(dual), hessian

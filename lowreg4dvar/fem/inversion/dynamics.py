"""The parabolic model and its sensors, as the ``assim.dynamics.Dynamics`` that a problem's blocks drive.

The algorithms of ``assim`` know no PDE. They see a model with input *ports* (the initial state, a forcing
after each step, each unknown field or history) and the readings as its output. This module maps those ports
onto a ``Discretisation``.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Self

import numpy as np

from ...assim.dynamics import Inputs
from ...assim.misfit import Weights
from ...assim.model import BreakdownError
from ...assim.schedule import Schedule
from ...inputs.errors import InputError
from ...optim.space import Array
from ..discretisation import Discretisation
from ..evolution.driven import Drive
from ..evolution.linearised import LinearSteps
from ..evolution.propagator import Propagator
from ..evolution.sampling import Sampling
from ..evolution.tape import Forcing
from ..linalg.kernels import LANES
from .run import ParabolicRun
from .surrogate import FrozenModel, reaction_gains


def port_of(parameter: str) -> str:
    """Return the name of a varying parameter's block and port, which is its key in a case."""
    return f"parameters.{parameter}"


@contextmanager
def _backing_off() -> Iterator[None]:
    """Make the search back off from parameters that the model refuses, such as a negative diffusivity."""
    try:
        yield
    except InputError as error:
        raise BreakdownError(str(error)) from None


class ParabolicDynamics:
    """The discretised equation with its observation operator, behind the interface of ``Dynamics``.

    Args:
        model: the discretised equation.
        schedule: where and when it is read.
        names: of the scalar parameters that are estimated, though ``model`` may have fixed them.

    Attributes:
        drives: by port, the derivatives in the unknown fields and histories, at their means.
    """

    def __init__(self, model: Discretisation, schedule: Schedule, names: Sequence[str] = ()) -> None:
        self.model = model
        self.schedule = schedule
        self.names = names
        self.discrete = discrete = model.discrete
        self.varying = {port_of(name): name for name, each in model.unknowns.items() if each.varies}
        self.drives = self.drives_of(model)
        reacts = discrete.equation.reaction is not None
        self.linear = not reacts and all(each.slopes.linear for each in self.drives.values())
        self.invariant = self.linear and discrete.equation.autonomous
        self.lengths = model.times.lengths
        self.clock = model.times.clock()
        self.budget = discrete.equation.plan
        self.stride = discrete.plan_tapes() if reacts else None
        self._samplings: dict[bool, Sampling] = {}

    @property
    def batch(self) -> int:
        """The number of vectors worth sweeping at once: a kernel's width for each group of ranks."""
        return LANES * self.budget.groups

    def run(self, inputs: Inputs) -> ParabolicRun:
        """Return the run of the model from these inputs, with its derivatives."""
        return ParabolicRun(self, inputs)

    def states(self, inputs: Inputs) -> Array:
        """Return the state at every time level of the run from these inputs."""
        start = self.discrete.control.embed(inputs["initial"])
        return np.array(list(self.at(inputs).discrete.stepper.states(start, None, self.forcing(inputs))))

    def stated(self, port: str) -> Array:
        """Return the values that the model itself has for the field or history at a port."""
        return self.model.varying[self.varying[port]].values

    def at(self, inputs: Inputs) -> Discretisation:
        """Return the model with the inputs' values of its fields and histories."""
        with _backing_off():
            return self.model.at({name: inputs[port] for port, name in self.varying.items()})

    def drives_of(
        self, model: Discretisation, start: Array | None = None, forcing: Forcing = None
    ) -> dict[str, Drive]:
        """Return the derivatives in the fields and histories, by port, along a run of that model."""
        return {
            port: Drive(model.terms, name, model.varying[name], start, forcing)
            for port, name in self.varying.items()
        }

    def between(self, first: int, last: int, schedule: Schedule) -> Self:
        """Return the dynamics from time level ``first`` to ``last``, read by this schedule."""
        return type(self)(self.model.between(first, last), schedule, self.names)

    def having(self, parameters: Array) -> Self:
        """Return the dynamics with these values of the scalar parameters, in the order of ``names``."""
        with _backing_off():
            model = self.model.having(dict(zip(self.names, parameters.tolist(), strict=True)))
        return type(self)(model, self.schedule, self.names)

    def observing(self, schedule: Schedule) -> Self:
        """Return the dynamics read by another schedule, with the window extended if that reads later."""
        model = self.model
        if schedule.positions.max() > model.times.steps:
            model = model.reaching(model.times.user_time(schedule.times.max()))
        return type(self)(model, schedule, self.names)

    def surrogate(self, initial: Array, whitening: Weights) -> FrozenModel:
        """Return the linear, time-invariant approximation about an initial state, for preconditioning."""
        return FrozenModel.of(self.discrete, self.schedule, initial, whitening, self.batch)

    def gains(self, initial: Array, values: Array) -> Array | None:
        return reaction_gains(self.discrete, self.schedule, initial, values)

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

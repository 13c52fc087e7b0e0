"""What a problem with several unknowns asks of a model that steps through time.

An unknown reaches the readings through one of four *ports*: it is the initial state, it is added to the state
after each step, it is added to the readings, or it is a number in the equation. A parameter that is a field
or a history has a port of its own. The model knows the ports and nothing of the unknowns, and ``assim.joint``
connects the two.
"""

from collections.abc import Callable, Iterator
from typing import Protocol, Self

import numpy as np

from ..optim.space import Array, Operator, Space
from .budget import Budget
from .misfit import Weights
from .model import Surrogate
from .schedule import Schedule

#: ``"initial"``, ``"forcing"``, ``"readings"``, ``"parameters"``, or a varying parameter's own name.
type Port = str

#: Values, changes or derivatives at the ports that are in use. A forcing has the axes ``[step, entry]``, and
#: a batch has one more axis before the others.
type Inputs = dict[Port, Array]


class TangentLinearSteps(Protocol):
    """The tangent-linear model, one step at a time, as a reduced model is made from it.

    Attributes:
        space: the states' inner product, in which a step does not amplify.
        free: a mask of this rank's entries of the state that are not held at zero.
        kinds: a number for each step. Steps with the same number are the same map.
    """

    space: Space
    free: Array
    kinds: Array

    def tangent_step(self, changes: Array, step: int) -> Array:
        """Take a batch of changes of the state through one step."""

    def restrict(self, duals: Array) -> Array:
        """Turn a batch of functionals of the first state into functionals of the initial unknown."""

    def respond(self, port: Port, earlier: Array, later: Array, step: int) -> Array:
        """Return the state's change in one step, for batches of a varying parameter's changes at its ends."""

    def response_kinds(self, port: Port) -> Array:
        """Return a number for each step. Steps with the same number ``respond`` alike."""

    def seen(self, port: Port, count: int, random: np.random.Generator) -> Array:
        """Return the derivatives of so many random sums of the readings in a field, at random times."""

    def resolvents(self) -> Iterator[Operator]:
        """Yield, without end, adjoint implicit steps of various lengths, whose products span what is seen."""


class Trajectory(Protocol):
    """One run of a model, and the derivatives along it of what its schedule reads."""

    @property
    def predicted(self) -> Array:
        """The readings of that run."""

    def tangent(self, changes: Inputs) -> Array:
        """Return the change of the readings, for changes of the initial state and of the forcing."""

    def adjoint(self, sources: Array) -> Inputs:
        """Apply the transpose of ``tangent``."""

    def differentiate(self, sources: Array) -> tuple[Inputs, Callable[[Inputs, Operator], Inputs] | None]:
        """Return the adjoint of these sources, and the exact Hessian's action; None for a linear model.

        That action takes the changes, and the map from the readings' change to that of the sources.
        """

    def approximation(self, close: bool) -> "Trajectory":
        """Return the same run with cheaper derivatives, as ``Linearisation.approximation`` describes."""

    def sensitivities(self) -> Array:
        """Return the derivative of the readings in each of the model's unknown parameters, as a batch."""

    def steps(self, frozen: bool) -> TangentLinearSteps:
        """Return the tangent-linear steps, or if ``frozen``, time-invariant ones that are near to them."""

    def reading(self, schedule: Schedule) -> "Trajectory":
        """Return the same run with another schedule's readings, which lie within it."""

    def reading_state(self, position: float) -> "Trajectory":
        """Return the same run with the whole state, so many steps from the start, in the readings' place."""


class Dynamics(Protocol):
    """A model that steps through time, together with the schedule that reads it.

    Attributes:
        linear: its readings are an affine function of the initial state and the forcing.
        invariant: it is linear, and its coefficients do not depend on time.
        lengths: of its steps.
        clock: the time at each level.
    """

    schedule: Schedule
    linear: bool
    invariant: bool
    lengths: Array
    clock: Array

    @property
    def budget(self) -> Budget:
        """The memory of one rank, and what holds it."""

    @property
    def batch(self) -> int:
        """How many vectors it best takes at once."""

    def run(self, inputs: Inputs) -> Trajectory:
        """Run from an initial state, perhaps with a forcing. Raises ``BreakdownError`` if it cannot."""

    def stated(self, port: Port) -> Array:
        """Return a varying parameter's mean as it was stated, as an array ``[knot, entry]``."""

    def states(self, inputs: Inputs) -> Array:
        """Run in the same way, and return the state at each time level."""

    def between(self, first: int, last: int, schedule: Schedule) -> Self:
        """Return the model with only the steps between two levels, and a schedule counted from the first."""

    def having(self, parameters: Array) -> Self:
        """Return the model with its unknown parameters at these values. It may raise ``BreakdownError``."""

    def observing(self, schedule: Schedule) -> Self:
        """Return the model with another schedule, and with more steps if that reaches beyond the last."""

    def surrogate(self, initial: Array, whitening: Weights) -> Surrogate:
        """Return a time-invariant approximation of the whitened readings' response to the initial state."""

    def gains(self, initial: Array, values: Array) -> Array | None:
        """Return ``ObservedModel.gains`` for that approximation."""

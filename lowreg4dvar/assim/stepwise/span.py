"""A run of a system's steps, as the map F that ``FourDVar`` inverts.

The control is the first state. Under a weak constraint each step's error follows it, in one long vector.
Its *parts* are those, as an array ``[part, row of a batch, entry]``.
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ...optim.space import Array, Space
from ..blocks.initial_state import InitialState
from ..blocks.model_error import ModelErrors, StepErrors
from ..control import INITIAL, Block, Control
from ..misfit import Misfit
from ..model import Linearisation, ObservedModel
from ..problem import Problem
from .maps import Linearised
from .system import System


class Span(ObservedModel):
    """The map from the control to the readings, over a system's levels from ``first`` to ``last``.

    Args:
        read: the levels whose readings count.
        weak: each step has an error, which is part of the control.
    """

    def __init__(self, system: System, first: int, last: int, read: Iterable[int], weak: bool) -> None:
        self.system = system
        self.steps = range(first, last)
        self.weak = weak
        self.budget = system._budget
        self.observations = {level - first: system._observations[level] for level in read}
        maps = [*system._steps[first:last], *(each.read for each in self.observations.values())]
        self.linear = all(each.linear for each in maps)
        self._shape = (1 + len(self.steps) if weak else 1, system.mean.size)

    def problem(self, background: Array) -> Problem:
        """Return the problem (2.26) with this background, or its forcing form under a weak constraint."""
        system = self.system
        blocks: list[Block] = [InitialState(INITIAL, background, system.covariance)]
        if self.weak:
            assert system.model_error is not None
            errors = StepErrors(system.model_error, np.ones(len(self.steps)), 1.0, per_step=True)
            blocks.append(ModelErrors.of(errors, background.size))
        values = np.concatenate([each.values for each in self.observations.values()])
        precision = np.concatenate([each.sigma**-2 for each in self.observations.values()])
        return Problem(Control(tuple(blocks), Space(comm=system.space.comm)), self, Misfit(values, precision))

    def linearise(self, control: Array) -> "SpanTrajectory":
        parts = control.reshape(self._shape)
        states = [parts[0]]
        steps = []
        for index, step in enumerate(self.steps, start=1):
            steps.append(self.system._linearise(states[-1], step))
            states.append(steps[-1].value + parts[index] if self.weak else steps[-1].value)
        return SpanTrajectory(self, states, steps)

    def split(self, controls: Array) -> Array:
        """View a control, or a batch of them, as its parts: the first state, and each step's error."""
        return controls.reshape(len(np.atleast_2d(controls)), *self._shape).swapaxes(0, 1)

    def join(self, parts: Iterable[Array], like: Array) -> Array:
        """Put parts together again: as a vector if ``like`` is one, and else as a batch."""
        block = np.hstack(list(parts))
        return block[0] if like.ndim == 1 else block


class SpanTrajectory(Linearisation):
    """A window's steps and readings, linearised at its ``states``."""

    def __init__(self, window: Span, states: list[Array], steps: list[Linearised]) -> None:
        self.states = states
        self.steps = steps
        self._window = window
        self._reads = {at: each.read.linearise(states[at]) for at, each in window.observations.items()}
        values = [read.value for read in self._reads.values()]
        self.predicted = window.system._finite(np.concatenate(values), "a predicted reading")
        self._ends = np.cumsum([len(each) for each in values])[:-1]

    def tangent(self, direction: Array) -> Array:
        changes = self.read(self.forward(self._window.split(direction)))
        return changes[0] if direction.ndim == 1 else changes

    def adjoint(self, sources: Array) -> Array:
        return self._window.join(self.backward(self.sources(sources)), sources)

    def forward(self, parts: Array) -> Iterator[Array]:
        """Run the tangent-linear model: yield each state's change, for a change of the control's parts."""
        change = parts[0]
        yield change
        for index, step in enumerate(self.steps, start=1):
            change = step.tangent(change) + parts[index] if self._window.weak else step.tangent(change)
            yield change

    def backward(self, sources: Mapping[int, Array]) -> list[Array]:
        """Run the adjoint model from sources on some states, and return the derivative in each part."""
        dual = np.zeros_like(next(iter(sources.values())))
        later = []
        for index in range(len(self.steps), 0, -1):
            dual = dual + sources.get(index, 0.0)
            if self._window.weak:
                later.append(dual)
            dual = self.steps[index - 1].adjoint(dual)
        return [dual + sources.get(0, 0.0), *reversed(later)]

    def read(self, changes: Iterable[Array]) -> Array:
        """Return the change of the readings, for a change of each state."""
        reads = self._reads
        return np.hstack([reads[at].tangent(change) for at, change in enumerate(changes) if at in reads])

    def sources(self, strengths: Array) -> dict[int, Array]:
        """Apply the transpose of ``read``: return the adjoint's source at each level with readings."""
        shares = np.split(np.atleast_2d(strengths), self._ends, axis=1)
        return {at: read.adjoint(each) for (at, read), each in zip(self._reads.items(), shares, strict=True)}

"""The map from a whole control to the readings: each block enters its port, and the model runs.

This joins ``control.py``, which knows the unknowns, to ``dynamics.py``, which knows the model. The result is
an ordinary ``ObservedModel``, so the cost and the solvers need not know how many unknowns there are.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..optim.space import Array, Operator
from .blocks.initial_state import KnownInitialState
from .blocks.parameters import PARAMETERS, Parameters
from .control import INITIAL, Control
from .covariance import Covariance
from .dynamics import Dynamics, Inputs, Trajectory
from .misfit import Weights, weigh
from .model import Linearisation, ObservedModel, Surrogate
from .schedule import Schedule


class JointModel(ObservedModel):
    """The observed model F of a control with any blocks."""

    def __init__(self, control: Control, dynamics: Dynamics) -> None:
        self.control = control
        self.dynamics = dynamics
        self.linear = dynamics.linear and PARAMETERS not in control
        self.budget = dynamics.budget
        self._links = {block.name: block.link(dynamics) for block in control}

    @property
    def block(self) -> int:
        return self.dynamics.batch

    def inputs(self, vectors: Array) -> Inputs:
        """Return what a control, or each of a batch, puts into each port."""
        parts = self.control.split(vectors)
        inputs: Inputs = {}
        for block in self.control:
            values = self._links[block.name].forward(parts[block.name])
            inputs[block.port] = inputs[block.port] + values if block.port in inputs else values
        return inputs

    def derivative(self, duals: Inputs) -> Array:
        """Apply the transpose of ``inputs``. A port that is left out has no source."""
        blocks = [block for block in self.control if block.port in duals]
        return self.control.join(
            {each.name: self._links[each.name].transpose(duals[each.port]) for each in blocks}
        )

    def simulate(self, control: Array) -> tuple[Array, Array]:
        """Return the state at each time level, and the readings. Any parameters must have been fixed."""
        inputs = self.inputs(control)
        states = self.dynamics.states(inputs)
        return states, self.dynamics.schedule.read(states) + inputs.get("readings", 0.0)

    def linearise(self, control: Array) -> "JointLinearisation":
        inputs = self.inputs(control)
        dynamics = self.dynamics
        slopes = None
        if PARAMETERS in self.control:
            block = self.control[PARAMETERS]
            assert isinstance(block, Parameters)
            dynamics = dynamics.having(block.unknowns.values(inputs["parameters"]))
            slopes = block.unknowns.slopes(inputs["parameters"])
        return JointLinearisation(self, dynamics.run(inputs), inputs.get("readings"), slopes)

    def surrogate(self, control: Array, scale: Weights) -> Surrogate | None:
        others = [block for block in self.control if block.name != INITIAL]
        known = isinstance(self.control[INITIAL], KnownInitialState)
        if known or self.control.renews or any(block.port != "readings" for block in others):
            return None
        initial = self.dynamics.surrogate(self.control.split(control)[INITIAL], scale)
        return _WithOffsets.of(self, initial, scale) if others else initial

    def gains(self, control: Array, values: Array) -> Array | None:
        if self.linear or len(self.control.blocks) > 1:
            return None
        return self.dynamics.gains(control, values)


class JointLinearisation(Linearisation):
    """F and its derivatives at one control.

    Attributes:
        trajectory: the model's run.
    """

    def __init__(
        self, model: JointModel, trajectory: Trajectory, added: Array | None, slopes: Array | None
    ) -> None:
        self._model = model
        self._added = added
        self._slopes = slopes
        self.trajectory = trajectory

    @cached_property
    def predicted(self) -> Array:  # type: ignore[override]
        return self.trajectory.predicted if self._added is None else self.trajectory.predicted + self._added

    def tangent(self, direction: Array) -> Array:
        changes = self._model.inputs(direction)
        return self._with_direct(changes, self.trajectory.tangent(changes))

    def adjoint(self, sources: Array) -> Array:
        return self._derivative(self.trajectory.adjoint(sources), sources)

    def differentiate(self, sources: Array, precision: Weights) -> tuple[Array, Operator | None]:
        """Return the derivative, and the exact Hessian unless there are unknown parameters."""
        duals, second_order = self.trajectory.differentiate(sources)
        if second_order is None or self._slopes is not None:
            return self._derivative(duals, sources), None

        def hessian(direction: Array) -> Array:
            changes = self._model.inputs(direction)
            found = []

            def respond(readings: Array) -> Array:
                found.append(weigh(precision, self._with_direct(changes, readings)))
                return found[0]

            return self._derivative(second_order(changes, respond), found[0])

        return self._derivative(duals, sources), hessian

    def approximation(self, close: bool) -> "JointLinearisation":
        trajectory = self.trajectory.approximation(close)
        if trajectory is self.trajectory:
            return self
        return JointLinearisation(self._model, trajectory, self._added, self._slopes)

    def sensitivities(self) -> Array:
        """Return the derivative of the readings in each parameter of the model, as a batch."""
        return self.trajectory.sensitivities()

    def reading(self, schedule: Schedule) -> "JointLinearisation":
        """Return the derivatives of other readings of the same run. Their ``predicted`` is of no use."""
        model = JointModel(self._model.control, self._model.dynamics.observing(schedule))
        return JointLinearisation(model, self.trajectory.reading(schedule), None, self._slopes)

    def of_state(self, position: float) -> "JointLinearisation":
        """Return the linearisation of the whole state, so many steps from the start."""
        return _OfState(self._model, self.trajectory.reading_state(position))

    @cached_property
    def _parameter_rows(self) -> Array:
        assert self._slopes is not None
        return self._slopes[:, None] * self.sensitivities()

    def _with_direct(self, changes: Inputs, readings: Array) -> Array:
        """Add the changes that do not pass through the tangent-linear steps."""
        if "readings" in changes:
            readings = readings + changes["readings"]
        return (
            readings + changes["parameters"] @ self._parameter_rows if "parameters" in changes else readings
        )

    def _derivative(self, duals: Inputs, sources: Array) -> Array:
        direct: Inputs = {"readings": sources}
        if self._slopes is not None:
            direct["parameters"] = sources @ self._parameter_rows.T
        return self._model.derivative(duals | direct)


class _OfState(JointLinearisation):
    """The linearisation of the whole state, which unknowns that are added to the readings do not reach."""

    def __init__(self, model: JointModel, trajectory: Trajectory) -> None:
        super().__init__(model, trajectory, None, None)

    def _with_direct(self, changes: Inputs, readings: Array) -> Array:
        return readings

    def _derivative(self, duals: Inputs, sources: Array) -> Array:
        return self._model.derivative(duals)


@dataclass(frozen=True)
class _WithOffsets:
    """A surrogate for the initial state, joined by blocks that add constants to single sensors' readings.

    Attributes:
        columns: the matrix from the control's further entries on this rank to the records.
    """

    initial: Surrogate
    control: Control
    columns: sparse.csr_array

    @classmethod
    def of(cls, model: JointModel, initial: Surrogate, whitening: Weights) -> "_WithOffsets":
        control = model.control
        first = control[INITIAL].mean.size
        own = control.size - first
        columns = []
        for entry in range(int(control.space.max(own))):
            unit = np.zeros(control.size)
            unit[first + entry : first + entry + 1] = 1
            readings = weigh(whitening, model.inputs(unit)["readings"])
            columns.append(sparse.csr_array(initial.compress(readings)[None]))
        return cls(initial, control, sparse.csr_array(sparse.vstack(columns, format="csr")[:own].T))

    @property
    def lengths(self) -> list[int]:
        return self.initial.lengths

    @property
    def exact(self) -> bool:
        return self.initial.exact

    @property
    def origins(self) -> Array:
        return self.initial.origins

    def compress(self, readings: Array) -> Array:
        return self.initial.compress(readings)

    def expand(self, records: Array) -> Array:
        return self.initial.expand(records)

    def tangent(self, direction: Array) -> Array:
        initial, others = np.split(direction, [self.control[INITIAL].mean.size], axis=-1)
        return self.initial.tangent(initial) + self.control.space.sum((self.columns @ others.T).T)

    def adjoint(self, sources: Array) -> Array:
        return np.concatenate([self.initial.adjoint(sources), sources @ self.columns], axis=-1)

    def shortened(self, sample: Array) -> "_WithOffsets":
        return _WithOffsets(
            self.initial.shortened(self.control.split(sample)[INITIAL]), self.control, self.columns
        )

    def representers(self, combinations: list[Array]) -> Array:
        others = sparse.block_diag(list(map(sparse.coo_array, combinations)), format="csr") @ self.columns
        return np.hstack([self.initial.representers(combinations), others.toarray()])

    def moments(self, covariance: Covariance, select: object, room: int) -> None:
        return None

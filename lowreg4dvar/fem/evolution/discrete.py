"""The discrete model as a map from an initial state to fields and readings.

It chooses between time stepping and the expansion once, so that its callers need not know which they get.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.linalg.blas import daxpy

from ...assim.schedule import Schedule, interpolation
from ...optim.space import Array, Space
from ..linalg import Inverse
from ..spatial.field_space import FieldSpace
from ..spatial.points import checked_evaluation
from .propagator import Propagator, obstacle, pays_to_expand, propagator
from .sampling import Sampling
from .stepping import Stepper
from .tape import Forcing, plan_stride

_USES = 100  # solves with the capacity's matrix, with a batch counted as a few


class DiscreteModel:
    """Runs the model by the faster route through time. Times are *positions*: steps since the start.

    Attributes:
        expands: the response to the initial state comes from the expansion.
    """

    def __init__(self, stepper: Stepper, control: FieldSpace, may_expand: bool) -> None:
        self.stepper = stepper
        self.control = control
        self.may_expand = may_expand
        self.equation = stepper.equation
        self.dofs = stepper.equation.dofs
        self.expands = may_expand and pays_to_expand(stepper)

    @cached_property
    def propagator(self) -> Propagator:
        """The linear map from an initial state to all time levels, for a model without a reaction."""
        return propagator(self.stepper, self.expands)

    @cached_property
    def energy_space(self) -> Space:
        """The states with the inner product ``∫ c y z dx``, in which diffusion is symmetric and decays."""
        states = self.control.of_states
        capacity = self.equation.capacity
        if capacity is None or capacity.uniform:
            return states.space
        gram = capacity.gram
        riesz = Inverse(gram, self.equation.plan, states.free, uses=_USES, name="capacity").solve
        return Space(lambda vector: states.free * gram.apply(vector), riesz, self.dofs.comm)

    @property
    def route(self) -> str:
        """The route and its reason, in words."""
        steps = self.stepper.times.steps
        if self.expands and (coefficients := self.propagator.coefficients) is not None:
            return f"an expansion of {coefficients.shape[1]} terms in place of {steps:,} steps"
        reason = obstacle(self.stepper) or (
            "that costs less here than an expansion in time"
            if self.may_expand
            else "that was asked for, or a parameter varies"
        )
        return f"stepping, as {reason}"

    def schedule(
        self,
        points: Array,
        sites: Array,
        positions: Array,
        name: Callable[[int], str],
        required: Array | bool = True,
        notes: list[str] | None = None,
    ) -> tuple[Schedule, Array]:
        """Return the schedule of readings at ``points[sites]``, and a mask of the points in the mesh."""
        matrix, inside = checked_evaluation(self.dofs, points, name, required, notes)
        return self.reading(matrix, sites, positions), inside

    def reading(self, evaluation: sparse.csr_array, sites: Array, positions: Array) -> Schedule:
        """Return the schedule that reads the functionals ``evaluation[sites]`` at these positions."""
        clock = self.stepper.times.clock(positions)
        return Schedule(evaluation, sites, positions, clock, np.full(len(sites), -1), self.control.space)

    def read(self, control: Array, schedule: Schedule, forcing: Forcing = None) -> Array:
        """Return the schedule's readings of a run from this initial state."""
        basis, coefficients = self._run(control, forcing)
        return Sampling.of(schedule, coefficients).read(basis)

    def fields(self, control: Array, positions: Array, forcing: Forcing = None) -> Array:
        """Return the state at each position, as a batch."""
        basis, coefficients = self._run(control, forcing)
        levels = interpolation(positions, self.stepper.times.steps)
        weights = sparse.csc_array(levels if coefficients is None else levels @ coefficients)
        weights.eliminate_zeros()
        fields = np.zeros((len(positions), self.dofs.size))
        for index, vector in enumerate(islice(basis, weights.nonzero()[1].max() + 1)):
            entries = slice(*weights.indptr[index : index + 2])
            for row, weight in zip(weights.indices[entries], weights.data[entries], strict=True):
                if vector.size:
                    daxpy(vector, fields[row], a=weight)  # in place, with no temporary
        return fields

    def plan_tapes(self) -> int | None:
        """Return the steps between the checkpoints of a semilinear run; None if its tapes fit whole."""
        state, points = (
            8 * dofs.total / dofs.comm.size for dofs in (self.dofs, self.equation.integration.points)
        )
        return plan_stride(
            self.equation.plan, self.stepper.times.steps, state, len(self.stepper.scheme.stages) * points
        )

    def _run(self, control: Array, forcing: Forcing) -> tuple[Iterator[Array], Array | None]:
        initial = self.control.embed(control)
        if self.expands and not self.equation.forced and forcing is None:
            return self.propagator.basis(initial), self.propagator.coefficients
        return self.stepper.states(initial, None, forcing), None

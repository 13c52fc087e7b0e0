"""The tangent-linear and adjoint steps, with parameters that are fields or histories.

A change of such a parameter adds a source to each stage, and may move its Dirichlet values. The adjoint
collects the transposes of both. One sweep serves all of the parameter's values, however many they are.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ...optim.space import Array
from ..linalg import Diagonal
from ..spatial.varying import Varying
from .linearised import LinearSteps
from .sensitivity import stage_values
from .stage_slopes import FieldSlopes, NumberSlopes, StageValues, Terms
from .stepping import Stepper
from .tape import Forcing, Tape

_COPIES = 3  # of a matrix, with those that products with batches need
_ALIVE = 2  # runs whose derivatives a line search holds at once
_NEIGHBOURS = {1: 3, 2: 9, 3: 27}  # the entries in a row of a matrix at degree 1, at most, by dimension


class Linear(Protocol):
    """A map from a parameter's entries at one time to this rank's dofs."""

    def apply(self, vectors: Array) -> Array: ...

    def apply_transpose(self, vectors: Array) -> Array: ...


class _Column(NamedTuple):
    """The map of a history. Its transpose gives only this rank's share."""

    entries: Array

    def apply(self, vectors: Array) -> Array:
        return vectors * self.entries

    def apply_transpose(self, vectors: Array) -> Array:
        return (vectors @ self.entries)[..., None]


class SourceTerm(NamedTuple):
    """One term's derivative in a stage, which takes the parameter at this share of the step."""

    share: float
    slope: Linear


class StageParts(NamedTuple):
    """The derivatives of a stage's residual, and that of its Dirichlet values if they have one."""

    residual: list[SourceTerm]
    lift: SourceTerm | None


class Drive:
    """The derivatives of all stages in one varying parameter, along one run.

    Args:
        start: the run's first state, and ``forcing`` its model error. A linear parameter needs neither.
    """

    def __init__(
        self, terms: Terms, name: str, varying: Varying, start: Array | None = None, forcing: Forcing = None
    ) -> None:
        self._stepper = terms.stepper
        self._name = name
        self._start = start
        self._forcing = forcing
        self.varying = varying
        self.slopes = FieldSlopes(terms, name) if varying.dofs else NumberSlopes(terms, name)
        lengths = self._stepper.times.lengths
        #: A number for each step. Steps with the same number have the same derivatives.
        self.kinds = (
            np.unique(lengths, return_inverse=True)[1] if self.slopes.steady else np.arange(len(lengths))
        )

    def parts(self, step: int, stage: int) -> StageParts:
        """Return the derivatives of one stage of one step."""
        return self._by_kind[int(self.kinds[step])][stage]

    @cached_property
    def _by_kind(self) -> dict[int, list[StageParts]]:
        stepper = self._stepper
        kinds, firsts = np.unique(self.kinds, return_index=True)
        self._require_room(len(kinds) * len(stepper.scheme.stages))
        if self.slopes.needs_state:
            assert self._start is not None
            run = enumerate(stage_values(stepper, self._start, self._forcing))
            return {step: self._of_step(step, values) for step, values in run}
        zeros = np.zeros(stepper.equation.dofs.size)
        values = [StageValues(zeros, zeros, stepper.equation.integration.values.apply(zeros))]
        values *= len(stepper.scheme.stages)
        return {int(kind): self._of_step(int(step), values) for kind, step in zip(kinds, firsts, strict=True)}

    def _require_room(self, stages: int) -> None:
        equation = self._stepper.equation
        dofs = equation.dofs
        row = (
            12 * _COPIES * _NEIGHBOURS[equation.plan.dimension] * dofs.degree**2 if self.varying.dofs else 16
        )
        size = _ALIVE * stages * row * dofs.total / dofs.comm.size
        cause = f"the derivatives of {stages:,} stages in '{self._name}'"
        equation.plan.require(f"sensitivities to {self._name}", size, cause)

    def _of_step(self, step: int, stages: list[StageValues]) -> list[StageParts]:
        stepper = self._stepper
        scheme = stepper.scheme
        found = []
        for index, (stage, values) in enumerate(zip(scheme.stages, stages, strict=True)):
            slopes = [
                (stage.time, self.slopes.of_forms(step, index, values)),
                (
                    stage.time - scheme.explicit * scheme.fraction,
                    self.slopes.of_reaction(step, index, values),
                ),
            ]
            residual = [
                SourceTerm(share, _Column(slope) if isinstance(slope, np.ndarray) else slope)
                for share, slope in slopes
                if slope is not None
            ]
            lift = None
            if self.slopes.lift:
                entries = self.slopes.lift(stepper.time(step, index))
                dofs = self.varying.dofs
                lift = SourceTerm(stage.time, Diagonal(entries, dofs.comm) if dofs else _Column(entries))
            found.append(StageParts(residual, lift))
        return found


class DrivenSteps(LinearSteps):
    """The steps of one sweep.

    Args:
        arrays: by a parameter's name, an array ``[..., knot, entry]``. A tangent sweep reads the parameter's
            change there, and an adjoint sweep adds this rank's share of the derivative to it.
        first: the step at which the knots begin.
    """

    def __init__(
        self,
        stepper: Stepper,
        path: Tape | None,
        drives: Mapping[str, Drive],
        arrays: Mapping[str, Array],
        first: int = 0,
    ) -> None:
        super().__init__(stepper, path, prepare=False)
        self._driving = [(drives[name], array) for name, array in arrays.items()]
        self._first = first

    def _solve(self, step: int, stage: int, slope: Array | None, rhs: Array) -> Array:
        lift = None
        for drive, changes in self._driving:
            parts = drive.parts(step, stage)
            for share, derivative in parts.residual:
                rhs = rhs - derivative.apply(self._read(changes, step, share))
            if parts.lift:
                moved = parts.lift.slope.apply(self._read(changes, step, parts.lift.share))
                lift = moved if lift is None else lift + moved
        if lift is None:
            return super()._solve(step, stage, slope, rhs)
        image = self._stepper.solver(step).product(self._stepper.time(step, stage), slope, lift)
        return lift + super()._solve(step, stage, slope, rhs - image)

    def _solve_transposed(self, step: int, stage: int, slope: Array | None, rhs: Array) -> Array:
        adjoint = super()._solve_transposed(step, stage, slope, rhs)
        reactions = None  # at the Dirichlet dofs, the derivative in their values
        for drive, duals in self._driving:
            parts = drive.parts(step, stage)
            for share, derivative in parts.residual:
                self._add(duals, step, share, -derivative.apply_transpose(adjoint))
            if parts.lift:
                if reactions is None:
                    solver = self._stepper.solver(step)
                    reactions = rhs - solver.product(self._stepper.time(step, stage), slope, adjoint, True)
                self._add(duals, step, parts.lift.share, parts.lift.slope.apply_transpose(reactions))
        return adjoint

    def _knots(self, array: Array, step: int, share: float) -> list[tuple[int, float]]:
        """Return the knots about a time within a step, with their weights."""
        if array.shape[-2] == 1:
            return [(0, 1.0)]
        weights = (step - self._first, 1 - share), (step - self._first + 1, share)
        return [(knot, weight) for knot, weight in weights if weight]

    def _read(self, array: Array, step: int, share: float) -> Array:
        first, *others = (weight * array[..., knot, :] for knot, weight in self._knots(array, step, share))
        return sum(others, first)

    def _add(self, array: Array, step: int, share: float, values: Array) -> None:
        for knot, weight in self._knots(array, step, share):
            array[..., knot, :] += weight * values

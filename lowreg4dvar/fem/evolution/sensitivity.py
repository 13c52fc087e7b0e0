"""The exact derivative of the discrete state in the model's parameters, at a fixed initial state."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...optim.space import Array
from ..spatial.assembly import WeakForm, load_by_time, matrix_by_time
from ..spatial.boundary import Boundary
from ..spatial.coefficients import Symbols
from ..spatial.reaction import Reaction
from .stepping import Stepper
from .tape import Forcing, forced


@dataclass(frozen=True)
class Sensitivity:
    """Differentiates each stage's equation, ``M (Y − start) + h (K Y + T g(Q Y) − f) = 0``.

    Attributes:
        reaction: as it was given, though the stepper's equation may hold it within K and f.
    """

    stepper: Stepper
    symbols: Symbols
    weak: WeakForm
    boundary: Boundary
    reaction: Reaction | None

    def levels(self, state: Array, parameters: Sequence[str], forcing: Forcing = None) -> Iterator[Array]:
        """At each time level, a block with a row for each parameter."""
        stepper, terms = self.stepper, [_Terms(self, name) for name in parameters]
        block = np.zeros((len(terms), state.size), order="F")
        yield block
        for step in range(stepper.times.steps):
            values, changes = stepper.stages(state, step), [block]
            for index, stage in enumerate(stepper.scheme.stages):
                start, result = stage.start(values[: index + 1]), values[index + 1]
                changes.append(self._stage(terms, step, index, start, result, stage.start(changes)))
            state = forced(values[-1], forcing, step)
            block = changes[-1]
            yield block

    def _stage(
        self, terms: list["_Terms"], step: int, stage: int, start: Array, result: Array, change: Array
    ) -> Array:
        stepper, equation, explicit = self.stepper, self.stepper.equation, self.stepper.scheme.explicit
        solver, time, at_points = stepper.solver(step), stepper.time(step, stage), equation.integration.values
        taken = at_points.apply(start if explicit else result)
        slope = stepper.reaction(taken, step, stage, 1) if equation.reaction else None
        operators = equation.operators(time)
        rhs = operators.mass.apply(change)
        if explicit and slope is not None:
            rhs, slope = rhs - operators.test.apply(solver.length * slope * at_points.apply(change)), None
        for row, each in zip(rhs, terms, strict=True):
            row -= each.residual(step, stage, start, result, taken)
        if not any(each.lift for each in terms):
            return solver.linear(time, slope, rhs)
        lift = np.array([each.lift(time) if each.lift else np.zeros_like(start) for each in terms], order="F")
        return lift + solver.linear(time, slope, rhs - solver.product(time, slope, lift))


class _Terms:
    """The derivatives of the equation's terms in one parameter, each by time. None stands for zero."""

    def __init__(self, model: Sensitivity, name: str) -> None:
        self._stepper, self._reaction = model.stepper, model.reaction
        symbols, weak, equation = model.symbols, model.weak, model.stepper.equation

        def derivative(form: Any) -> Any:
            slope = None if form is None else symbols.derivative(form, name)
            return None if slope is None or slope.empty() else slope

        self._mass, self._stiffness, self._upwind = (
            None if form is None else matrix_by_time(form, symbols, equation.plan)
            for form in map(derivative, (weak.mass, weak.stiffness, weak.upwind))
        )
        load = derivative(weak.load)
        self._load = None if load is None else load_by_time(load, equation.dofs, symbols)
        self._rate = model.reaction.derivative(name) if model.reaction else None
        self.lift = model.boundary.derivative(name)

    def residual(self, step: int, stage: int, start: Array, result: Array, taken: Array) -> Array:
        """That of the stage's equation, where g is taken at these values."""
        stepper, rates = self._stepper, np.zeros_like(start)
        time, reaction_time = stepper.time(step, stage), stepper.reaction_time(step, stage)
        if self._stiffness:
            rates += self._stiffness(time).apply(result)
        if self._load:
            rates -= self._load(time)
        if self._rate:
            rates += stepper.equation.operators(time).test.apply(self._rate(taken, reaction_time))
        if self._upwind and self._reaction:
            rates += self._upwind(time).apply(self._reaction(taken, reaction_time))
        rates *= stepper.solver(step).length
        return rates + self._mass(time).apply(result - start) if self._mass else rates

"""The derivative of a stage's equation, ``M (Y − start) + h (K Y + T g(Q Y) − f) = 0``, in one parameter.

UFL differentiates each form. For a number or a history the result is a vector, and for a field a matrix.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from ...optim.space import Array
from ..compiling import compiled_form
from ..linalg import Matrix
from ..spatial.assembly import WeakForm, integrands, load_by_time, matrix_by_time
from ..spatial.boundary import Boundary
from ..spatial.coefficients import Symbols, contains
from ..spatial.reaction import Reaction
from .stepping import Stepper


@dataclass(frozen=True)
class Terms:
    """The equation's terms as they were given, though the stepper may hold the reaction within K and f."""

    stepper: Stepper
    symbols: Symbols
    weak: WeakForm
    boundary: Boundary
    reaction: Reaction | None


class StageValues(NamedTuple):
    """The state at which a stage starts, its result, and the values at which it takes g."""

    start: Array
    result: Array
    taken: Array


class StageSlopes[Slope](ABC):
    """The derivatives in one parameter. None stands for zero.

    Attributes:
        lift: by time, the derivative of the Dirichlet values.
        needs_state: they depend on the state.
        linear: they depend neither on the state nor on any varying parameter.
        steady: they depend neither on the state nor on time.
    """

    def __init__(self, terms: Terms, name: str) -> None:
        self._terms = terms
        self._name = name
        symbols = terms.symbols
        reaction = terms.reaction
        self._rate = reaction.derivative(name) if reaction else None
        self.lift = terms.boundary.derivative(name)
        weak = terms.weak
        self._forms = [self._nonzero(form) for form in (weak.mass, weak.stiffness, weak.upwind, weak.load)]
        slopes = [each for form in self._forms if form is not None for each in integrands(form)]
        slopes += terms.boundary.slopes(name)
        self.needs_state = any(form is not None for form in self._forms[:3])
        if reaction and self._rate:
            slopes.append(reaction.slope(name))
            self.needs_state |= contains(slopes[-1], reaction.state)
        self.linear = not (self.needs_state or symbols.holds_varying(*slopes))
        autonomous = terms.stepper.equation.autonomous
        self.steady = autonomous and not (self.needs_state or symbols.varies(*slopes))

    def _nonzero(self, form: ufl.Form | None) -> ufl.Form | None:
        slope = None if form is None else self._derivative(form)
        return None if slope is None or slope.empty() else slope

    @abstractmethod
    def _derivative(self, form: ufl.Form) -> ufl.Form: ...

    @abstractmethod
    def of_forms(self, step: int, stage: int, values: StageValues) -> Slope | None:
        """Return the derivative of the terms that take the parameter at the stage's own time."""

    @abstractmethod
    def of_reaction(self, step: int, stage: int, values: StageValues) -> Slope | None:
        """Return the derivative of the reaction's term, which takes the parameter at the reaction's time."""


class NumberSlopes(StageSlopes[Array]):
    """The derivatives in a parameter that is one number at each time. Each is a vector."""

    def __init__(self, terms: Terms, name: str) -> None:
        super().__init__(terms, name)
        equation = terms.stepper.equation
        *operators, load = self._forms
        self._mass, self._stiffness, self._upwind = (
            None if form is None else matrix_by_time(form, terms.symbols, equation.plan) for form in operators
        )
        self._load = None if load is None else load_by_time(load, equation.dofs, terms.symbols)

    def _derivative(self, form: ufl.Form) -> ufl.Form:
        return self._terms.symbols.derivative(form, self._name)

    def of_forms(self, step: int, stage: int, values: StageValues) -> Array | None:
        if all(form is None for form in self._forms):
            return None
        stepper = self._terms.stepper
        time = stepper.time(step, stage)
        rates = np.zeros_like(values.start)
        if self._stiffness:
            rates += self._stiffness(time).apply(values.result)
        if self._load:
            rates -= self._load(time)
        if self._upwind and self._terms.reaction:
            rates += self._upwind(time).apply(
                self._terms.reaction(values.taken, stepper.reaction_time(step, stage))
            )
        rates *= stepper.solver(step).length
        return rates + self._mass(time).apply(values.result - values.start) if self._mass else rates

    def of_reaction(self, step: int, stage: int, values: StageValues) -> Array | None:
        if self._rate is None:
            return None
        stepper = self._terms.stepper
        rates = stepper.solver(step).length * self._rate(values.taken, stepper.reaction_time(step, stage))
        return stepper.equation.operators(stepper.time(step, stage)).test.apply(rates)


class FieldSlopes(StageSlopes[Matrix]):
    """The derivatives in a parameter that is a field in the state's element. Each is a matrix."""

    def __init__(self, terms: Terms, name: str) -> None:
        equation = terms.stepper.equation
        weak = terms.weak
        self._change = fem.Function(equation.dofs.space)
        self._result = fem.Function(equation.dofs.space)
        self._rates = fem.Function(equation.integration.points.space)
        self._acts_on = {
            id(weak.mass): self._change,
            id(weak.stiffness): self._result,
            id(weak.upwind): self._rates,
        }
        super().__init__(terms, name)
        self._length = terms.symbols.constant(1.0)
        factors = (1, self._length, self._length, -self._length)
        parts = [factor * form for factor, form in zip(factors, self._forms, strict=True) if form is not None]
        self._form = compiled_form(sum(parts)) if parts else None
        self._matrix = Matrix.assemble(self._form) if parts else None

    def _derivative(self, form: ufl.Form) -> ufl.Form:
        residual = ufl.action(form, self._acts_on[id(form)]) if id(form) in self._acts_on else form
        field: Any = self._terms.symbols.terminals[self._name]
        return expand_derivatives(ufl.derivative(residual, field, self._terms.stepper.equation.dofs.trial))

    def of_forms(self, step: int, stage: int, values: StageValues) -> Matrix | None:
        if self._matrix is None:
            return None
        terms = self._terms
        stepper = terms.stepper
        _fill(self._change, values.result - values.start)
        _fill(self._result, values.result)
        if terms.reaction and terms.weak.upwind is not None:
            _fill(self._rates, terms.reaction(values.taken, stepper.reaction_time(step, stage)))
        terms.symbols.set_time(stepper.time(step, stage))
        self._length.value = stepper.solver(step).length
        self._matrix.reassemble(self._form)
        return self._matrix.scaled(1.0)

    def of_reaction(self, step: int, stage: int, values: StageValues) -> Matrix | None:
        if self._rate is None:
            return None
        stepper = self._terms.stepper
        rates = stepper.solver(step).length * self._rate(values.taken, stepper.reaction_time(step, stage))
        test = stepper.equation.operators(stepper.time(step, stage)).test
        return test @ stepper.equation.integration.values.scaled(rates)


def _fill(function: fem.Function, values: Array) -> None:
    function.x.array[: len(values)] = values
    function.x.scatter_forward()

"""The linear maps from a change of the control to the change of the readings, or of a state."""

from functools import reduce
from itertools import islice

import numpy as np

from ...assim import Linearisation
from ...optim.space import Array
from ..spatial.control import Control
from .discrete import DiscreteModel
from .propagator import Propagator, interpolation
from .sampling import Sampling


class Response[P: Propagator](Linearisation):
    """F′ and its adjoint, on vectors and blocks."""

    def __init__(self, control: Control, propagator: P, sampling: Sampling) -> None:
        self._control, self._propagator, self._sampling = control, propagator, sampling

    def tangent(self, direction: Array) -> Array:
        return self._sampling.read(self._propagator.terms(self._control.embed(direction)))

    def adjoint(self, sources: Array) -> Array:
        sampling = self._sampling
        return self._control.restrict(self._propagator.adjoint(sampling.sources(sources), sampling.count))


class StateResponse(Linearisation):
    """The same for the whole state, so many steps from the start."""

    def __init__(self, model: DiscreteModel, propagator: Propagator, position: float) -> None:
        levels = interpolation(np.array([position]), model.stepper.times.steps).toarray()[0]
        weights = levels if propagator.coefficients is None else levels @ propagator.coefficients
        self._control, self._propagator, self._weights = (
            model.control,
            propagator,
            np.trim_zeros(weights, "b"),
        )

    def tangent(self, direction: Array) -> Array:
        terms = islice(self._propagator.terms(self._control.embed(direction)), len(self._weights))
        return reduce(
            np.add, (weight * term for weight, term in zip(self._weights, terms, strict=True) if weight)
        )

    def adjoint(self, sources: Array) -> Array:
        dual = self._propagator.adjoint(lambda term: self._weights[term] * sources, len(self._weights))
        return self._control.restrict(dual)

"""The linear map from a change of the control to the change of the readings."""

from ..assim import Linearisation
from ..optim.space import Array
from .control import Control
from .propagator import Propagator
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

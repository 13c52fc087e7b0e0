"""The one interface to linear evolution, and the choice between its two forms.

Each time level of a linear run is a combination of some *basis vectors*. Under time stepping they are the
levels themselves, and under the expansion they are Chebyshev polynomials of one operator, applied to the
initial state.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

from ...optim.space import Array
from .expansion import Expansion, is_worthwhile
from .linearised import LinearSteps
from .stepping import Stepper


class Propagator(Protocol):
    """Turns an initial state into basis vectors, of which every time level is a combination.

    All methods take vectors or batches.
    """

    @property
    def coefficients(self) -> Array | None:
        """A row for each level and a column for each basis vector; None if those are the levels."""

    def basis(self, initial: Array, /) -> Iterator[Array]:
        """Yield the basis vectors ``P_k initial``, for k = 0, 1, …."""

    def adjoint(self, source: Callable[[int], Array], count: int, /) -> Array:
        """Return ``Σ_k P_kᵀ source(k)`` over the first ``count`` basis vectors."""

    def dual_basis(self, dual: Array, /) -> Iterator[Array]:
        """Yield ``P_kᵀ dual`` for each k. The equation must be autonomous."""


def obstacle(stepper: Stepper) -> str | None:
    """Return in words why the expansion cannot replace the steps, or None if it can."""
    equation = stepper.equation
    if equation.reaction:
        return "the model has a reaction"
    if not equation.autonomous:
        return "its coefficients depend on time"
    if not equation.symmetric:
        return "it has advection, growth or an unsymmetric diffusivity"
    return None


def pays_to_expand(stepper: Stepper) -> bool:
    """Return whether the expansion is possible, and cheaper than the steps."""
    return not obstacle(stepper) and is_worthwhile(stepper)


def propagator(stepper: Stepper, expand: bool) -> Propagator:
    """Return the expansion or the steps, for an equation without a reaction."""
    return Expansion(stepper) if expand else LinearSteps(stepper)

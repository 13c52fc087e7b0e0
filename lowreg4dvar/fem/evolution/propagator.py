"""The one interface to linear evolution, and the choice between its two forms."""

from collections.abc import Callable, Iterator
from typing import Protocol

from ...optim.space import Array
from .expansion import Expansion, is_worthwhile
from .linearised import LinearSteps
from .stepping import Stepper


class Propagator(Protocol):
    """Turns an initial state into a sequence of *terms*, of which every time level is a combination.

    All methods take vectors or blocks.
    """

    @property
    def coefficients(self) -> Array | None:
        """A row for each level and a column for each term; None if the terms are the levels."""

    def terms(self, initial: Array, /) -> Iterator[Array]: ...

    def adjoint(self, source: Callable[[int], Array], count: int, /) -> Array:
        """``Σ_k term_kᵀ source(k)`` over the first ``count`` terms."""

    def dual_terms(self, dual: Array, /) -> Iterator[Array]:
        """``term_kᵀ dual`` for each k; only for an autonomous equation."""


def obstacle(stepper: Stepper) -> str | None:
    """What keeps the expansion from standing in for the steps, if anything does."""
    equation = stepper.equation
    if equation.reaction:
        return "the model has a reaction"
    if not equation.autonomous:
        return "its coefficients depend on time"
    if not equation.symmetric:
        return "it has advection, growth or an unsymmetric diffusivity"
    return None


def pays_to_expand(stepper: Stepper) -> bool:
    return not obstacle(stepper) and is_worthwhile(stepper)


def propagator(stepper: Stepper, expand: bool) -> Propagator:
    """For an equation without a reaction."""
    return Expansion(stepper) if expand else LinearSteps(stepper)

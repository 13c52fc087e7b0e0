"""What assimilation asks of a model: the map F from a control to predicted readings.

A control is this rank's part of a vector. Readings are whole, and the same on every rank.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

from ..optim.space import Array, Operator
from .covariance import Covariance


class BreakdownError(ArithmeticError):
    """The model has no finite state for this control. Every rank raises it together."""


def require_bounded(size: float) -> None:
    """For a size of the linearised model's output, which is the same on every rank."""
    if not size < 1e100:
        raise BreakdownError(
            "small changes of the initial state grow without bound. Check the reaction's sign, and take "
            "more steps or an implicit scheme."
        )


class Linearisation(ABC):
    """F and its derivatives at one control.

    Attributes:
        predicted: F(u).
    """

    predicted: Array

    @abstractmethod
    def tangent(self, direction: Array) -> Array:
        """F′: vector → readings, or block → block."""

    @abstractmethod
    def adjoint(self, sources: Array) -> Array:
        """F′ᵀ: a source for each reading → derivative, or block → block."""

    def differentiate(self, sources: Array, precision: Array) -> tuple[Array, Operator | None]:
        """``F′ᵀ sources``, and ``h → F′ᵀ diag(precision) F′ h + (F″ h)ᵀ sources`` from the same adjoint.

        None for the second leaves the solver with Gauss-Newton, which is exact if F″ is zero.
        """
        return self.adjoint(sources), None


class Surrogate(Protocol):
    """A time-invariant linear map near F′, in which one sweep answers for a sensor's whole record.

    Attributes:
        records: for each sensor, the indices of its readings.
        exact: it is F′, up to a truncation that a preconditioner does not feel.
    """

    records: list[Array]
    exact: bool

    def tangent(self, direction: Array) -> Array: ...

    def adjoint(self, sources: Array) -> Array: ...

    def representers(self, combinations: list[Array]) -> Array:
        """The adjoints of all rows of ``combinations[sensor]``, which weigh that sensor's readings."""

    def moments(self, covariance: Covariance, threshold: float) -> tuple[list[Array], Array] | None:
        """Where it can be had without them: the ``combinations`` whose variance under B is above the
        threshold, in units of their noise, and the Gram matrix of their representers."""


class ObservedModel(ABC):
    """F itself.

    Attributes:
        linear: F is affine.
    """

    linear: bool = False

    @abstractmethod
    def linearise(self, control: Array) -> Linearisation:
        """Run the model. Raises ``BreakdownError`` if it cannot."""

    def surrogate(self, control: Array, draw: Callable[[int], Array], scale: Array) -> Surrogate | None:
        """A cheap stand-in for F′ near ``control``, if the model has one.

        It should hold ``scale · F′ h`` to well within 1 for the directions h that ``draw`` gives.
        """
        return None

"""What assimilation asks of a model: the map F from a control to predicted readings.

A control is this rank's part of a vector. Readings are whole, and the same on every rank.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol

from ..optim.space import Array, Operator
from .budget import Budget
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

    def approximation(self, close: bool) -> "Linearisation":
        """Return one whose derivatives cost less and are good to a few percent; by default, itself.

        It serves the Hessian actions inside Newton's method. Its adjoint must be its tangent's transpose.

        Args:
            close: come within about a millionth instead, as a hard problem needs.
        """
        return self


class Records(Protocol):
    """A linear map R with ``Rᵀ R`` near ``F′ᵀ diag(precision) F′``: readings in units of their noise."""

    def tangent(self, direction: Array) -> Array: ...

    def adjoint(self, sources: Array) -> Array: ...

    def compress(self, readings: Array) -> Array:
        """From readings in units of their noise to records, by a rotation of each sensor's."""

    @property
    def origins(self) -> Array:
        """For each entry of the records, a reading of its sensor."""


class Moments(NamedTuple):
    """The Gram matrix of representers under B, found without them.

    Attributes:
        combinations: for each sensor, its record's leading modes. They are what the representers stand for.
        gram: its lower triangle.
        images: B times the representers, if they were kept on the way.
    """

    combinations: list[Array]
    gram: Array
    images: Array | None


class Surrogate(Records, Protocol):
    """Time-invariant records, one sensor after another, in which one sweep answers for a whole sensor."""

    @property
    def lengths(self) -> list[int]:
        """Of each sensor's record. It may be a rotation of the readings, and shorter."""

    @property
    def exact(self) -> bool:
        """Whether it stands for F′ itself, and not for a simpler model."""

    def shortened(self, sample: Array) -> "Surrogate":
        """A cheaper one, whose records of this typical direction differ by much less than 1."""

    def representers(self, combinations: list[Array]) -> Array:
        """The adjoints of all rows of ``combinations[sensor]``, which weigh that sensor's record."""

    def moments(self, covariance: Covariance, select: Callable[[Array], int], room: int) -> Moments | None:
        """None where they cannot be had.

        Args:
            select: from a record's falling variances, how many of its modes to take.
            room: keep the images too, if the memory of so many vectors suffices.
        """


class ObservedModel(ABC):
    """F itself.

    Attributes:
        linear: F is affine.
        budget: the memory within which a preconditioner must stay; None for 3 GB.
    """

    linear: bool = False
    budget: Budget | None = None

    @property
    def block(self) -> int:
        """How many vectors it best takes at once."""
        return 16

    @abstractmethod
    def linearise(self, control: Array) -> Linearisation:
        """Run the model. Raises ``BreakdownError`` if it cannot."""

    def surrogate(self, control: Array, scale: Array) -> Surrogate | None:
        """A cheap stand-in for ``scale · F′`` near ``control``, if the model has one."""
        return None

    def gains(self, control: Array, values: Array) -> Array | None:
        """Estimate how much more each reading responds than the surrogate's, on a run that fits these values.

        It only improves the preconditioner. None stands for 1.
        """
        return None

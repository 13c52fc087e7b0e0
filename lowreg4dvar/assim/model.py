"""What assimilation asks of a model: the map F from a control to predicted readings.

A control is this rank's part of a vector. Readings are whole, and the same on every rank.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol

from ..optim.space import Array, Operator
from .budget import Budget
from .covariance import Covariance

#: A state or a response of this size counts as infinite. Its square and its cube are still finite numbers.
UNBOUNDED = 1e100


class BreakdownError(ArithmeticError):
    """The model has no finite state for this control. Every rank raises it together."""


def require_bounded(size: float) -> None:
    """Raise ``BreakdownError`` if this size of a tangent or an adjoint, the same on all ranks, is huge."""
    if not size < UNBOUNDED:
        raise BreakdownError(
            "small changes of the initial state grow without bound. Check the reaction's sign, and take "
            "more steps or an implicit scheme."
        )


class Linearisation(ABC):
    """A model's predicted readings F(u) at one control u, with the products of its Jacobian F′ there.

    ``ObservedModel.linearise`` returns one. A subclass sets ``predicted``, and implements ``tangent`` and
    ``adjoint``.

    Attributes:
        predicted: the predicted readings, whole and the same on every rank.
    """

    predicted: Array

    @abstractmethod
    def tangent(self, direction: Array) -> Array:
        """Apply the tangent-linear model F′: return the change of the readings for a change of the control.

        Args:
            direction: this rank's part of a change of the control, or a batch with one in each row.
        """

    @abstractmethod
    def adjoint(self, sources: Array) -> Array:
        """Apply the adjoint model F′ᵀ: return the derivative of ``sources · F(u)`` in the control u.

        Args:
            sources: a weight for each reading, or a batch with such weights in each row.

        Returns:
            This rank's part of the derivative, or a row for each row of the batch.
        """

    def differentiate(self, sources: Array, precision: Array) -> tuple[Array, Operator | None]:
        """Return the derivative of a misfit in the control, and the product with its exact Hessian.

        One adjoint sweep serves both. Override this to give Newton's method the model's second derivative F″.

        Args:
            sources: the misfit's derivative in each predicted reading.
            precision: its second derivative in each.

        Returns:
            ``F′ᵀ sources``, and the function ``h → F′ᵀ diag(precision) F′ h + (F″ h)ᵀ sources``. By default
            the function is None, and the solver takes the Gauss-Newton Hessian, which is exact for a linear
            model.
        """
        return self.adjoint(sources), None

    def approximation(self, close: bool) -> "Linearisation":
        """Return a cheaper linearisation whose products are good to a few percent; by default, this one.

        It serves the Hessian actions inside Newton's method. Its adjoint must be its tangent's transpose.

        Args:
            close: come within about a millionth instead, as a hard problem needs.
        """
        return self


class CompressedObservations(Protocol):
    """The compressed observation operator: a linear map R with ``Rᵀ R`` near ``F′ᵀ diag(precision) F′``.

    Its outputs, the *records*, are the readings in units of their noise, rotated within each sensor and
    perhaps shortened.
    """

    def tangent(self, direction: Array) -> Array:
        """Apply R to a change of the control, or to a batch."""

    def adjoint(self, sources: Array) -> Array:
        """Apply Rᵀ to records, or to a batch."""

    def compress(self, readings: Array) -> Array:
        """Turn readings in units of their noise into records."""

    def expand(self, records: Array) -> Array:
        """Apply the transpose of ``compress`` to a batch of records."""

    @property
    def origins(self) -> Array:
        """For each entry of the records, a reading of its sensor."""


class Moments(NamedTuple):
    """The Gram matrix of the representers under B, found without forming them.

    A *representer* is the adjoint's response to one combination of readings.

    Attributes:
        combinations: for each sensor, the leading modes of its record, to which the representers belong.
        gram: the matrix's lower triangle.
        images: B times the representers, if they were kept on the way.
    """

    combinations: list[Array]
    gram: Array
    images: Array | None


class Surrogate(CompressedObservations, Protocol):
    """A time-invariant compressed observation operator, in which one sweep serves a whole sensor."""

    @property
    def lengths(self) -> list[int]:
        """The length of each sensor's record. The records follow one another in that order."""

    @property
    def exact(self) -> bool:
        """Whether it stands for F′ itself, and not for a simpler model."""

    def shortened(self, sample: Array) -> "Surrogate":
        """Return a cheaper one, whose records of this typical direction differ by much less than 1."""

    def representers(self, combinations: list[Array]) -> Array:
        """Return Rᵀ applied to each row of ``combinations[sensor]``, which weighs that sensor's record."""

    def moments(self, covariance: Covariance, select: Callable[[Array], int], room: int) -> Moments | None:
        """Return the representers' Gram matrix under a covariance, or None if there is no cheap way to it.

        Args:
            select: from a record's falling variances, how many of its modes to take.
            room: keep the images too, if the memory of so many vectors suffices.
        """


class ObservedModel(ABC):
    """A model together with its observation operator: the map F from a control to predicted readings.

    The *control* is the vector of unknowns, such as the initial state. To give ``FourDVar`` a model of your
    own, subclass this and implement ``linearise``. The other methods only save time.

    Attributes:
        linear: whether F is affine. One Newton step then finds the minimiser.
        budget: the memory within which a preconditioner must stay; None for 3 GB.
    """

    linear: bool = False
    budget: Budget | None = None

    @property
    def block(self) -> int:
        """The number of vectors that the tangent-linear and adjoint models best take in one batch."""
        return 16

    @abstractmethod
    def linearise(self, control: Array) -> Linearisation:
        """Run the model from a control, and return its predicted readings with their derivatives.

        Args:
            control: this rank's part of the vector of unknowns, such as the initial state.

        Returns:
            A ``Linearisation``: the readings in ``predicted``, and the tangent-linear and adjoint models
            about this run.

        Raises:
            BreakdownError: the run has no finite state. The solver then shortens its step.
        """

    def surrogate(self, control: Array, scale: Array) -> Surrogate | None:
        """Return a cheap, time-invariant approximation of the Jacobian, to build a preconditioner from.

        Args:
            control: the point near which it should hold.
            scale: a factor on each reading's row of the Jacobian, which is one over its standard deviation.

        Returns:
            An ``assim.model.Surrogate``; or by default None, and the tangent-linear model itself is used.
        """
        return None

    def gains(self, control: Array, values: Array) -> Array | None:
        """Estimate how much more strongly each reading responds to the control than the ``surrogate`` says.

        It only improves the preconditioner.

        Args:
            control: the point at which the surrogate was made.
            values: the readings. The estimate is for a run that fits them.

        Returns:
            A factor for each reading; or by default None, which stands for 1.
        """
        return None

"""A parameter of the equation that is a field, a history, or a field that changes in time.

Its unknowns are its values at its *knots*: the time levels, or one time for a field that never changes. At
each knot a field has a value at every dof, and a history has one. For a log-normal prior they are logarithms.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...optim.space import Array, Space, is_first_rank
from ..control import Block, Link
from ..covariance import Scaled
from ..dynamics import Dynamics
from ..markov_fields import Stationary
from ..state_space.reduced_model import Driver, Projection


@dataclass(frozen=True, eq=False)
class VaryingParameter(Block):
    """The block of one field or history. It has a port of its own name, which takes ``[knot, entry]``.

    Attributes:
        prior: its shape is ``Stationary`` if the parameter changes in time.
        is_field: it varies in space.
        lower: the least value that any of its unknowns may take.
        upper: the greatest such value.
    """

    prior: Scaled
    is_field: bool
    ranks: Space
    lower: float = -np.inf
    upper: float = np.inf

    @property
    def port(self) -> str:
        return self.name

    @property
    def renews(self) -> bool:
        return isinstance(self.prior.shape, Stationary)

    @property
    def limits(self) -> tuple[float, float] | None:
        return (self.lower, self.upper) if np.isfinite([self.lower, self.upper]).any() else None

    @property
    def knots(self) -> int:
        """The number of times at which the parameter has unknowns."""
        return len(self.prior.shape.clock) if isinstance(self.prior.shape, Stationary) else 1

    def by_knot(self, values: Array) -> Array:
        """View a vector's or a batch's entries with an axis for the knots."""
        return values.reshape(*values.shape[:-1], self.knots, self.mean.size // self.knots)

    def unlimited(self) -> Self:
        return replace(self, lower=-np.inf, upper=np.inf)

    def shaped(self, values: Array) -> Array:
        return self.by_knot(values) if self.is_field else values

    def stored(self, at_port: Array) -> Array:
        """Return this rank's values, from an array in the port's form."""
        own = at_port if self.is_field else at_port[..., : int(is_first_rank(self.ranks))]
        return own.reshape(*own.shape[:-2], own.shape[-2] * own.shape[-1])

    def link(self, dynamics: Dynamics) -> Link:
        if self.is_field:
            return Link(self.by_knot, self.stored)
        return Link(lambda values: self.ranks.sum(self.by_knot(values).sum(-1, keepdims=True)), self.stored)

    def reduced(self, projection: Projection) -> Driver:
        response = projection.of_parameter(self.name, self.is_field, self.renews)
        shape = self.prior.shape
        steps = len(projection.steps.kinds)
        decays = shape.decays[1:] if isinstance(shape, Stationary) else np.ones(steps)
        in_space = shape.shape if isinstance(shape, Stationary) else shape
        return Driver(self.name, self.prior.sigma**2 * response.covariance(in_space), decays, response)

    def within(self, window: Dynamics) -> Self:
        return self._on(window)

    def carried(self, values: Array, following: Self) -> Array:
        """Return the following window's mean: the stated one, plus this window's last departure, fading.

        The following window's first knot is this one's last.
        """
        if not isinstance(following.prior.shape, Stationary):
            return values
        stated = following.by_knot(following.mean)
        fading = np.cumprod(np.append(1.0, following.prior.shape.decays[1:]))
        expected = stated + fading[:, None] * (self.by_knot(values)[-1] - stated[0])
        return np.clip(expected, self.lower, self.upper).ravel()

    def continued(self, values: Array, dynamics: Dynamics) -> tuple[Self, Array]:
        if not self.renews or len(dynamics.clock) == self.knots:
            return self, values
        longer = self._on(dynamics)
        assert isinstance(longer.prior.shape, Stationary)
        stated = longer.by_knot(longer.mean)
        fading = np.cumprod(longer.prior.shape.decays[self.knots :])[:, None]

        def carried_on(own: Array) -> Array:
            later = stated[self.knots :] + fading * (self.by_knot(own)[..., -1:, :] - stated[self.knots - 1])
            return np.concatenate([own, later.reshape(*own.shape[:-1], len(fading) * later.shape[-1])], -1)

        return replace(longer, mean=carried_on(self.mean)), carried_on(values)

    def _on(self, dynamics: Dynamics) -> Self:
        """Return the block with its stated mean, on the time levels of another model."""
        if not isinstance(self.prior.shape, Stationary):
            return self
        prior = replace(self.prior, shape=replace(self.prior.shape, clock=dynamics.clock))
        return replace(self, mean=self.stored(dynamics.stated(self.name)), prior=prior)

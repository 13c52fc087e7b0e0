"""Model error: what each step adds to the state beyond what the equation says (the thesis's §2.1).

White model error is a Wiener process: a step of length Δt adds an independent error with the covariance
``rate² Δt C``. Persistent model error is a forcing with the correlation ``exp(−|Δt| / τ)``. A step then adds
``rate² Δt tanh(Δt / 2τ) C``, which on any grid of equal steps gives the sum of many steps' errors the
variance ``rate² t C``, as for white error. So the rate means the same for both, and white error is the limit
τ → 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...optim.space import Array
from ..control import Block, Link
from ..covariance import hyperparameters_of, with_hyperparameters
from ..dynamics import Dynamics
from ..markov_fields import MarkovFields
from ..state_space.reduced_model import Forcing, Projection

MODEL_ERROR = "model_error"


@dataclass(frozen=True, eq=False)
class StepErrors(MarkovFields):
    """The covariance of all steps' errors, which follow one another in a vector.

    Attributes:
        lengths: the length of each time step.
        amount: the rate, or with ``per_step``, the standard deviation of one step's error.
        per_step: the errors do not scale with the steps' lengths.
        correlation_time: τ; None for white error.
    """

    lengths: Array
    amount: float
    per_step: bool = False
    correlation_time: float | None = None

    @property
    def hyperparameters(self) -> dict[str, float]:
        """The rate or the sigma, the correlation time if there is one, and those of C."""
        memory = {} if self.correlation_time is None else {"correlation_time": self.correlation_time}
        return {self._amount_name: self.amount} | memory | hyperparameters_of(self.shape)

    def having(self, **values: float) -> Self:
        """Return a copy with other hyperparameters."""
        own = {name: value for name, value in values.items() if name not in hyperparameters_of(self.shape)}
        return replace(
            self,
            shape=with_hyperparameters(self.shape, values),
            amount=own.get(self._amount_name, self.amount),
            correlation_time=own.get("correlation_time", self.correlation_time),
        )

    @property
    def _amount_name(self) -> str:
        return "sigma" if self.per_step else "rate"

    @cached_property
    def scales(self) -> Array:
        """For each step, the number s for which its error has the covariance ``s² C``."""
        if self.per_step:
            return np.full(len(self.lengths), self.amount)
        share = np.tanh(self.lengths / (2 * self.correlation_time)) if self.correlation_time else 1.0
        return self.amount * np.sqrt(self.lengths * share)

    @cached_property
    def decays(self) -> Array:
        """The correlation of each step's error with that of the step before it."""
        if self.correlation_time is None:
            return np.zeros(len(self.lengths))
        gaps = (self.lengths[1:] + self.lengths[:-1]) / 2
        return np.append(0.0, np.exp(-gaps / self.correlation_time))


@dataclass(frozen=True, eq=False)
class ModelErrors(Block):
    """The error that each step adds to the state."""

    prior: StepErrors

    port = "forcing"

    @classmethod
    def of(cls, prior: StepErrors, size: int) -> Self:
        """Return the block with a mean of zero, for a state with so many entries on this rank."""
        return cls(MODEL_ERROR, np.zeros(len(prior.lengths) * size), prior)

    @property
    def renews(self) -> bool:
        return True

    def shaped(self, values: Array) -> Array:
        """View a vector's or a batch's entries with an axis for the steps."""
        steps = len(self.prior.lengths)
        return values.reshape(*values.shape[:-1], steps, self.mean.size // steps)

    def link(self, dynamics: Dynamics) -> Link:
        return Link(self.shaped, lambda duals: duals.reshape(*duals.shape[:-2], self.mean.size))

    def reduced(self, projection: Projection) -> Forcing:
        return Forcing(projection.of_state(self.prior.shape), self.prior.scales, self.prior.decays)

    def within(self, window: Dynamics) -> Self:
        return self.of(replace(self.prior, lengths=window.lengths), self.shaped(self.mean).shape[1])

    def carried(self, values: Array, following: Self) -> Array:
        both = replace(self.prior, lengths=np.append(self.prior.lengths, following.prior.lengths))
        return self._faded(values, both)

    def continued(self, values: Array, dynamics: Dynamics) -> tuple[Self, Array]:
        if len(dynamics.lengths) == len(self.prior.lengths):
            return self, values
        prior = replace(self.prior, lengths=dynamics.lengths)
        mean, values = (
            np.concatenate([each, self._faded(each, prior)], axis=-1) for each in (self.mean, values)
        )
        return replace(self, mean=mean, prior=prior), values

    def _faded(self, errors: Array, longer: StepErrors) -> Array:
        """Return what the last step's error leads us to expect of the further steps of a longer prior."""
        steps = len(self.prior.lengths)
        fading = np.cumprod(longer.decays[steps:]) * longer.scales[steps:] / longer.scales[steps - 1]
        later = fading[:, None] * self.shaped(errors)[..., -1:, :]
        return later.reshape(*errors.shape[:-1], len(fading) * later.shape[-1])

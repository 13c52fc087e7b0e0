"""Model error: what each step adds to the state beyond what the equation says (the thesis's §2.1).

White model error is a Wiener process: a step of length Δt adds an independent error with the covariance
``rate² Δt C``. Persistent model error is a forcing with the correlation ``exp(−|Δt| / τ)``. A step then adds
``rate² Δt tanh(Δt / 2τ) C``, which on any grid of equal steps gives the sum of many steps' errors the
variance ``rate² t C``, as for white error. So the rate means the same for both, and white error is the limit
τ → 0.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...optim.space import Array, Operator
from ..control import Block, Link
from ..covariance import Covariance, hyperparameters_of, with_hyperparameters
from ..dynamics import Dynamics
from ..state_space.reduced_model import Forcing, Projection

MODEL_ERROR = "model_error"

_AT_ONCE = 64  # vectors in one product with C, which bounds the memory of its temporaries


@dataclass(frozen=True, eq=False)
class StepErrors:
    """The covariance of all steps' errors, which follow one another in a vector.

    Attributes:
        shape: C, their covariance in space.
        lengths: of the steps.
        amount: the rate, or with ``per_step``, the standard deviation of one step's error.
        per_step: the errors do not scale with the steps' lengths.
        correlation_time: τ; None for white error.
    """

    shape: Covariance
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

    def apply(self, derivative: Array) -> Array:
        errors = self._in_space(self.shape.apply, derivative)
        errors *= self.scales[:, None]
        self._carry_back(errors)
        errors *= self._renewals[:, None]
        self._carry_forward(errors)
        errors *= self.scales[:, None]
        return errors.reshape(derivative.shape)

    def solve(self, vector: Array) -> Array:
        errors = self._in_space(self.shape.solve, vector)
        errors /= self.scales[:, None]
        if self.correlation_time is not None:
            decays = self.decays[1:, None]
            errors[:, 1:] -= decays * errors[:, :-1]
            errors /= self._renewals[:, None]
            errors[:, :-1] -= decays * errors[:, 1:]
        errors /= self.scales[:, None]
        return errors.reshape(vector.shape)

    def colour(self, noise: Array) -> Array:
        errors = self._in_space(self.shape.colour, noise)
        errors *= np.sqrt(self._renewals)[:, None]
        self._carry_forward(errors)
        errors *= self.scales[:, None]
        return errors.reshape(noise.shape)

    def shifted(self, curvature: Array) -> Operator:
        return self.apply

    @cached_property
    def _renewals(self) -> Array:
        """The share of each step's variance that the step before it does not explain."""
        return np.maximum(1 - self.decays**2, np.finfo(float).eps)

    def _in_space(self, operator: Callable[[Array], Array], vectors: Array) -> Array:
        """Apply an operator to each step's error, and return them as ``[vector, step, entry]``."""
        steps = len(self.lengths)
        given = np.atleast_2d(vectors)
        shape = (len(given), steps, given.shape[1] // steps)
        rows = given.reshape(shape[0] * steps, shape[2])
        results = np.empty(rows.shape)
        for first in range(0, len(rows), _AT_ONCE):
            results[first : first + _AT_ONCE] = operator(np.asfortranarray(rows[first : first + _AT_ONCE]))
        return results.reshape(shape)

    def _carry_forward(self, errors: Array) -> None:
        for step in np.flatnonzero(self.decays):
            errors[:, step] += self.decays[step] * errors[:, step - 1]

    def _carry_back(self, errors: Array) -> None:
        for step in np.flatnonzero(self.decays)[::-1]:
            errors[:, step - 1] += self.decays[step] * errors[:, step]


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

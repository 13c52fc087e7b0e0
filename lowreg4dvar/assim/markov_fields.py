"""Covariances of a sequence of fields, each of which depends on the earlier ones only through the last.

Such a covariance is the product of one in space and that of a Markov process in time. Its inverse and its
square root are therefore recurrences, whose cost is linear in the length of the sequence.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..optim.space import Array, Operator
from .covariance import Covariance, hyperparameters_of, roughly_restricted, with_hyperparameters

_AT_ONCE = (
    64  # vectors in one product with the covariance in space, which bounds the memory of its temporaries
)


@dataclass(frozen=True, eq=False)
class MarkovFields(ABC):
    """The covariance of fields that follow one another in a vector.

    Attributes:
        shape: C, their covariance in space.
    """

    shape: Covariance

    @property
    @abstractmethod
    def scales(self) -> Array:
        """For each field, the number s for which it has the covariance ``s² C``."""

    @property
    @abstractmethod
    def decays(self) -> Array:
        """The correlation of each field with the one before it; 0 for the first."""

    def apply(self, derivative: Array) -> Array:
        fields = self._in_space(self.shape.apply, derivative)
        fields *= self.scales[:, None]
        self._carry_back(fields)
        fields *= self._renewals[:, None]
        self._carry_forward(fields)
        fields *= self.scales[:, None]
        return fields.reshape(derivative.shape)

    def solve(self, vector: Array) -> Array:
        fields = self._in_space(self.shape.solve, vector)
        fields /= self.scales[:, None]
        if self.decays.any():
            decays = self.decays[1:, None]
            fields[:, 1:] -= decays * fields[:, :-1]
            fields /= self._renewals[:, None]
            fields[:, :-1] -= decays * fields[:, 1:]
        fields /= self.scales[:, None]
        return fields.reshape(vector.shape)

    def colour(self, noise: Array) -> Array:
        fields = self._in_space(self.shape.colour, noise)
        fields *= np.sqrt(self._renewals)[:, None]
        self._carry_forward(fields)
        fields *= self.scales[:, None]
        return fields.reshape(noise.shape)

    def shifted(self, curvature: Array) -> Operator:
        return self.apply

    @cached_property
    def _renewals(self) -> Array:
        """The share of each field's variance that the one before it does not explain."""
        return np.maximum(1 - self.decays**2, np.finfo(float).eps)

    def _in_space(self, operator: Callable[[Array], Array], vectors: Array) -> Array:
        """Apply an operator to each field, and return them as ``[vector, field, entry]``."""
        count = len(self.scales)
        given = np.atleast_2d(vectors)
        shape = (len(given), count, given.shape[1] // count)
        rows = given.reshape(shape[0] * count, shape[2])
        results = np.empty(rows.shape)
        for first in range(0, len(rows), _AT_ONCE):
            results[first : first + _AT_ONCE] = operator(np.asfortranarray(rows[first : first + _AT_ONCE]))
        return results.reshape(shape)

    def _carry_forward(self, fields: Array) -> None:
        for index in np.flatnonzero(self.decays):
            fields[:, index] += self.decays[index] * fields[:, index - 1]

    def _carry_back(self, fields: Array) -> None:
        for index in np.flatnonzero(self.decays)[::-1]:
            fields[:, index - 1] += self.decays[index] * fields[:, index]

    def restricted(self, curvature: Array | None, held: Array, diagonal: Array | None) -> Operator:
        return roughly_restricted(self, ~held, diagonal)


@dataclass(frozen=True, eq=False)
class Stationary(MarkovFields):
    """Fields with the covariance C at some times, correlated by ``exp(−|Δt| / correlation_time)``."""

    clock: Array
    correlation_time: float

    @property
    def hyperparameters(self) -> dict[str, float]:
        """The correlation time, and those of C."""
        return {"correlation_time": self.correlation_time} | hyperparameters_of(self.shape)

    def having(self, **values: float) -> Self:
        """Return a copy with other hyperparameters."""
        memory = values.get("correlation_time", self.correlation_time)
        return replace(self, shape=with_hyperparameters(self.shape, values), correlation_time=memory)

    @cached_property
    def scales(self) -> Array:
        return np.ones(len(self.clock))

    @cached_property
    def decays(self) -> Array:
        return np.append(0.0, np.exp(-np.diff(self.clock) / self.correlation_time))

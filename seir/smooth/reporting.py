"""From a model's daily observation to the reports that are expected of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import gammainc, gammaincinv

from lowreg4dvar.inputs.errors import InputError, require_above
from lowreg4dvar.optim.space import Array

from ..reports import WEEK

_LONGEST = 365  # days of delay


@dataclass(frozen=True)
class Reporting:
    """``reports = gather · (effects × spread · observed)``.

    Its unknowns are the logarithms of the effects: seven for the weekdays, and then those of the level.

    Attributes:
        gather: adds the days up into reports.
        spread: from the day of an event to the day of its report, times the share that is reported.
        weekdays: for each day, a 1 in the column of its weekday. It has no column if there is no such effect.
        level: the basis, by day, of passing swings in the share that is reported. It too may have no column.
    """

    gather: sparse.csr_array
    spread: sparse.csr_array
    weekdays: Array
    level: Array

    @property
    def size(self) -> int:
        return self.weekdays.shape[1] + self.level.shape[1]

    def effects(self, x: Array) -> Array:
        split = self.weekdays.shape[1]
        swings = np.exp(self.level @ x[split:])
        return swings * (self.weekdays @ weekday_factors(x[:split])) if split else swings

    def daily(self, observed: Array, x: Array) -> Array:
        return self.effects(x) * (self.spread @ observed)

    def jacobian(self, observed: Array, tangent: Array, x: Array) -> Array:
        """Of the reports: in the unknowns of which ``tangent`` is the observation's derivative, and in x."""
        split = self.weekdays.shape[1]
        weekdays = self.weekdays - weekday_factors(x[:split]) / WEEK if split else self.weekdays
        own = (self.spread @ observed)[:, None] * np.hstack([weekdays, self.level])
        return self.gather @ (self.effects(x)[:, None] * np.hstack([self.spread @ tangent, own]))


def weekday_factors(logarithms: Array) -> Array:
    """Seven factors along the last axis, whose mean is 1."""
    factors = np.exp(logarithms)
    return factors / factors.mean(axis=-1, keepdims=True)


def gathering(ends: Array, spans: Array, days: int) -> sparse.csr_array:
    """The matrix that adds up, for each report, the ``spans`` days to its day in ``ends``."""
    columns = np.concatenate([np.arange(end - span, end) + 1 for end, span in zip(ends, spans, strict=True)])
    return sparse.csr_array(
        (np.ones(len(columns)), columns, np.append(0, np.cumsum(spans))), (len(ends), days)
    )


def spreading(shares: Array, days: int) -> sparse.csr_array:
    """The convolution with the shares that are reported after 0, 1, 2, … days."""
    return sparse.diags_array(list(shares), offsets=-np.arange(len(shares)), shape=(days, days)).tocsr()


def delay_shares(delay: ArrayLike, sd: float | None = None) -> Array:
    """The shares by whole days of delay: as given, or of a gamma distribution with the mean ``delay``.

    An event falls anywhere in its day, so each delay is shared between the two days next to it. That
    keeps the mean.
    """
    given = np.asarray(delay, dtype=float)
    if sd is not None and (given.ndim or given == 0):
        raise InputError("the delay's sd needs a mean delay above 0. Give one, or leave the sd out.")
    if given.ndim:
        if given.ndim > 1 or not ((given >= 0).all() and abs(given.sum() - 1) < 0.01):
            raise InputError("the delay's shares by day must be 0 or more, and add up to 1. Rescale them.")
        return given / given.sum()
    if given == 0:
        return np.ones(1)
    mean = float(given)
    require_above("the delay", mean)
    sd = mean / 2 if sd is None else sd
    require_above("the delay's sd", sd)
    shape, scale = (mean / sd) ** 2, sd**2 / mean
    longest = scale * gammaincinv(shape, 0.999)
    if longest > _LONGEST:
        raise InputError(f"a delay of {mean:g} ± {sd:g} days reaches beyond a year. Give it in days.")
    times = np.maximum(np.arange(-1, longest + 3), 0)
    integral = times * gammainc(shape, times / scale) - mean * gammainc(shape + 1, times / scale)
    shares = np.maximum(np.diff(integral, 2), 0)
    return shares / shares.sum()

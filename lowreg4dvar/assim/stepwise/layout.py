"""How a vector is parted among the ranks, and checks on which they all agree.

The methods work on each rank's part of the state. A check that one rank fails must be raised by all, or the
others would wait for it.
"""

from numbers import Integral
from typing import Any

import numpy as np

from ...inputs.errors import InputError
from ...optim.space import Array, Space

MOST_DENSE = 4000  # unknowns: one such matrix takes 128 MB on every rank


class Layout:
    """The division of a vector among the ranks, whose parts follow one another in the whole.

    Attributes:
        size: of this rank's part.
        total: of the whole.
        own: this rank's place in the whole.
    """

    def __init__(self, size: int, space: Space) -> None:
        self.size = size
        self.space = space
        self.rank = 0 if space.comm is None else space.comm.rank
        sizes = [size] if space.comm is None else space.comm.allgather(size)
        self.total = sum(sizes)
        self.parted = len(sizes) > 1
        self.own = slice(sum(sizes[: self.rank]), sum(sizes[: self.rank + 1]))

    def whole(self, vectors: Array) -> Array:
        """Gather a vector, or each row of a batch, so that every rank has all entries."""
        return np.concatenate(self.space.comm.allgather(vectors), axis=-1) if self.parted else vectors

    def everywhere(self, condition: object) -> bool:
        """Return whether the condition holds on every rank."""
        return not self.space.max(not condition)

    def require(self, condition: object, message: str) -> None:
        """Raise on every rank, if the condition fails on any."""
        if not self.everywhere(condition):
            messages = self.space.comm.allgather(None if condition else message) if self.parted else [message]
            raise InputError(next(filter(None, messages)))

    def require_small(self, purpose: str, remedy: str) -> None:
        """Refuse a state that is too large for a dense covariance, which ``purpose`` needs."""
        if self.total > MOST_DENSE:
            raise InputError(
                f"{purpose} needs a dense covariance, which is limited to {MOST_DENSE:,} unknowns, and the "
                f"state has {self.total:,}. {remedy}"
            )


def require_count(name: str, value: Any, least: int) -> None:
    """Refuse an argument that is not a whole number of at least ``least``."""
    if not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def as_numbers(name: str, value: Any) -> Array:
    """Return an argument as an array of floats, or refuse it by name."""
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, with rows of one length.") from None

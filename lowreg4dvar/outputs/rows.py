"""An array that is written without ever being whole in one place.

The writers of .vtu and .npz files need only an array's type, its shape and its bytes in order. So those may
come from other ranks a block at a time.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Rows:
    """An array as a stream. Iterating over it gives its bytes in C order, a block at a time."""

    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    blocks: Callable[[], Iterator[bytes]]

    @classmethod
    def of(cls, whole: ArrayLike) -> Self:
        """Return an array that is whole in memory as such a stream."""
        array = np.asarray(whole)
        return cls(array.dtype, array.shape, lambda: iter([array.tobytes()]))

    @property
    def nbytes(self) -> int:
        return prod(self.shape) * self.dtype.itemsize

    def __iter__(self) -> Iterator[bytes]:
        return self.blocks()

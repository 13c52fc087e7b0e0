"""The number of travellers between each pair of regions, day by day."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from lowreg4dvar.inputs.errors import InputError, located

from ..checks import Day, as_day


@dataclass(frozen=True)
class Mobility:
    """The travellers a day between regions, as sparse or dense matrices.

    The entry ``[i, j]`` counts those into region i from region j, which is M_ij of Castro et al. (2021).

    Attributes:
        by_day: a matrix for each date.
        usual: the matrix of every other day. Without one, a run that needs another day is refused.
        notes: what the reader left out or had to settle.
    """

    regions: tuple[str, ...]
    by_day: Mapping[Any, Any] = field(default_factory=dict, repr=False)
    usual: Any = field(default=None, repr=False)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        regions = pd.Index(self.regions)
        if regions.has_duplicates:
            raise InputError(f"the region {regions[regions.duplicated()][0]!r} is named twice. Rename one.")
        if not self.by_day and self.usual is None:
            raise InputError("a mobility needs matrices by_day, or a usual one. Give either.")
        by_day = {as_day("a day", day): self._checked(matrix, day) for day, matrix in self.by_day.items()}
        object.__setattr__(self, "regions", tuple(regions))
        object.__setattr__(self, "by_day", dict(sorted(by_day.items())))
        if self.usual is not None:
            object.__setattr__(self, "usual", self._checked(self.usual, "a usual day"))

    def _checked(self, given: Any, day: object) -> sparse.csc_array:
        matrix = sparse.csc_array(given, dtype=float, copy=True)
        size = len(self.regions)
        with located(f"the mobility of {day}"):
            if matrix.shape != (size, size):
                raise InputError(f"has the shape {matrix.shape}. Give a row and a column to each of {size}.")
            if not np.all(np.isfinite(matrix.data) & (matrix.data >= 0)):
                raise InputError("has an entry that is negative or not finite. Correct it.")
            if matrix.diagonal().any():
                raise InputError("has travel from a region to itself. Set the diagonal to zero.")
        matrix.eliminate_zeros()
        return matrix

    def on(self, day: Day) -> sparse.csc_array:
        """Return the matrix of travellers on that day."""
        day = as_day("the day", day)
        matrix = self.by_day.get(day, self.usual)
        if matrix is None:
            raise InputError(
                f"the mobility has no travel for {day:%Y-%m-%d}; its {len(self.by_day)} days lie from "
                f"{min(self.by_day):%Y-%m-%d} to {max(self.by_day):%Y-%m-%d}. Add that day, or say what "
                "share of the mean travel the other days have (mobility.otherwise(1), --other-days 1)."
            )
        return matrix

    def otherwise(self, share: float) -> Self:
        """Return the mobility in which days that are not listed have this share of the listed days' mean.

        A share of 0 closes the borders on those days.
        """
        if not 0 <= share < np.inf:
            raise InputError(f"the share of the mean travel must be 0 or more, not {share!r}.")
        listed = list(self.by_day.values()) or [self.usual]
        return replace(self, usual=sum(listed[1:], listed[0]) * (share / len(listed)))

    def balanced(self) -> Self:
        """Return the mobility in which each route carries the mean of its two directions.

        No region's population then changes.
        """
        by_day = {day: (matrix + matrix.T) / 2 for day, matrix in self.by_day.items()}
        usual = None if self.usual is None else (self.usual + self.usual.T) / 2
        return replace(self, by_day=by_day, usual=usual)

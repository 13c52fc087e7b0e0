"""Who travels where, day by day."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from lowreg4dvar.inputs.errors import InputError, located, suggestion
from lowreg4dvar.inputs.table import Table, TableSource, read_table

from ..checks import Day, as_day
from ..tables import _counts


@dataclass(frozen=True)
class Mobility:
    """Travellers a day. A matrix, sparse or dense, has in ``[i, j]`` those into region i from j (M_ij).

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
        matrix, size = sparse.csc_array(given, dtype=float, copy=True), len(self.regions)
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
        """That day's matrix."""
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
        """The days that are not listed get this share of the listed days' mean: 0 closes the borders."""
        if not 0 <= share < np.inf:
            raise InputError(f"the share of the mean travel must be 0 or more, not {share!r}.")
        listed = list(self.by_day.values()) or [self.usual]
        return replace(self, usual=sum(listed[1:], listed[0]) * (share / len(listed)))

    def balanced(self) -> Self:
        """Each pair of regions exchanges the mean of its two directions, so that no population changes."""
        by_day = {day: (matrix + matrix.T) / 2 for day, matrix in self.by_day.items()}
        usual = None if self.usual is None else (self.usual + self.usual.T) / 2
        return replace(self, by_day=by_day, usual=usual)


def read_mobility(
    source: TableSource,
    regions: Iterable[str] | None = None,
    *,
    origin_column: str = "origin",
    destination_column: str = "destination",
    day_column: str | None = "day",
    travellers_column: str = "travellers",
    day_one: Day | None = None,
    date_format: str | None = None,
) -> Mobility:
    """Read a table with a row for each origin, destination and day. A pair with no row has no travel.

    Args:
        regions: the names that may appear, such as the keys of the populations; by default those that do.
        day_column: None for a table that holds on every day.
        day_one: the date of day 1, where the days are numbered.
        date_format: a ``strptime`` format, for dates that are not in ISO form.
    """
    table = read_table(source, origin_column, "the mobility")
    ends = {column: table.text(column) for column in (origin_column, destination_column)}
    names = pd.Index(pd.unique(np.concatenate([*ends.values()])) if regions is None else list(regions))
    for column, cells in ends.items():
        table.refuse(cells == "", column, "is no region. Fill it in, or remove the row.")
        unknown = ~pd.Index(cells).isin(names)
        if unknown.any():
            table.refuse(unknown, column, f"is not a known region. {suggestion(cells[unknown][0], names)}")
    origin, destination = (names.unique().get_indexer(cells) for cells in ends.values())
    travellers = _counts(table, travellers_column)
    table.refuse(~(travellers >= 0), travellers_column, "is no number of travellers. Write 0 or more.")
    days = _days(table, day_column, day_one, date_format) if day_column else pd.Index(0 * origin)
    table.refuse(
        pd.MultiIndex.from_arrays([days, origin, destination]).duplicated(),
        destination_column,
        f"appears twice for this origin{' and day' if day_column else ''}. Add the rows up, or keep one.",
    )
    notes, leaves = list(table.notes), origin != destination
    if not leaves.all():
        notes.append(f"{table.name}: {np.sum(~leaves)} rows stay within a region, and so move nobody.")

    def matrix(rows: np.ndarray) -> sparse.coo_array:
        rows = rows & leaves
        return sparse.coo_array((travellers[rows], (destination[rows], origin[rows])), (len(names),) * 2)

    if not day_column:
        return Mobility(tuple(names), usual=matrix(leaves), notes=tuple(notes))
    return Mobility(tuple(names), {day: matrix(days == day) for day in days.unique()}, notes=tuple(notes))


def _days(table: Table, column: str, day_one: Day | None, date_format: str | None) -> pd.DatetimeIndex:
    days = table.times(column, date_format, "date_format")
    if isinstance(days, pd.DatetimeIndex):
        if day_one is not None:
            raise InputError(f"{table.name}: '{column}' holds dates already. Leave out day_one.")
        return days.tz_localize(None).normalize()
    if day_one is None:
        raise InputError(
            f"{table.name}: '{column}' holds numbers. Give the date of day 1 as day_one, or a date_format."
        )
    numbers = days.to_numpy()
    table.refuse(
        (numbers % 1 != 0) | (abs(numbers) > 20_000),
        column,
        "is not the number of a day. Count whole days from 1, or give a date_format.",
    )
    return as_day("day_one", day_one) + pd.to_timedelta(numbers - 1, unit="D")

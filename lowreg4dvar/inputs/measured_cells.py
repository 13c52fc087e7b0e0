"""A table's columns as measurements, in which a number may stand for no value."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import numerals
from .cells import Cells
from .markers import Verdict, outsiders

_SHORT_SERIES = 3  # rows, below which a series cannot show what is usual for it


@dataclass
class MeasuredCells(Cells):
    """Cells, of which a column may hold readings or counts."""

    def with_gaps(self, column: str, *, counts: bool = False) -> NDArray[np.float64]:
        """As ``numbers``, with NaN for those that are declared missing too."""
        values = self.numbers(column, counts=counts, logged=not counts)
        words = [numerals.in_usual_form(str(word)).replace(",", ".") for word in self.options.missing]
        return (
            np.where(np.isin(values, numerals.parse_numbers(words, ".")), np.nan, values) if words else values
        )

    def measured(self, column: str, *, counts: bool = False, by: Any = None) -> NDArray[np.float64]:
        """As ``with_gaps``, and free of undeclared markers. ``by`` names each row's sensor or region."""
        values = self.with_gaps(column, counts=counts)
        series = [] if by is None else list(pd.Series(values).groupby(by, observed=True).indices.values())
        if len(values) < _SHORT_SERIES * len(series) or not series:
            series = [np.arange(len(values))]
        for rows in series:
            self.refuse_markers(values[rows], lambda index, rows=rows: (rows[index], column), counts=counts)
        return values

    def refuse_markers(
        self, series: NDArray[np.float64], cell: Callable[..., tuple[int, str]], *, counts: bool
    ) -> None:
        """Raise if a file's series has a value that looks like a marker, and note one that only stands out.

        Args:
            cell: from a place in the series to the place of its row and the name of its column.
        """
        found = outsiders(series, counts) if self.from_file and self.options.outliers is None else {}
        if not found:
            return
        worst = max(found.values())
        values = [value for value, verdict in found.items() if verdict == worst]
        row, column = cell(int(np.isin(series, values).argmax()))
        remedy = f"If it stands for no value, set {self.declaring(values)}"
        # missing=["NA"] declares nothing, and has been the way to say that every number is a value.
        if worst == Verdict.SUSPECT and self.options.missing != ["NA"]:
            self.refuse(
                np.arange(len(self.frame)) == row,
                column,
                f"looks like a mark for no value. {remedy}; if it is a value, "
                f"{self.naming('outliers', 'keep')}.",
            )
        self.note(
            f"row {self.frame.index[row]} of '{column}' lies far outside the others, and is kept. {remedy}."
        )

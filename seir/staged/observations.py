"""Counts, and the linear map from a path to them (7.7).

This is the observation operator. A column's name says what it counts, such as a compartment or a flow's
total, and each such term picks one or two entries of the path.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from lowreg4dvar.inputs.errors import InputError, listing, located, require_choice
from lowreg4dvar.inputs.table import read_table

from .model import StagedModel


class Observations:
    """The cells of a table that are not blank.

    Attributes:
        table: a row for each, with its ``series``, ``day``, ``observed`` value and ``sd``.
        counted: the flows whose totals they need.
    """

    def __init__(self, staged: StagedModel, data: pd.DataFrame, noise: Mapping[str, ArrayLike]) -> None:
        if not isinstance(data, pd.DataFrame):
            raise InputError("the data must be a data frame, with a row for each day and a column a series.")
        self._staged = staged
        cells = read_table(data, "", "the data")
        with located("the data"):
            days = np.array([staged.day(when) for when in data.index])
            for wrong, problem in [
                ((days < 1) | (days > staged.ends[-1]), f"is not among the days 1 to {staged.ends[-1]}"),
                (pd.Index(days).duplicated(), "comes twice"),
            ]:
                if wrong.any():
                    raise InputError(f"the row {data.index[wrong][0]} {problem}. Correct or remove it.")
        if set(noise) != set(cells.frame):
            raise InputError(f"noise is given for {listing(noise)}. Give it for {listing(cells.frame)}.")

        # Each term reads one quantity in some of the path's columns: (slope, offset) of the day, and a sign.
        model = staged.model
        flows = [flow.name for flow in staged.model.flows]
        known = {name: (name, [(1, 1, 1)]) for name in model.compartments}
        known |= {f"initial {name}": (name, [(0, 0, 1)]) for name in model.compartments}
        known |= {name: (name, [(1, 1, 1), (1, 0, -1)]) for name in flows}
        known |= {f"total {name}": (name, [(1, 1, 1)]) for name in flows}
        self._terms = {}
        parts = []
        for series in cells.frame:
            observed = cells.numbers(series)
            sd = np.asarray(noise[series], dtype=float)
            with located(f"the data, column '{series}'"):
                terms = [term.strip() for term in series.split("+")]
                for term in terms:
                    require_choice("a term", term, known)
                if sd.shape not in ((), days.shape) or not np.all(
                    (sd > 0) & (sd < np.inf) | np.isnan(observed)
                ):
                    raise InputError("its noise must be a number above 0, or one for each row.")
            self._terms[series] = [known[term] for term in terms]
            parts.append(pd.DataFrame({"series": series, "day": days, "observed": observed, "sd": sd}))
        self.table = pd.concat(parts).dropna(subset="observed").reset_index(drop=True)
        if self.table.empty:
            raise InputError("the data are all blank. Give some counts.")
        used = {name for terms in self._terms.values() for name, _ in terms}
        self.counted = [name for name in flows if name in used]

    def operator(self, counted: list[str]) -> sparse.csc_matrix:
        """Return the matrix from a flattened path that counts these flows to the rows of ``table``."""
        names = [*self._staged.model.compartments, *counted]
        entries = [
            (sign, row, (slope * day + offset) * len(names) + names.index(name))
            for row, (series, day) in enumerate(zip(self.table["series"], self.table["day"], strict=True))
            for name, reads in self._terms[series]
            for slope, offset, sign in reads
        ]
        signs, rows, columns = zip(*entries, strict=True)
        shape = len(self.table), (self._staged.ends[-1] + 2) * len(names)
        return sparse.csc_matrix((signs, (rows, columns)), shape, dtype=float)

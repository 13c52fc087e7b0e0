"""Time cut into segments, each with a small dense set of coordinates.

A segment's *coordinates* are the earlier variables that it or a later segment refers to, which it *carries*,
and then the unknowns that begin in it. Its own states are linear in those. What must be carried follows from
the matrices' patterns, so delays, sums over many days and unknowns for all time need no code of their own.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from ...optim.space import Array
from .prior import MarkovPrior
from .recursion import Recursion, sweep

_LENGTH = 64  # time steps: shorter segments cost more calls, and longer ones more arithmetic


class Segments:
    """The coordinates of each segment, and the maps between them.

    Args:
        times: for each unknown, a time step no later than the first whose state it enters.
        matrices: in the variables. Their rows can be written in the coordinates of one segment each.

    Attributes:
        carried: by segment, the number of coordinates that it carries.
        unknowns: by segment, the indices of those that begin in it.
        transitions: by segment, the matrix from its coordinates to those that the next one carries.
        width: the most coordinates that a segment has.
    """

    def __init__(
        self, recursion: Recursion, times: Array, prior: MarkovPrior, matrices: Sequence[sparse.csr_array]
    ) -> None:
        levels = len(recursion.steps) + 1
        self.count = max(round(levels / _LENGTH), 1)
        of_level = np.arange(levels) * self.count // levels
        of_state = np.repeat(of_level, recursion.width)
        self._first_state = recursion.unknowns
        self._home = np.append(of_level[times], of_state)

        cuts = np.flatnonzero(np.diff(of_level))
        inputs = self._inputs(recursion, cuts)
        of_entry = np.maximum(self._home[prior.rows], self._home[prior.columns])
        last_use = self._home.copy()
        np.maximum.at(last_use, inputs[1], of_state[inputs[0]])
        np.maximum.at(last_use, prior.columns, of_entry)
        for matrix in matrices:
            np.maximum.at(last_use, matrix.indices, self.of_rows(matrix)[_rows(matrix)])
        owners, variables = self._number(last_use)

        rows = self._place(of_entry, prior.rows)
        self.prior_entries = of_entry, rows, self._place(of_entry, prior.columns)
        steps = recursion.steps.copy()
        steps[cuts] = 0.0
        self._states = sweep(recursion.band(steps), self._scatter(*inputs, of_state))
        passed = self._local(np.arange(len(variables)), variables, np.ones(len(variables)), owners - 1)
        self.transitions = [
            passed[start:end, : carried + len(own)]
            for (start, end), carried, own in zip(
                pairwise(np.cumsum([*self.carried, 0])), self.carried, self.unknowns, strict=True
            )
        ]

    def of_rows(self, matrix: sparse.csr_array) -> Array:
        """Return the segment of each row, which is that of its latest variable."""
        segments = np.zeros(matrix.shape[0], dtype=int)
        np.maximum.at(segments, _rows(matrix), self._home[matrix.indices])
        return segments

    def local(self, matrix: sparse.csr_array) -> list[tuple[Array, Array]]:
        """Return for each segment the indices of its rows, and those rows in its coordinates."""
        segments = self.of_rows(matrix)
        dense = self._local(_rows(matrix), matrix.indices, matrix.data, segments)
        order = np.argsort(segments, kind="stable")
        groups = np.split(order, np.searchsorted(segments[order], np.arange(1, self.count)))
        return [(rows, dense[rows]) for rows in groups]

    def _inputs(self, recursion: Recursion, cuts: Array) -> tuple[Array, Array, Array]:
        """Return the entries by which the unknowns, and the state before each cut, enter the states."""
        forcing = recursion.forcing
        width = recursion.width
        cut, row, column = np.indices((len(cuts), width, width)).reshape(3, -1)
        return (
            np.append(_rows(forcing), (cuts[cut] + 1) * width + row),
            np.append(forcing.indices, self._first_state + cuts[cut] * width + column),
            np.append(forcing.data, recursion.steps[cuts]),
        )

    def _number(self, last_use: Array) -> tuple[Array, Array]:
        """Number the coordinates. Return the segment and the variable of each one that is carried."""
        spans = last_use - self._home
        variables = np.repeat(np.arange(len(spans)), spans)
        owners = last_use[variables] - (np.arange(len(variables)) - (np.cumsum(spans) - spans)[variables])
        order = np.lexsort((variables, owners))
        owners = owners[order]
        variables = variables[order]
        homes = self._home[: self._first_state]
        keys = [self._key(owners, variables), self._key(homes, np.arange(len(homes)))]
        self._keys = np.sort(np.concatenate(keys))
        self.carried = np.bincount(owners, minlength=self.count)
        begun = np.bincount(homes, minlength=self.count)
        self.unknowns = np.split(np.argsort(homes, kind="stable"), np.cumsum(begun)[:-1])
        sizes = self.carried + begun
        self._offsets = np.cumsum(sizes) - sizes
        self.width = int(sizes.max())
        return owners, variables

    def _key(self, segments: Array, variables: Array) -> Array:
        return (2 * segments + (self._home[variables] == segments)) * len(self._home) + variables

    def _place(self, segments: Array, variables: Array) -> Array:
        return np.searchsorted(self._keys, self._key(segments, variables)) - self._offsets[segments]

    def _scatter(self, rows: Array, variables: Array, values: Array, segments: Array) -> Array:
        places = rows * self.width + self._place(segments[rows], variables)
        dense = np.bincount(places, values, len(segments) * self.width)
        return dense.reshape(len(segments), self.width).astype(float, copy=False)

    def _local(self, rows: Array, variables: Array, values: Array, segments: Array) -> Array:
        own = (variables >= self._first_state) & (self._home[variables] == segments[rows])
        dense = self._scatter(rows[~own], variables[~own], values[~own], segments)
        starts = np.searchsorted(rows[own], np.arange(len(segments) + 1))
        shape = len(segments), len(self._states)
        inner = sparse.csr_array((values[own], variables[own] - self._first_state, starts), shape)
        return dense + inner @ self._states


def _rows(matrix: sparse.csr_array) -> Array:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))

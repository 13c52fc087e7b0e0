"""What a fit estimates: shared and regional parameters, and the infected at the start."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from lowreg4dvar.inputs.errors import InputError, require_choice
from lowreg4dvar.optim import Box
from lowreg4dvar.optim.space import Array

from .network import Network

SHARED = "all"


class NetworkUnknowns:
    """The map from the unknowns' logarithms x to the regions' first rows, ``fixed + spread @ exp(x)``.

    A parameter's background error is Gaussian (the B of eq. 12), and a compartment's is log-normal. Half of
    the latter's variance is common to the regions, or many guesses that are off by one factor would
    outvote the background of the reported share.

    Attributes:
        index: each unknown's name and region.
        background: in natural units.
        precision: the inverse of the background errors' correlations.
    """

    def __init__(self, network: Network, regional: Sequence[str], states: Array, error: float) -> None:
        model = network.model
        regions = network.regions
        declared = network.parameters
        for name in regional:
            require_choice("a regional parameter", name, declared)
            if not declared[name].free:
                raise InputError(f"{name} is fixed, so it cannot be regional. Give it a range.")
        values = [0.0 if parameter.free else parameter.lower for parameter in declared.values()]
        self._fixed = np.hstack([states, np.tile([0.0, *values], (len(regions), 1))])
        cells = np.arange(self._fixed.size).reshape(self._fixed.shape)
        table: list[tuple[str, str, float, float, float, float]] = []
        entries: list[tuple[int, int, float]] = []

        for column, (name, p) in enumerate(declared.items(), states.shape[1] + 1):
            groups = zip(regions, cells[:, [column]], strict=True)
            for region, own in (
                (groups if name in regional else [(SHARED, cells[:, column])]) if p.free else []
            ):
                entries += [(cell, len(table), 1.0) for cell in own]
                table.append((name, region, p.background, p.error, p.lower, p.upper))
        split = len(table)

        infected = [model.compartments.index(name) for name in model.infected] if error else []
        for column in infected:
            for row in np.flatnonzero(states[:, column]):
                guess = states[row, column]
                entries += [(cells[row, column], len(table), 1.0), (cells[row, 0], len(table), -1.0)]
                most = guess + states[row, 0] / len(infected)
                table.append((model.compartments[column], regions[row], guess, error, 1e-6 * guess, most))
                self._fixed[row, [0, column]] += guess, -guess
        if not table:
            raise InputError("nothing is left to fit. Give a parameter a range, or initial_error above 0.")

        self.index = pd.MultiIndex.from_tuples([row[:2] for row in table], names=["name", "region"])
        self.background, self._error, lower, upper = np.array([row[2:] for row in table]).T
        self.box = Box(np.log(lower), np.log(upper))
        self._gaussian = np.arange(len(table)) < split
        cell, unknown, sign = zip(*entries, strict=True)
        self.spread = sparse.csc_array((sign, (cell, unknown)), (cells.size, len(table)))
        kinds = self.index.get_level_values("name")[split:]
        sizes = kinds.value_counts(sort=False)
        blocks = [2 * (np.eye(size) - 1 / (size + 1)) for size in sizes]  # the inverses of (I + 11ᵀ) / 2
        self.precision = sparse.csr_array(sparse.block_diag([sparse.eye_array(split), *blocks]))

    def rows(self, x: Array) -> Array:
        """Return the first rows by region; for a block of unknowns, by region and member."""
        first = self._fixed.ravel() + (self.spread @ np.exp(x).T).T
        return np.moveaxis(first.reshape(*x.shape[:-1], *self._fixed.shape), -2, 0)

    def tangent(self, x: Array, directions: Array) -> Array:
        """Return the rows' change for each column of the directions."""
        return (self.spread @ (np.exp(x)[:, None] * directions)).reshape(*self._fixed.shape, -1)

    def adjoint(self, x: Array, derivative: Array) -> Array:
        """Turn a derivative in the rows into one in x."""
        return np.exp(x) * (self.spread.T @ derivative.ravel())

    def departure(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the departure from the background in standard deviations, and its first two derivatives."""
        value = np.exp(x)
        gaussian = self._gaussian
        offset = np.where(gaussian, value - self.background, x - np.log(self.background))
        return (
            offset / self._error,
            np.where(gaussian, value, 1) / self._error,
            gaussian * value / self._error,
        )

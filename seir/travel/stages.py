"""A day in three stages: half of the travel, each region's own epidemic, and the other half.

A *row* holds a region's compartments, the observed flow of its last day, and its parameters. A stage is a
function of each row alone, which CasADi differentiates, and then a sparse matrix across the regions.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import casadi
import numpy as np
import pandas as pd
from scipy import sparse

from lowreg4dvar.inputs.errors import listing
from lowreg4dvar.optim.space import Array

from ..dynamics import CompiledModel, dynamics, rows
from .network import Network

_NOBODY = 1e-6  # people, under which a region is empty
_SHORT = 0.01  # of a region's travellers, for the user to hear that they stayed


class Local:
    """A function of a row and of the travellers wanted from it, with its derivatives in the row."""

    def __init__(self, row: casadi.SX, wanted: casadi.SX, change: casadi.SX) -> None:
        self._row = row
        self._wanted = wanted
        self._change = change
        self.value = self._function(change)

    def _function(self, result: casadi.SX, *more: casadi.SX) -> casadi.Function:
        by_rows = casadi.vec(casadi.densify(result).T)
        return casadi.Function("local", [self._row, self._wanted, *more], [by_rows], {"cse": True})

    @cached_property
    def jacobian(self) -> casadi.Function:
        """The function that gives the Jacobian in the row."""
        return self._function(casadi.jacobian(self._change, self._row))

    @cached_property
    def hessian(self) -> casadi.Function:
        """The function that gives the Hessian of the result's pairing with a third argument."""
        weights = casadi.SX.sym("weights", self._change.numel())
        return self._function(casadi.hessian(casadi.dot(weights, self._change), self._row)[0], weights)


@cache
def _locals(engine: CompiledModel, moving: tuple[str, ...]) -> tuple[Local, Local]:
    """Return the two local functions: who leaves a region, and what a day of its own epidemic changes."""
    model = engine.model
    size = len(engine.change)
    row = casadi.SX.sym("row", size + len(model.parameters) + 2)
    wanted = casadi.SX.sym("wanted")
    state = row[:size]
    flow = row[size]
    parameters = row[size + 1 : -1]
    factor = row[-1]

    # The share that leaves is r = θ M / pool, as r / (1 + r⁸)^⅛: smooth, and never more than everyone.
    pool = casadi.DM([float(name in moving) for name in model.compartments]) * state
    share = factor * wanted / (casadi.sum1(pool) ** 8 + (factor * wanted) ** 8 + _NOBODY**8) ** (1 / 8)

    empty = casadi.sum1(state) < _NOBODY
    moved = (1 - empty) * engine.day(state + empty * casadi.DM.eye(size)[:, 0], parameters)
    counted = engine.observe(state, moved) - flow if model.observes_flow else 0
    return (
        Local(row, wanted, casadi.vertcat(share * pool, 0)),
        Local(row, wanted, casadi.vertcat(casadi.DM(engine.change) @ moved, counted)),
    )


@dataclass(frozen=True)
class DayStage:
    """One part of a day, which adds ``exchange @ local(rows)`` to the rows' leading columns.

    Attributes:
        wanted: the travellers from each region, before θ.
        routes: the shares of each column's travellers by destination; None where nobody travels.
    """

    local: Local
    wanted: Array
    routes: Any = None

    @cached_property
    def _exchange(self) -> tuple[Any, Any]:
        matrix = sparse.csr_array(self.routes - sparse.eye_array(len(self.wanted)))
        return matrix, matrix.T

    def exchange(self, amounts: Array, transposed: bool = False) -> Array:
        """Return the arrivals less the departures, for any array with the regions first."""
        if self.routes is None:
            return amounts
        return (self._exchange[transposed] @ amounts.reshape(len(amounts), -1)).reshape(amounts.shape)

    def evaluate(self, function: casadi.Function, block: Array, *more: Array) -> Array:
        """Evaluate one of the local functions on rows by region, and perhaps by member."""
        flat = block.reshape(-1, block.shape[-1])
        wanted = np.repeat(self.wanted, len(flat) // len(block))[:, None]
        return rows(function, flat, wanted, *more).reshape(*block.shape[:-1], -1)


class NetworkStepper:
    """Steps a network through its dates. A *block* is indexed by region, then member, then along a row.

    Attributes:
        size: the number of compartments.
        observed: where a row holds the day's observation.
        days: each date's three stages.
    """

    def __init__(self, network: Network, dates: pd.DatetimeIndex) -> None:
        model = network.model
        count = len(network.populations)
        self.network = network
        self.dates = dates
        self.engine = dynamics(model, network.scheme)
        self.size = len(model.compartments)
        self.observed = self.size if model.observes_flow else model.compartments.index(model.observed)
        leaving, epidemic = _locals(self.engine, tuple(network.moving))
        place = network.locate(network.mobility.regions)
        self.days = []
        for date in dates:
            listed = network.mobility.on(date).tocoo()
            origins = place[listed.col]
            destinations = place[listed.row]
            total = np.bincount(origins, listed.data, count)
            routes = sparse.csc_array((listed.data / total[origins], (destinations, origins)), (count, count))
            half = DayStage(leaving, total / 2, routes)
            self.days.append((half, DayStage(epidemic, np.zeros(count)), half))

    def run(self, block: Array, day: int, random: np.random.Generator | None = None) -> tuple[Array, Array]:
        """Return the block a day later, and for each row the travellers that it was too empty to send."""
        block = block.copy()
        size = self.size
        stayed = np.zeros(block.shape[:2])
        for stage in self.days[day]:
            if stage.routes is None and random is not None:
                self._infect(block, random)
                continue
            amounts = stage.evaluate(stage.local.value, block)
            stayed += stage.wanted[:, None] * block[..., -1] - (stage.routes is not None) * amounts.sum(-1)
            if random is None:
                block[..., : size + 1] += stage.exchange(amounts)
            else:
                _travel(block[..., :size], amounts[..., :size], stage.routes, random)
            np.maximum(block, 0, out=block)  # undoes rounding alone
        return block, stayed

    def _infect(self, block: Array, random: np.random.Generator) -> None:
        size = self.size
        peopled = block[..., :size].any(axis=-1)
        live = block[peopled]
        live[:, :size], moved = self.engine.advance(live[:, :size], live[:, size + 1 : -1], random)
        live[:, size] = self.engine.observe(live.T, moved.T)
        block[..., size] = 0
        block[peopled] = live

    def shortfall(self, stayed: Array, factor: float) -> tuple[str, ...]:
        """Return a note on the regions that could not send their travellers, given how many stayed."""
        wanted = factor * sum(stage.wanted for day in self.days for stage in day)
        shares = pd.Series(stayed / np.maximum(wanted, _NOBODY), self.network.regions)
        short = shares[shares > _SHORT].sort_values(ascending=False)
        if short.empty:
            return ()
        named = listing(f"{region} ({share:.0%})" for region, share in short.items())
        return (
            f"The mobility asks for more people than some regions hold, so part of their travellers stayed: "
            f"{named}. Check the table, or use mobility.balanced().",
        )


def _travel(states: Array, expected: Array, routes: Any, random: np.random.Generator) -> None:
    """Move whole people in place: they leave by binomial draws, and pick destinations by multinomial ones."""
    leaving = random.binomial(states.astype(np.int64), np.clip(expected / np.maximum(states, 1), 0, 1))
    states -= leaving
    for origin in np.flatnonzero(leaving.any(axis=(1, 2))):
        route = slice(*routes.indptr[origin : origin + 2])
        arrivals = random.multinomial(leaving[origin], routes.data[route])
        states[routes.indices[route]] += np.moveaxis(arrivals, -1, 0)


def whole(states: Array, random: np.random.Generator) -> Array:
    """Round to whole people at random, so that the mean holds. Each row's total is rounded to the nearest."""
    sums = np.cumsum(states[..., ::-1], axis=-1)
    rounded = np.floor(sums + random.uniform(size=(*states.shape[:-1], 1)))
    rounded[..., -1] = np.rint(sums[..., -1])
    return np.diff(np.minimum(rounded, rounded[..., -1:]), prepend=0)[..., ::-1]

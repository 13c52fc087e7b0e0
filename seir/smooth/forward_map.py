"""The forward map: from the parameters' curves to the course of the outbreak, with its exact derivative.

CasADi runs all days in one call, and gives each day's Jacobian. Those form the tangent-linear model, which
``assim.markov`` solves as one banded system.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise

import casadi
import numpy as np
from scipy import sparse

from lowreg4dvar.assim.markov.recursion import Recursion
from lowreg4dvar.optim.space import Array

from ..dynamics import CompiledModel, rows
from ..reporting.expected import first_rows, scaled
from ..reports import WEEK


@dataclass(frozen=True)
class ForwardMap:
    """The map from the unknowns to a run. They are each curve's coefficients, and last the log of a size.

    Time is in days, and day d lasts from time d to d + 1. Parameters are linear within a day.

    Attributes:
        table: the parameters at each whole time, where no basis replaces them.
        bases: by parameter, the matrix from its unknowns to its values at the whole times.
        logarithmic: the bases give the parameters' logarithms.
        initial: the known part of the first state.
        outbreak: the part that the size multiplies. It adds up to zero, for it is taken from the susceptible.
        arrivals: the imported cases of each day, if there are any.
    """

    engine: CompiledModel
    table: Array
    bases: dict[str, sparse.csr_array]
    logarithmic: bool
    initial: Array
    outbreak: Array
    arrivals: Array | None = None

    @property
    def days(self) -> int:
        return len(self.table) - 1

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each parameter's coefficients stand among the unknowns."""
        edges = accumulate((basis.shape[1] for basis in self.bases.values()), initial=0)
        return {name: slice(*pair) for name, pair in zip(self.bases, pairwise(edges), strict=True)}

    @cached_property
    def size(self) -> int:
        return sum(basis.shape[1] for basis in self.bases.values()) + 1

    @cached_property
    def columns(self) -> tuple[int, ...]:
        """Where the unknown parameters stand among the model's."""
        return tuple(list(self.engine.model.parameters).index(name) for name in self.bases)

    @cached_property
    def design(self) -> sparse.csr_array:
        """All bases as one, with a row for each unknown parameter at each time, and last one for the size."""
        stacked = sparse.csr_array(sparse.block_diag([*self.bases.values(), np.ones((1, 1))]))
        by_time = np.arange(stacked.shape[0] - 1).reshape(len(self.bases), -1).T
        return stacked[np.append(by_time, stacked.shape[0] - 1)]

    def first_times(self) -> Array:
        """Return the first time whose state each unknown enters."""
        return np.concatenate([*map(first_rows, self.bases.values()), [0]])


class ForwardRun:
    """The model's run at one value of the unknowns.

    Attributes:
        parameters: at each whole time.
        path: at each whole time, the compartments and then the observation of the day that has just ended.
    """

    def __init__(self, forward: ForwardMap, x: Array) -> None:
        self.forward = forward
        self._outbreak = np.exp(x[-1]) * forward.outbreak
        values = (forward.design @ x)[:-1].reshape(forward.days + 1, -1)
        self.parameters = forward.table.copy()
        self.parameters[:, forward.columns] = np.exp(values) if forward.logarithmic else values
        self._imports = forward.arrivals is not None
        arrivals = [] if forward.arrivals is None else [forward.arrivals]
        self._ramps = np.column_stack([self.parameters[:-1], np.diff(self.parameters, axis=0), *arrivals])
        first = np.append(forward.initial + self._outbreak, 0.0)
        days = _days(forward.engine, self._imports, forward.days)
        later = rows(days, first[None], self._ramps.reshape(1, -1))
        self.path = np.vstack([first, later.reshape(forward.days, -1)])

    def recursion(self, unknowns: int) -> Recursion:
        """Return the tangent-linear model of the path. Its own unknowns are the first of so many."""
        forward = self.forward
        width = self.path.shape[1]
        count = len(forward.columns)
        linearised = _linearised(forward.engine, self._imports, forward.columns)
        local = rows(linearised, self.path[:-1], self._ramps).reshape(forward.days, width, -1)
        # The first state takes the size, and each later one the parameters at both ends of its day.
        size_row = forward.design.shape[0] - 1
        ends = count * np.arange(forward.days)[:, None, None] + np.arange(2 * count)
        values = np.concatenate([self._outbreak, [0.0], local[..., width:].ravel()])
        columns = np.append(np.full(width, size_row), np.broadcast_to(ends, local[..., width:].shape))
        starts = np.append(np.arange(width), width + 2 * count * np.arange(forward.days * width + 1))
        inputs = sparse.csr_array((values, columns, starts), (self.path.size, size_row + 1))
        moves = forward.design
        if forward.logarithmic:
            moves = scaled(moves, np.append(self.parameters[:, forward.columns], 1.0))
        forcing = inputs @ moves
        forcing.resize((self.path.size, unknowns))
        return Recursion(local[..., :width], forcing)


@lru_cache(16)
def _day(engine: CompiledModel, imports: bool) -> casadi.Function:
    """(a row of the path; the parameters, their slopes, and perhaps the imported cases) → the next row."""
    count = len(engine.model.parameters)
    row = casadi.SX.sym("row", len(engine.change) + 1)
    ramp = casadi.SX.sym("ramp", 2 * count + imports)

    def with_arrivals(state: casadi.SX) -> casadi.SX:
        """Half of them come before the day's flows, and half after. They never use up the susceptibles."""
        if not imports:
            return state
        half = ramp[-1] / 2
        return state + casadi.DM(engine.arrival) * half * state[0] / (state[0] + half + 1e-9)

    state = with_arrivals(row[:-1])
    moved = engine.moved(state, ramp[:count], ramp[count : 2 * count])
    state = with_arrivals(state + casadi.DM(engine.change) @ moved)
    following = casadi.densify(casadi.vertcat(state, engine.observe(state, moved)))
    return casadi.Function("day", [row, ramp], [following], {"cse": True})


@lru_cache(64)
def _days(engine: CompiledModel, imports: bool, count: int) -> casadi.Function:
    return _day(engine, imports).mapaccum(count)


@lru_cache(16)
def _linearised(engine: CompiledModel, imports: bool, columns: tuple[int, ...]) -> casadi.Function:
    """A day's Jacobian, row by row: in the path, and in some parameters at its start and at its end."""
    day = _day(engine, imports)
    row, ramp = day.sx_in()
    following = day(row, ramp)
    in_values = casadi.jacobian(following, ramp[list(columns)])
    in_slopes = casadi.jacobian(following, ramp[[own + len(engine.model.parameters) for own in columns]])
    jacobian = casadi.horzcat(casadi.jacobian(following, row), in_values - in_slopes, in_slopes)
    return casadi.Function("linearised", [row, ramp], [casadi.densify(jacobian).T], {"cse": True})


def steady(engine: CompiledModel, state: Array, parameters: Array, name: str) -> Array:
    """Return the parameters with one of them moved, within its bounds, to where Rt is nearest to 1."""
    bounds = engine.model.parameters[name]
    column = list(engine.model.parameters).index(name)
    trials = np.tile(parameters, (33, 1))
    trials[:, column] = np.geomspace(bounds.lower, bounds.upper, len(trials))
    logs = np.log(engine.reproduction(np.tile(state, (len(trials), 1)), trials) + 1e-300)
    if np.ptp(logs) < 1e-9:
        return parameters
    order = np.argsort(logs)
    moved = parameters.copy()
    moved[column] = np.exp(np.interp(0, logs[order], np.log(trials[order, column])))
    return moved


def small_outbreak(engine: CompiledModel, parameters: Array) -> Array:
    """Return the change of state for an outbreak with an observation of 1, in its settled shares."""
    outbreak = np.zeros(len(engine.change))
    outbreak[engine.infected] = engine.settled(parameters, 3 * WEEK)[engine.infected]
    outbreak[0] = -outbreak.sum()
    return outbreak

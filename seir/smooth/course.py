"""The course of an outbreak whose parameters change in time, and its exact derivative in the unknowns."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise

import casadi
import numpy as np
from scipy import sparse

from lowreg4dvar.assim.markov.recursion import Recursion
from lowreg4dvar.optim.space import Array

from ..dynamics import Dynamics, rows
from ..reporting.expected import first_rows, scaled


@dataclass(frozen=True)
class Course:
    """From the unknowns to a run. They are each basis's coefficients, and last the logarithm of a size.

    Time is in days, and day d lasts from time d to d + 1. Parameters are linear within a day.

    Attributes:
        table: the parameters at each whole time, where no basis replaces them.
        bases: by parameter, the matrix from its unknowns to its values at the whole times.
        logarithmic: the bases give the parameters' logarithms.
        initial: the known part of the first state.
        outbreak: the part that the size multiplies. It adds up to zero, for it is taken from the susceptible.
        arrivals: the imported cases of each day, if there are any.
    """

    engine: Dynamics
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


class Run:
    """A course at one value of its unknowns.

    Attributes:
        parameters: at each whole time.
        path: at each whole time, the compartments and then the observation of the day that has just ended.
    """

    def __init__(self, course: Course, x: Array) -> None:
        self.course = course
        self._outbreak = np.exp(x[-1]) * course.outbreak
        values = (course.design @ x)[:-1].reshape(course.days + 1, -1)
        self.parameters = course.table.copy()
        self.parameters[:, course.columns] = np.exp(values) if course.logarithmic else values
        self._imports = course.arrivals is not None
        arrivals = [] if course.arrivals is None else [course.arrivals]
        self._ramps = np.column_stack([self.parameters[:-1], np.diff(self.parameters, axis=0), *arrivals])
        first = np.append(course.initial + self._outbreak, 0.0)
        days = _days(course.engine, self._imports, course.days)
        later = rows(days, first[None], self._ramps.reshape(1, -1))
        self.path = np.vstack([first, later.reshape(course.days, -1)])

    def recursion(self, unknowns: int) -> Recursion:
        """Return the tangent-linear model of the path. The course's unknowns are the first of so many."""
        course = self.course
        width = self.path.shape[1]
        count = len(course.columns)
        linearised = _linearised(course.engine, self._imports, course.columns)
        local = rows(linearised, self.path[:-1], self._ramps).reshape(course.days, width, -1)
        # The first state takes the size, and each later one the parameters at both ends of its day.
        size_row = course.design.shape[0] - 1
        ends = count * np.arange(course.days)[:, None, None] + np.arange(2 * count)
        values = np.concatenate([self._outbreak, [0.0], local[..., width:].ravel()])
        columns = np.append(np.full(width, size_row), np.broadcast_to(ends, local[..., width:].shape))
        starts = np.append(np.arange(width), width + 2 * count * np.arange(course.days * width + 1))
        inputs = sparse.csr_array((values, columns, starts), (self.path.size, size_row + 1))
        moves = course.design
        if course.logarithmic:
            moves = scaled(moves, np.append(self.parameters[:, course.columns], 1.0))
        forcing = inputs @ moves
        forcing.resize((self.path.size, unknowns))
        return Recursion(local[..., :width], forcing)


@lru_cache(16)
def _day(engine: Dynamics, imports: bool) -> casadi.Function:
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
def _days(engine: Dynamics, imports: bool, count: int) -> casadi.Function:
    return _day(engine, imports).mapaccum(count)


@lru_cache(16)
def _linearised(engine: Dynamics, imports: bool, columns: tuple[int, ...]) -> casadi.Function:
    """A day's Jacobian, row by row: in the path, and in some parameters at its start and at its end."""
    day = _day(engine, imports)
    row, ramp = day.sx_in()
    following = day(row, ramp)
    in_values = casadi.jacobian(following, ramp[list(columns)])
    in_slopes = casadi.jacobian(following, ramp[[own + len(engine.model.parameters) for own in columns]])
    jacobian = casadi.horzcat(casadi.jacobian(following, row), in_values - in_slopes, in_slopes)
    return casadi.Function("linearised", [row, ramp], [casadi.densify(jacobian).T], {"cse": True})

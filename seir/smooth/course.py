"""The course of an outbreak whose parameters change in time, and its exact derivative in the unknowns."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise

import casadi
import numpy as np

from lowreg4dvar.optim.space import Array

from ..dynamics import Dynamics, rows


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
    """

    engine: Dynamics
    table: Array
    bases: dict[str, Array]
    logarithmic: bool
    initial: Array
    outbreak: Array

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
    def design(self) -> Array:
        """All bases as one: by time, unknown parameter and unknown."""
        design = np.zeros((self.days + 1, len(self.bases), self.size))
        for row, (name, basis) in enumerate(self.bases.items()):
            design[:, row, self.slices[name]] = basis
        return design


class Run:
    """A course at one value of its unknowns.

    Attributes:
        parameters: at each whole time.
        path: at each whole time, the compartments and then the observation of the day that has just ended.
    """

    def __init__(self, course: Course, x: Array) -> None:
        self.course, self._outbreak = course, np.exp(x[-1]) * course.outbreak
        values = course.design @ x
        self.parameters = course.table.copy()
        self.parameters[:, course.columns] = np.exp(values) if course.logarithmic else values
        self._ramps = np.hstack([self.parameters[:-1], np.diff(self.parameters, axis=0)])
        first = np.append(course.initial + self._outbreak, 0.0)
        later = rows(_days(course.engine, course.days), first[None], self._ramps.reshape(1, -1))
        self.path = np.vstack([first, later.reshape(course.days, -1)])

    @cached_property
    def tangent(self) -> Array:
        """The derivative of the path: by time, entry and unknown."""
        course, width = self.course, self.path.shape[1]
        local = rows(_linearised(course.engine, course.columns), self.path[:-1], self._ramps)
        local = local.reshape(course.days, width, -1)
        moves = course.design
        if course.logarithmic:
            moves = moves * self.parameters[:, course.columns, None]
        tangent = np.zeros((course.days + 1, width, course.size))
        tangent[0, :-1, -1] = self._outbreak
        np.matmul(local[..., width:], np.hstack([moves[:-1], np.diff(moves, axis=0)]), out=tangent[1:])
        for step, before, after in zip(local[..., :width].copy(), tangent, tangent[1:], strict=False):
            after += step @ before
        return tangent


@lru_cache(16)
def _day(engine: Dynamics) -> casadi.Function:
    """(a row of the path, the parameters and their slopes) → the next row."""
    row = casadi.SX.sym("row", len(engine.change) + 1)
    ramp = casadi.SX.sym("ramp", 2 * len(engine.model.parameters))
    moved = engine.moved(row[:-1], *casadi.vertsplit(ramp, ramp.numel() // 2))
    state = row[:-1] + casadi.DM(engine.change) @ moved
    following = casadi.densify(casadi.vertcat(state, engine.observe(state, moved)))
    return casadi.Function("day", [row, ramp], [following], {"cse": True})


@lru_cache(64)
def _days(engine: Dynamics, count: int) -> casadi.Function:
    return _day(engine).mapaccum(count)


@lru_cache(16)
def _linearised(engine: Dynamics, columns: tuple[int, ...]) -> casadi.Function:
    """A day's Jacobian, row by row: in the path, in some of the parameters, and in their slopes."""
    row, ramp = _day(engine).sx_in()
    chosen = [*columns, *(column + ramp.numel() // 2 for column in columns)]
    jacobian = casadi.jacobian(_day(engine)(row, ramp), casadi.vertcat(row, ramp[chosen]))
    return casadi.Function("linearised", [row, ramp], [casadi.densify(jacobian).T], {"cse": True})

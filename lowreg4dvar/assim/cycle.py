"""Cycled 4D-VAR: one window after another, each of which starts from what the one before it found.

Every block keeps its prior's covariance in every window, as B does in operational 4D-VAR. Its prior's mean is
what the last window's estimate leads it to expect. So parameters, offsets and persistent errors are carried
on with the state. The constraints hold for the first state of each window.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..optim import Newton, State
from ..optim.space import Array
from .control import INITIAL
from .problem import Problem
from .solve import JointState, Solution, solve


@dataclass(frozen=True, eq=False)
class Window:
    """The part of a problem between two time levels. Readings at its first level belong to the one before it.

    Attributes:
        whole: the problem of all windows together.
        rows: the indices of its readings among those of the whole.
        problem: its own, whose levels count from ``first``.
    """

    whole: Problem
    first: int
    last: int
    rows: Array
    problem: Problem

    @classmethod
    def of(cls, whole: Problem, first: int, last: int, means: Mapping[str, Array] | None = None) -> Self:
        """Return the window, with these means for some of its priors."""
        dynamics = whole.joint_model.dynamics
        rows = np.flatnonzero(owned(dynamics.schedule.positions, first, last))
        dynamics = dynamics.between(first, last, dynamics.schedule.select(rows).counted_from(first))
        blocks = [block.within(dynamics) for block in whole.control]
        control = replace(whole.control, blocks=tuple(blocks))
        problem = Problem.of(control, dynamics, whole.misfit.select(rows), whole.for_posterior)
        return cls(whole, first, last, rows, problem).expecting(means or {})

    def expecting(self, means: Mapping[str, Array]) -> Self:
        """Return the window with these means for some of its priors, by the blocks' names."""
        control = self.problem.control
        for name, mean in means.items():
            control = control.replacing(replace(control[name], mean=mean.ravel()))
        problem = self.problem
        problem = Problem.of(control, problem.joint_model.dynamics, problem.misfit, problem.for_posterior)
        return replace(self, problem=problem)

    def forecast(self) -> tuple[Array, Array]:
        """Return the state at each level and the readings, as the priors' means predict them."""
        problem = self.problem
        fixed = problem.fixing(problem.unknowns.values(problem.centre))
        return fixed.joint_model.simulate(fixed.control.mean)

    def solve(
        self, solver: Newton, resume: State | None, callback: Callable[[JointState], None] | None
    ) -> tuple[Solution, Array]:
        """Return the minimiser, and its state at each level."""
        solution = solve(self.problem, solver, resume, callback)
        return solution, solution.problem.joint_model.simulate(solution.result.x)[0]

    def carried(self, solution: Solution, following: "Window") -> dict[str, Array]:
        """Return the means that this window's estimate gives the following one's priors, but for the state's.

        Those that are zero on every rank are left out.
        """
        means = {}
        for name, values in solution.parts.items():
            if name != INITIAL:
                later = following.problem.control[name]
                mean = self.problem.control[name].carried(values, later)
                if self.problem.control.space.max(bool(mean.any())):
                    means[name] = later.shaped(mean)
        return means


def owned(positions: Array, first: int, last: int) -> Array:
    """Return a mask of the times, counted in steps, that belong to the window between two levels."""
    return ((positions > first) | (first == 0)) & (positions <= last)

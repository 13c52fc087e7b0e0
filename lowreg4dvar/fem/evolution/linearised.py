"""The tangent-linear and adjoint models of the time steps.

Both are derived from the discrete scheme, and not from the PDE. The adjoint step is therefore the exact
transpose of the tangent-linear step, and the gradient is that of the discrete cost, to rounding.
"""

from collections.abc import Callable, Iterator
from itertools import count as count_up
from typing import Any

from ...optim.space import Array
from .stepping import Stepper
from .tape import Forcing, Stages, Tape, forced


class LinearSteps:
    """The stepper's derivative along a trajectory: a ``Propagator`` whose basis is the time levels.

    Args:
        path: the tape of ``Stepper.advance``; None for a linear equation.
        prepare: enter a linear equation's factors in the memory plan, which is needed once.
    """

    coefficients = None

    def __init__(self, stepper: Stepper, path: Tape | None = None, prepare: bool = True) -> None:
        self._stepper = stepper
        self._path = path
        self._values = stepper.equation.integration.values
        if prepare and path is None:
            for step in range(stepper.times.steps):
                stepper.solver(step).prepare(stepper.time(step, 0))

    def basis(self, direction: Array, tape: Tape | None = None, forcing: Forcing = None) -> Iterator[Array]:
        """Yield the tangent η (4.28) at each level. The other arguments are as for ``Stepper.states``."""
        yield direction
        for step in range(self._stepper.times.steps):
            direction = (
                tape.advance(direction, step)
                if tape
                else forced(self.tangent_step(direction, step, False)[0], forcing, step)
            )
            yield direction

    def adjoint(
        self,
        source: Callable[[int], Array],
        count: int,
        second_order: Callable[[int], Stages] | None = None,
        keep: Callable[[int, Array], None] | None = None,
    ) -> Array:
        """Return the adjoint (4.51b) at the start, driven by ``source(level)`` on the first ``count`` levels.

        Args:
            second_order: gives each step's ``p g″(y) η``, the source of the second-order adjoint (4.54).
            keep: gets each step with the adjoint after it, which is the derivative in that step's forcing.
        """
        dual = source(count - 1)
        for step in reversed(range(count - 1)):
            if keep:
                keep(step, dual)
            dual = self.adjoint_step(dual, step, False, second_order(step) if second_order else None)[
                0
            ] + source(step)
        return dual

    def dual_basis(self, dual: Array) -> Iterator[Array]:
        """Yield the adjoint after 0, 1, 2, … steps. The equation must be autonomous, so that they commute."""
        for step in count_up():
            yield dual
            dual = self.adjoint_step(dual, step, False)[0]

    def tangent_step(self, direction: Array, step: int, record: bool = True) -> tuple[Array, Stages]:
        """Take a tangent-linear step. Return its result, and if ``record``, its values where g was taken."""
        stepper = self._stepper
        explicit = self._stepper.scheme.explicit
        solver = self._stepper.solver(step)
        values = [direction]
        taken = []
        for index, stage in enumerate(stepper.scheme.stages):
            start = stage.start(values)
            time = stepper.time(step, index)
            slope = self._slope(step, index)
            operators = stepper.equation.operators(time)
            rhs = operators.mass.apply(start)
            if explicit and slope is not None:
                rhs -= operators.test.apply(solver.length * slope * self._values.apply(start))
            values.append(self._solve(step, index, None if explicit else slope, rhs))
            if record:
                taken.append(self._values.apply(start if explicit else values[-1]))
        return values[-1], taken

    def adjoint_step(
        self, dual: Array, step: int, record: bool = True, second_order: Stages | None = None
    ) -> tuple[Array, Stages]:
        """Take one adjoint step. Return its result, and if ``record``, ``p g″(y)`` where g was taken."""
        stepper = self._stepper
        explicit = self._stepper.scheme.explicit
        solver = self._stepper.solver(step)
        duals: list[Any] = [None] * len(stepper.scheme.stages) + [dual]
        taken: Stages = []
        for index, stage in reversed(list(enumerate(stepper.scheme.stages))):
            time = stepper.time(step, index)
            slope = self._slope(step, index)
            h = solver.length
            operators = stepper.equation.operators(time)
            rhs = duals[index + 1]
            if second_order and not explicit:
                rhs = rhs - self._values.apply_transpose(h * second_order[index])
            adjoint = self._solve_transposed(step, index, None if explicit else slope, rhs)
            start = operators.mass.apply_transpose(adjoint)
            if self._path and (explicit or record):
                at_points = operators.test.apply_transpose(adjoint)
                if explicit:
                    pull = slope * at_points + second_order[index] if second_order else slope * at_points
                    start -= self._values.apply_transpose(h * pull)
                if record:
                    taken.insert(0, at_points * stepper.reaction(self._path[step][index], step, index, 2))
            for earlier, weight in enumerate(stage.weights):
                share = start if weight == 1 else weight * start
                duals[earlier] = share if duals[earlier] is None else duals[earlier] + share
        return duals[0], taken

    def _solve(self, step: int, stage: int, slope: Array | None, rhs: Array) -> Array:
        return self._stepper.solver(step).linear(self._stepper.time(step, stage), slope, rhs)

    def _solve_transposed(self, step: int, stage: int, slope: Array | None, rhs: Array) -> Array:
        return self._stepper.solver(step).linear(self._stepper.time(step, stage), slope, rhs, transpose=True)

    def _slope(self, step: int, stage: int) -> Array | None:
        """Return g′ at the integration points in one stage; None for a linear equation."""
        return self._stepper.reaction(self._path[step][stage], step, stage, 1) if self._path else None


class GradientSteps(LinearSteps):
    """The steps of a gradient's adjoint sweep, whose implicit stages start from the last gradient's."""

    def _solve_transposed(self, step: int, stage: int, slope: Array | None, rhs: Array) -> Array:
        time = self._stepper.time(step, stage)
        return self._stepper.solver(step).linear(time, slope, rhs, transpose=True, warm=rhs.ndim == 1)


class ApproximateSteps(LinearSteps):
    """Steps that are within a few percent of the exact ones and much cheaper, for many sweeps on one path.

    Args:
        close: come within about a millionth instead.
        keep: hold on to each stage's g′ and solver, which takes the memory of two more tapes.
    """

    def __init__(self, stepper: Stepper, path: Tape, close: bool, keep: bool) -> None:
        super().__init__(stepper, path)
        self._close = close
        self._keep = keep
        self._slopes: dict[tuple[int, int], Array | None] = {}
        self._solvers: dict[tuple[int, int], Callable[[Array, bool], Array]] = {}

    def _slope(self, step: int, stage: int) -> Array | None:
        slope = self._slopes.get((step, stage))
        if slope is None:
            slope = super()._slope(step, stage)
            if self._keep:
                self._slopes[step, stage] = slope
        return slope

    def _solve(
        self, step: int, stage: int, slope: Array | None, rhs: Array, transpose: bool = False
    ) -> Array:
        solver = self._stepper.solver(step)
        time = self._stepper.time(step, stage)
        if slope is None:
            return solver.linear(time, None, rhs, transpose)
        solve = self._solvers.get((step, stage)) or solver.approximate(time, slope, self._close)
        if self._keep:
            self._solvers[step, stage] = solve
        return solve(rhs, transpose)

    def _solve_transposed(self, step: int, stage: int, slope: Array | None, rhs: Array) -> Array:
        return self._solve(step, stage, slope, rhs, transpose=True)

"""The exact discrete tangent and adjoints of the steps."""

from collections.abc import Callable, Iterator
from itertools import count as count_up
from typing import Any

from ...optim.space import Array
from .stepping import Stepper
from .tape import Forcing, Stages, Tape, forced


class LinearSteps:
    """The stepper's derivative along a trajectory: a ``Propagator`` whose terms are the time levels.

    Args:
        path: the tape of ``Stepper.advance``; None for a linear equation.
        prepare: enter a linear equation's factors in the memory plan, which is needed once.
    """

    coefficients = None

    def __init__(self, stepper: Stepper, path: Tape | None = None, prepare: bool = True) -> None:
        self._stepper, self._path = stepper, path
        self._values = stepper.equation.integration.values
        if prepare and path is None:
            for step in range(stepper.times.steps):
                stepper.solver(step).prepare(stepper.time(step, 0))

    def terms(self, direction: Array, tape: Tape | None = None, forcing: Forcing = None) -> Iterator[Array]:
        """Yield the tangent η (4.28) at each level. The other arguments are as for ``Stepper.states``."""
        yield direction
        for step in range(self._stepper.times.steps):
            direction = (
                tape.advance(direction, step)
                if tape
                else forced(self.advance(direction, step, False)[0], forcing, step)
            )
            yield direction

    def adjoint(
        self,
        source: Callable[[int], Array],
        count: int,
        bending: Callable[[int], Stages] | None = None,
        keep: Callable[[int, Array], None] | None = None,
    ) -> Array:
        """The adjoint (4.51b) at the start, driven by ``source(level)`` on the first ``count`` levels.

        ``bending(step)`` is ``p g″(y) η``, the further source of (4.54). ``keep(step, dual)`` gets the
        adjoint after each step, which is the derivative in that step's forcing.
        """
        dual = source(count - 1)
        for step in reversed(range(count - 1)):
            if keep:
                keep(step, dual)
            dual = self.retreat(dual, step, False, bending(step) if bending else None)[0] + source(step)
        return dual

    def dual_terms(self, dual: Array) -> Iterator[Array]:
        """The transposes of ``terms``, for an autonomous equation, whose steps commute."""
        for step in count_up():
            yield dual
            dual = self.retreat(dual, step, False)[0]

    def advance(self, direction: Array, step: int, record: bool = True) -> tuple[Array, Stages]:
        """One step of the tangent, and its values where g was taken."""
        stepper, explicit, solver = self._stepper, self._stepper.scheme.explicit, self._stepper.solver(step)
        values, taken = [direction], []
        for index, stage in enumerate(stepper.scheme.stages):
            start, time, slope = stage.start(values), stepper.time(step, index), self._slope(step, index)
            operators = stepper.equation.operators(time)
            rhs = operators.mass.apply(start)
            if explicit and slope is not None:
                rhs -= operators.test.apply(solver.length * slope * self._values.apply(start))
            values.append(self._solve(step, index, None if explicit else slope, rhs))
            if record:
                taken.append(self._values.apply(start if explicit else values[-1]))
        return values[-1], taken

    def retreat(
        self, dual: Array, step: int, record: bool = True, bending: Stages | None = None
    ) -> tuple[Array, Stages]:
        """One step of the adjoint, and ``p g″(y)`` where g was taken."""
        stepper, explicit, solver = self._stepper, self._stepper.scheme.explicit, self._stepper.solver(step)
        duals: list[Any] = [None] * len(stepper.scheme.stages) + [dual]
        taken: Stages = []
        for index, stage in reversed(list(enumerate(stepper.scheme.stages))):
            time, slope, h = stepper.time(step, index), self._slope(step, index), solver.length
            operators, rhs = stepper.equation.operators(time), duals[index + 1]
            if bending and not explicit:
                rhs = rhs - self._values.apply_transpose(h * bending[index])
            adjoint = self._solve_transposed(step, index, None if explicit else slope, rhs)
            start = operators.mass.apply_transpose(adjoint)
            if self._path and (explicit or record):
                at_points = operators.test.apply_transpose(adjoint)
                if explicit:
                    pull = slope * at_points + bending[index] if bending else slope * at_points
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

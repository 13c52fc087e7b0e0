"""Stepping through time: the state, and its exact discrete tangent and adjoints."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..assim.model import BreakdownError
from ..inputs.timegrid import TimeGrid
from ..optim.space import Array
from .equation import Equation
from .implicit import StageSolver
from .parallel import anywhere
from .schemes import Scheme

#: Values at the integration points, by step and stage.
type Tape = dict[tuple[int, int], Array]


class Stepper:
    """The scheme, applied to the equation."""

    def __init__(self, equation: Equation, times: TimeGrid, scheme: Scheme) -> None:
        self.equation, self.times, self.scheme = equation, times, scheme
        self.length = scheme.fraction * times.step
        self.solver = StageSolver(equation, self.length)

    def time(self, step: int, stage: int) -> float:
        return self.times.origin + (step + self.scheme.stages[stage].time) * self.times.step

    def reaction(self, values: Array, step: int, stage: int, derivative: int = 0) -> Array:
        """g or a derivative, at the time that the scheme takes it."""
        assert self.equation.reaction is not None
        time = self.time(step, stage) - (self.length if self.scheme.explicit else 0.0)
        return self.equation.reaction(values, time, derivative)

    def states(self, initial: Array, tape: Tape | None = None) -> Iterator[Array]:
        """y at each time level. ``tape`` gets the values at which g was taken."""
        state = initial
        yield state
        for step in range(self.times.steps):
            try:
                with np.errstate(all="ignore"):
                    state = self._stages(state, step, tape)[-1]
                if anywhere(self.equation.dofs.comm, not np.abs(state).max(initial=0.0) < 1e100):
                    raise BreakdownError("the state is no longer finite")
            except BreakdownError as error:
                raise BreakdownError(
                    f"{error} at step {step + 1} of {self.times.steps}. Check that the reaction is "
                    "defined there and does not blow up; if so, take more steps."
                ) from None
            yield state

    def defect(self, before: Array, after: Array, step: int) -> float:
        """How far two levels are from satisfying the scheme, relative to the size of its terms."""
        equation, last = self.equation, len(self.scheme.stages) - 1
        start = self.scheme.stages[last].start(self._stages(before, step, None, last))
        time = self.time(step, last)
        rhs, image = self._rhs(start, step, last), self.solver.product(time, None, after)
        if equation.reaction and not self.scheme.explicit:
            image += self._reaction_term(after, step, last)
        sums = [np.sum((equation.free * term) ** 2) for term in (image - rhs, rhs)]
        error, size = equation.dofs.comm.allreduce(np.array(sums))
        return float(np.sqrt(error / size if size else error))

    def _stages(self, state: Array, step: int, tape: Tape | None, count: int | None = None) -> list[Array]:
        equation, values = self.equation, [state]
        for index, stage in enumerate(self.scheme.stages[:count]):
            start, time = stage.start(values), self.time(step, index)
            rhs = self._rhs(start, step, index)
            lift = equation.boundary(time) if equation.boundary else None
            if equation.reaction and not self.scheme.explicit:
                guess = np.where(equation.free, values[-1], 0.0 if lift is None else lift)
                value = self.solver.nonlinear(time, rhs, guess)
            elif lift is None:
                value = self.solver.linear(time, None, rhs)
            else:
                value = lift + self.solver.linear(time, None, rhs - self.solver.product(time, None, lift))
            if tape is not None and equation.reaction:
                tape[step, index] = equation.integration.values.apply(
                    start if self.scheme.explicit else value
                )
            values.append(value)
        return values

    def _rhs(self, start: Array, step: int, stage: int) -> Array:
        equation, time = self.equation, self.time(step, stage)
        rhs = equation.operators(time).mass.apply(start)
        if equation.load:
            rhs += self.length * equation.load(time)
        if equation.reaction and self.scheme.explicit:
            rhs -= self._reaction_term(start, step, stage)
        return rhs

    def _reaction_term(self, state: Array, step: int, stage: int) -> Array:
        rates = self.reaction(self.equation.integration.values.apply(state), step, stage)
        return self.length * self.equation.operators(self.time(step, stage)).test.apply(rates)


class LinearSteps:
    """The stepper's derivative along a trajectory: a ``Propagator`` whose terms are the time levels.

    Args:
        path: the tape of ``Stepper.states``; empty for a linear equation.
    """

    coefficients = None

    def __init__(self, stepper: Stepper, path: Tape) -> None:
        self._stepper, self._path = stepper, path
        self._values = stepper.equation.integration.values

    def terms(self, direction: Array, tape: Tape | None = None) -> Iterator[Array]:
        """The tangent η (4.28). ``tape`` gets it where g was taken."""
        stepper, explicit = self._stepper, self._stepper.scheme.explicit
        yield direction
        for step in range(stepper.times.steps):
            values = [direction]
            for index, stage in enumerate(stepper.scheme.stages):
                start, time, slope = stage.start(values), stepper.time(step, index), self._slope(step, index)
                operators = stepper.equation.operators(time)
                rhs = operators.mass.apply(start)
                if explicit and slope is not None:
                    rhs -= operators.test.apply(stepper.length * slope * self._values.apply(start))
                values.append(stepper.solver.linear(time, None if explicit else slope, rhs))
                if tape is not None:
                    tape[step, index] = self._values.apply(start if explicit else values[-1])
            direction = values[-1]
            yield direction

    def adjoint(
        self,
        source: Callable[[int], Array],
        count: int,
        tape: Tape | None = None,
        second_order: tuple[Tape, Tape] | None = None,
    ) -> Array:
        """The adjoint (4.51b) at the start, driven by ``source(level)`` on the first ``count`` levels.

        Args:
            tape: gets ``p g″(y)`` where g was taken.
            second_order: such a tape and a tangent's, whose product is the further source of (4.54).
        """
        dual = source(count - 1)
        for step in reversed(range(count - 1)):
            dual = self._step_back(dual, step, tape, second_order) + source(step)
        return dual

    def dual_terms(self, dual: Array) -> Iterator[Array]:
        """The transposes of ``terms``, provided that all steps are alike."""
        while True:
            yield dual
            dual = self._step_back(dual, 0, None, None)

    def _slope(self, step: int, stage: int) -> Array | None:
        return self._stepper.reaction(self._path[step, stage], step, stage, 1) if self._path else None

    def _step_back(
        self, dual: Array, step: int, tape: Tape | None, second_order: tuple[Tape, Tape] | None
    ) -> Array:
        stepper, explicit, h = self._stepper, self._stepper.scheme.explicit, self._stepper.length
        duals: list[Any] = [0.0] * len(stepper.scheme.stages) + [dual]
        for index, stage in reversed(list(enumerate(stepper.scheme.stages))):
            time, slope, key = stepper.time(step, index), self._slope(step, index), (step, index)
            operators, rhs = stepper.equation.operators(time), duals[index + 1]
            bending: Any = second_order[0][key] * second_order[1][key] if second_order else 0.0
            if second_order and not explicit:
                rhs = rhs - self._values.apply_transpose(h * bending)
            adjoint = stepper.solver.linear(time, None if explicit else slope, rhs, transpose=True)
            start = operators.mass.apply_transpose(adjoint)
            if slope is not None and (explicit or tape is not None):
                at_points = operators.test.apply_transpose(adjoint)
                if explicit:
                    start -= self._values.apply_transpose(h * (slope * at_points + bending))
                if tape is not None:
                    tape[key] = at_points * stepper.reaction(self._path[key], step, index, 2)
            for earlier, weight in enumerate(stage.weights):
                duals[earlier] = duals[earlier] + weight * start
        return duals[0]

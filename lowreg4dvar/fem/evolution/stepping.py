"""Stepping the state through time.

Each stage of a step solves ``M (Y − start) + h (K Y + T g(Q Y) − f) = 0``. M and K are the mass and stiffness
matrices, Q evaluates a state at the integration points, and T tests the reaction g there. Steps of one length
share a solver, and so a factorisation.
"""

from collections.abc import Iterator
from copy import copy
from typing import Self

import numpy as np

from ...assim.model import UNBOUNDED, BreakdownError
from ...inputs.timegrid import TimeGrid
from ...optim.space import Array
from ..parallel import anywhere
from ..spatial.equation import Equation
from .implicit import StageSolver
from .schemes import Scheme
from .tape import Forcing, Stages, Tape, forced


class Stepper:
    """A time scheme, applied to an equation on a time grid.

    Args:
        name: what the memory plan calls its factors.
    """

    def __init__(self, equation: Equation, times: TimeGrid, scheme: Scheme, name: str = "steps") -> None:
        self.equation = equation
        self.times = times
        self.scheme = scheme
        self.name = name
        self._starts = times.clock().tolist()
        self._lengths = times.lengths.tolist()
        lengths, counts = np.unique(times.lengths, return_counts=True)
        self._solvers = {
            length: StageSolver(
                equation,
                scheme.fraction * length,
                count * len(scheme.stages),
                f"{name} of {length:.3g}" if len(lengths) > 1 else name,
            )
            for length, count in zip(lengths.tolist(), counts.tolist(), strict=True)
        }

    def between(self, first: int, last: int) -> Self:
        """Return the steps from one time level to another, with the same factors."""
        part = copy(self)
        part.times = self.times.between(first, last)
        vars(part).update(_starts=self._starts[first : last + 1], _lengths=self._lengths[first:last])
        return part

    def solver(self, step: int) -> StageSolver:
        """Return the solver of this step's stages."""
        return self._solvers[self._lengths[step]]

    def time(self, step: int, stage: int) -> float:
        """Return the model's time at which a stage of a step ends."""
        return self._starts[step] + self.scheme.stages[stage].time * self._lengths[step]

    def reaction_time(self, step: int, stage: int) -> float:
        """Return the model's time at which a stage takes the reaction: its start, if that is explicit."""
        return self.time(step, stage) - (self.solver(step).length if self.scheme.explicit else 0.0)

    def reaction(self, values: Array, step: int, stage: int, derivative: int = 0) -> Array:
        """Return the reaction g, or a derivative of it, at the time at which a stage takes it."""
        assert self.equation.reaction is not None
        return self.equation.reaction(values, self.reaction_time(step, stage), derivative)

    def states(self, state: Array, tape: Tape | None = None, forcing: Forcing = None) -> Iterator[Array]:
        """Yield y at each time level.

        Args:
            tape: of ``advance``, to run through. It adds its own forcing.
            forcing: what is added to the state after each step.
        """
        yield state
        for step in range(self.times.steps):
            try:
                with np.errstate(all="ignore"):
                    state = (
                        tape.advance(state, step)
                        if tape
                        else forced(self.stages(state, step)[-1], forcing, step)
                    )
                if anywhere(self.equation.dofs.comm, not np.abs(state).max(initial=0.0) < UNBOUNDED):
                    raise BreakdownError("the state is no longer finite")
            except BreakdownError as error:
                raise BreakdownError(
                    f"{error} at step {step + 1} of {self.times.steps}. Check that the reaction is "
                    "defined there and does not blow up; if so, take more steps."
                ) from None
            yield state

    def advance(self, state: Array, step: int) -> tuple[Array, Stages]:
        """Take one step. Return its result, and the values at which each stage took g."""
        values = self.stages(state, step)
        taken = values[1:]
        if self.scheme.explicit:
            taken = [stage.start(values[: index + 1]) for index, stage in enumerate(self.scheme.stages)]
        return values[-1], [self.equation.integration.values.apply(value) for value in taken]

    def defect(self, before: Array, after: Array, step: int) -> float:
        """Return how far two levels are from satisfying the scheme, relative to the size of its terms."""
        equation = self.equation
        last = len(self.scheme.stages) - 1
        start = self.scheme.stages[last].start(self.stages(before, step, last))
        time = self.time(step, last)
        rhs = self._rhs(start, step, last)
        image = self.solver(step).product(time, None, after)
        if equation.reaction and not self.scheme.explicit:
            image += self._reaction_term(after, step, last)
        sums = [np.sum((equation.free * term) ** 2) for term in (image - rhs, rhs)]
        error, size = equation.dofs.comm.allreduce(np.array(sums))
        return float(np.sqrt(error / size if size else error))

    def stages(self, state: Array, step: int, count: int | None = None) -> list[Array]:
        """Return the state, and then the result of each stage, or of the first ``count``."""
        equation = self.equation
        solver = self.solver(step)
        values = [state]
        for index, stage in enumerate(self.scheme.stages[:count]):
            time = self.time(step, index)
            rhs = self._rhs(stage.start(values), step, index)
            lift = equation.boundary(time) if equation.boundary else None
            if equation.reaction and not self.scheme.explicit:
                guess = np.where(equation.free, values[-1], 0.0 if lift is None else lift)
                values.append(solver.nonlinear(time, rhs, guess))
            elif lift is None:
                values.append(solver.linear(time, None, rhs))
            else:
                values.append(lift + solver.linear(time, None, rhs - solver.product(time, None, lift)))
        return values

    def _rhs(self, start: Array, step: int, stage: int) -> Array:
        equation = self.equation
        time = self.time(step, stage)
        rhs = equation.operators(time).mass.apply(start)
        if equation.load:
            rhs += self.solver(step).length * equation.load(time)
        if equation.reaction and self.scheme.explicit:
            rhs -= self._reaction_term(start, step, stage)
        return rhs

    def _reaction_term(self, state: Array, step: int, stage: int) -> Array:
        rates = self.reaction(self.equation.integration.values.apply(state), step, stage)
        return self.solver(step).length * self.equation.operators(self.time(step, stage)).test.apply(rates)

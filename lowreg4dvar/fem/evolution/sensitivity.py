"""The exact derivative of the discrete state in the parameters that are numbers.

The initial state stays fixed. There are few such parameters, so a forward sweep carries all their derivatives
as one batch, which gives the whole Jacobian that Gauss-Newton needs.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ...optim.space import Array
from .stage_slopes import NumberSlopes, StageValues, Terms
from .stepping import Stepper
from .tape import Forcing, forced


def stage_values(stepper: Stepper, state: Array, forcing: Forcing) -> Iterator[list[StageValues]]:
    """Run the model, and yield what each step's stages have started from and found."""
    at_points = stepper.equation.integration.values
    for step in range(stepper.times.steps):
        values = stepper.stages(state, step)
        found = []
        for index, stage in enumerate(stepper.scheme.stages):
            start = stage.start(values[: index + 1])
            result = values[index + 1]
            found.append(
                StageValues(start, result, at_points.apply(start if stepper.scheme.explicit else result))
            )
        yield found
        state = forced(values[-1], forcing, step)


def sensitivities(
    terms: Terms, state: Array, names: Sequence[str], forcing: Forcing = None
) -> Iterator[Array]:
    """Yield the derivative of the state at each time level, as a batch with a row for each parameter."""
    stepper = terms.stepper
    slopes = [NumberSlopes(terms, name) for name in names]
    batch = np.zeros((len(slopes), state.size), order="F")
    yield batch
    for step, stages in enumerate(stage_values(stepper, state, forcing)):
        changes = [batch]
        for index, (stage, values) in enumerate(zip(stepper.scheme.stages, stages, strict=True)):
            changes.append(_stage(stepper, slopes, step, index, values, stage.start(changes)))
        batch = changes[-1]
        yield batch


def _stage(
    stepper: Stepper, slopes: list[NumberSlopes], step: int, stage: int, values: StageValues, change: Array
) -> Array:
    """Return the derivatives of one stage's result, given ``change``, those of its start."""
    equation = stepper.equation
    solver = stepper.solver(step)
    time = stepper.time(step, stage)
    slope = stepper.reaction(values.taken, step, stage, 1) if equation.reaction else None
    operators = equation.operators(time)
    rhs = operators.mass.apply(change)
    if stepper.scheme.explicit and slope is not None:
        rhs -= operators.test.apply(solver.length * slope * equation.integration.values.apply(change))
        slope = None
    for row, each in zip(rhs, slopes, strict=True):
        for part in (each.of_forms(step, stage, values), each.of_reaction(step, stage, values)):
            row -= 0.0 if part is None else part
    if not any(each.lift for each in slopes):
        return solver.linear(time, slope, rhs)
    lift = np.array([each.lift(time) if each.lift else np.zeros(rhs.shape[1]) for each in slopes], order="F")
    return lift + solver.linear(time, slope, rhs - solver.product(time, slope, lift))

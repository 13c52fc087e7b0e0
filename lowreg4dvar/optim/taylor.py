"""The Taylor test of an objective's derivatives."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .objective import Objective
from .space import Array, Space


@dataclass(frozen=True)
class TaylorTest:
    """The remainders of Taylor's expansion, as the step is halved.

    Attributes:
        gradient_order: 2 if the derivative is right, 1 if it is wrong.
        hessian_order: 3 if the Hessian is right too, and None if it was not tested.
            An order is infinite where the remainder is only rounding, as for a quadratic.
        steps: the lengths that were tried.
        gradient_remainders: at each, what the first-order expansion leaves.
        hessian_remainders: the same for the second order; None if it was not tested.
    """

    steps: Array
    gradient_remainders: Array
    hessian_remainders: Array | None
    gradient_order: float
    hessian_order: float | None


def taylor_test(
    objective: Objective,
    x: ArrayLike,
    direction: ArrayLike,
    *,
    space: Space | None = None,
    hessian: bool = True,
    step: float = 1e-2,
    count: int = 5,
) -> TaylorTest:
    """Compare ``J(x + ε direction)`` with its expansions, for ``count`` halvings of ε from ``step``."""
    pair = (space or Space()).pair
    x, direction = np.asarray(x, dtype=float), np.asarray(direction, dtype=float)
    here = objective(x)
    steps = step / 2.0 ** np.arange(count)
    values = np.array([objective(x + epsilon * direction).value for epsilon in steps])
    noise = 1e-13 * (abs(here.value) + np.abs(values))

    def order(remainders: Array) -> float:
        clear = ~(np.abs(remainders) <= noise)
        if clear.sum() < 2:
            return np.inf
        return float(np.median(-np.diff(np.log2(np.abs(remainders[clear]))) / np.diff(np.flatnonzero(clear))))

    first = values - here.value - steps * pair(here.derivative, direction)
    if not hessian:
        return TaylorTest(steps, np.abs(first), None, order(first), None)
    second = first - steps**2 / 2 * pair(here.hessian(direction), direction)
    return TaylorTest(steps, np.abs(first), np.abs(second), order(first), order(second))

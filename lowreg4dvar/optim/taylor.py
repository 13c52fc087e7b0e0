"""The Taylor test of an objective's derivatives.

With a right derivative, the error of the first-order expansion falls as the square of the step. With a wrong
one it falls only in proportion. The test needs nothing but the objective itself, and so checks any adjoint.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .objective import Objective
from .space import Array, Space

_ROUNDING = 1e-13  # a remainder under this share of the values shows no order


@dataclass(frozen=True)
class TaylorTest:
    """The result of ``taylor_test``: how fast the remainders of Taylor's expansion fall with the step.

    An order is infinite where the remainder is only rounding, as the second one is for a quadratic.

    Attributes:
        steps: the step lengths that were tried, each half the one before.
        gradient_remainders: the error of the first-order expansion at each step.
        hessian_remainders: the error of the second-order expansion; None if the Hessian was not tested.
        gradient_order: 2 if the derivative is right, and 1 if it is wrong.
        hessian_order: 3 if the Hessian is right too, and 2 if it is wrong; None if it was not tested.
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
    """Check an objective's derivatives, by comparing ``J(x + ε direction)`` with its Taylor expansions.

    Args:
        objective: the function J, as for ``minimise``.
        x: the point at which to check.
        direction: the vector along which to step, such as a random one.
        space: is needed if each rank holds a part of the vectors.
        hessian: whether to check the Hessian too.
        step: the first ε.
        count: the number of values of ε, each half the one before.

    Returns:
        The remainders and their orders in ε. Right derivatives give a ``gradient_order`` of 2 and a
        ``hessian_order`` of 3.

    Examples:
        >>> from lowreg4dvar.optim import Functional, taylor_test
        >>> quartic = Functional(lambda x: (x**4).sum(), lambda x: 4 * x**3)
        >>> round(taylor_test(quartic, [1.0, 2.0], [1.0, 1.0], hessian=False).gradient_order)
        2
    """
    pair = (space or Space()).pair
    x = np.asarray(x, dtype=float)
    direction = np.asarray(direction, dtype=float)
    here = objective(x)
    steps = step / 2.0 ** np.arange(count)
    values = np.array([objective(x + epsilon * direction).value for epsilon in steps])
    noise = _ROUNDING * (abs(here.value) + np.abs(values))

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

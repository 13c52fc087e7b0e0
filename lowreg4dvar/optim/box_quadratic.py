"""A Newton step's quadratic model, to be minimised within a box."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .space import Array, Operator, Space


@dataclass(frozen=True)
class Trial:
    """A step d.

    Attributes:
        slope: the model's derivative there.
        value: the model's.
        sides: −1 for an entry that is taken to end on its lower bound, 1 on its upper, and 0 between.
    """

    step: Array
    slope: Array
    value: float
    sides: Array


@dataclass(frozen=True)
class BoxQuadratic:
    """``⟨derivative, d⟩ + ½ ⟨hessian d, d⟩`` for ``lower ≤ d ≤ upper``, a box that holds zero.

    Attributes:
        solve: from a right side, the entries held at zero, a diagonal to add to the Hessian or None, and
            a relative tolerance, to the solution and the Hessian's product with it.
    """

    derivative: Array
    hessian: Operator
    solve: Callable[[Array, Array, Array | None, float], tuple[Array, Array]]
    lower: Array
    upper: Array
    space: Space

    @property
    def fixed(self) -> Array:
        return self.lower == self.upper

    def count(self, entries: Array) -> int:
        return int(self.space.sum(np.count_nonzero(entries)))

    def trial(self, step: Array, slope: Array, sides: Array) -> Trial:
        return Trial(step, slope, float(self.space.pair(self.derivative + slope, step)) / 2, sides)

    def placed(self, trial: Trial, sides: Array) -> Trial:
        """With these entries on their bounds."""
        step = np.where(sides < 0, self.lower, np.where(sides > 0, self.upper, trial.step))
        return self._moved(trial, step, sides)

    def clipped(self, trial: Trial) -> Trial:
        return self._moved(trial, np.clip(trial.step, self.lower, self.upper), trial.sides)

    def _moved(self, trial: Trial, step: Array, sides: Array) -> Trial:
        move = step - trial.step
        return self.trial(step, trial.slope + self.hessian(move) if self.count(move) else trial.slope, sides)

"""A Newton step's quadratic model, to be minimised within a box.

The active-set method and the interior-point method both work on it. A product with the Hessian costs sweeps
through time, so each trial step carries its derivative along, and that is updated and never computed anew.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .space import Array, Operator, Space


@dataclass(frozen=True)
class Trial:
    """A trial step, with the quadratic model's value and derivative there.

    Attributes:
        step: the change of the iterate.
        slope: the model's derivative after the step.
        value: the model's value after the step.
        sides: the active set: −1 for an entry that is taken to end on its lower bound, 1 on its upper, and 0
            between.
    """

    step: Array
    slope: Array
    value: float
    sides: Array


@dataclass(frozen=True)
class BoxQuadratic:
    """The model ``⟨derivative, d⟩ + ½ ⟨hessian d, d⟩`` of a step d with ``lower ≤ d ≤ upper``.

    Attributes:
        solve: takes a right-hand side, a mask of the entries that stay zero, a diagonal to add to the Hessian
            or None, and a relative tolerance. It returns the solution and the Hessian's product with that.
    """

    derivative: Array
    hessian: Operator
    solve: Callable[[Array, Array, Array | None, float], tuple[Array, Array]]
    lower: Array
    upper: Array
    space: Space

    @property
    def fixed(self) -> Array:
        """A mask of the entries whose two bounds are equal."""
        return self.lower == self.upper

    def count(self, entries: Array) -> int:
        """Return the number of nonzero entries on all ranks."""
        return int(self.space.sum(np.count_nonzero(entries)))

    def trial(self, step: Array, slope: Array, sides: Array) -> Trial:
        """Return the trial of a step, given the model's derivative after it."""
        return Trial(step, slope, float(self.space.pair(self.derivative + slope, step)) / 2, sides)

    def placed(self, trial: Trial, sides: Array) -> Trial:
        """Return the trial with the entries of the active set ``sides`` moved onto their bounds."""
        step = np.where(sides < 0, self.lower, np.where(sides > 0, self.upper, trial.step))
        return self._moved(trial, step, sides)

    def clipped(self, trial: Trial) -> Trial:
        """Return the trial projected on the box."""
        return self._moved(trial, np.clip(trial.step, self.lower, self.upper), trial.sides)

    def _moved(self, trial: Trial, step: Array, sides: Array) -> Trial:
        move = step - trial.step
        return self.trial(step, trial.slope + self.hessian(move) if self.count(move) else trial.slope, sides)

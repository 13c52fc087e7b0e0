"""What a sweep leaves behind for later sweeps, kept whole or recomputed from checkpoints.

The adjoint of a nonlinear run needs the states in reverse order. If they do not fit in memory, only every so
many are kept, and the steps between two of them are run again when they are needed.
"""

from collections.abc import Callable
from math import isqrt

from ...optim.space import Array
from ..resources import Plan

#: One step's values at the integration points, for each stage.
type Stages = list[Array]

#: Gives what is added to the state after a step, if anything is.
type Forcing = Callable[[int], Array] | None

_ALIVE = 8  # tapes at once: the states of a line search, an adjoint's, a tangent's and the approximate steps'

_SHARE = 0.6  # of the free memory, which whole tapes may take; the rest is left to the preconditioner


def forced(state: Array, forcing: Forcing, step: int) -> Array:
    """Return the result of a step with its forcing added."""
    return state if forcing is None else state + forcing(step)


class Tape:
    """Runs a recurrence, in either direction of time, and gives any step's record later.

    With a ``stride`` it keeps only the state with which each run of so many steps began, and the records
    of one such run. Tapes that read each other share their runs, so a sweep repeats each of them once.

    Args:
        advance: from a state and a step to the next state and that step's record.
    """

    def __init__(
        self,
        advance: Callable[[Array, int], tuple[Array, Stages]],
        stride: int | None,
        forcing: Forcing = None,
    ) -> None:
        self._step = advance
        self._stride = stride
        self._forcing = forcing
        self._records: dict[int, Stages] = {}
        self._runs: dict[int, tuple[Array, list[int]]] = {}

    def advance(self, state: Array, step: int) -> Array:
        """Take one step from a state, record it, and return the next state."""
        if self._stride:
            if step // self._stride not in self._runs:
                self._records.clear()
            self._runs.setdefault(step // self._stride, (state, []))[1].append(step)
        state, self._records[step] = self._advance(state, step)
        return state

    def _advance(self, state: Array, step: int) -> tuple[Array, Stages]:
        state, record = self._step(state, step)
        return forced(state, self._forcing, step), record

    def __getitem__(self, step: int) -> Stages:
        if self._stride and step not in self._records:
            self._records.clear()
            state, steps = self._runs[step // self._stride]
            for repeated in steps:
                state, self._records[repeated] = self._advance(state, repeated)
        return self._records[step]


def plan_stride(plan: Plan, steps: int, state: float, record: float) -> int | None:
    """Return the steps between checkpoints that take the least memory; None if whole tapes fit.

    Args:
        state: the bytes of one state.
        record: the bytes of one step's record.
    """
    if _ALIVE * steps * record <= _SHARE * plan.free("trajectory"):
        plan.held["trajectory"] = _ALIVE * steps * record
        plan.choices["trajectory"] = "kept whole"
        return None
    stride = isqrt(int(steps * state / record)) + 1
    size = _ALIVE * (stride * record + (steps // stride + 1) * state)
    plan.require("trajectory", size, f"checkpoints of {steps:,} steps")
    plan.choices["trajectory"] = f"recomputed from checkpoints {stride:,} steps apart"
    return stride

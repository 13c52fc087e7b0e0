"""The time schemes.

Each step is a few backward-Euler stages of one length, so one matrix factorisation serves them all. Every
scheme is L-stable, which damps the fast modes of a rough initial state at once.
"""

from dataclasses import dataclass

import numpy as np

from ...optim.space import Array


@dataclass(frozen=True)
class RungeKuttaStage:
    """One stage, which solves ``M (Y − start) / h + K Y + T g = f`` for its result Y.

    Attributes:
        time: as a fraction of the step.
        weights: give ``start`` from the step's first value and the stages before this one.
    """

    time: float
    weights: tuple[float, ...]

    def start(self, values: list[Array]) -> Array:
        """Return the state from which the stage starts, given the step's first value and earlier stages."""
        if self.weights == (1.0,):
            return values[0]
        return sum(weight * value for weight, value in zip(self.weights, values, strict=True))  # type: ignore[return-value]


@dataclass(frozen=True)
class Scheme:
    """An L-stable scheme whose last stage is the step's result.

    Attributes:
        fraction: the stages' length h, as a fraction of the step.
        explicit: g is taken at the stage's start, and not at its result.
    """

    fraction: float
    stages: tuple[RungeKuttaStage, ...]
    explicit: bool = False

    def amplification(self, z: Array, levels: Array) -> Array:
        """Return the factor on a mode with ``Δt λ = z``, with a row for each of the time ``levels``."""
        losses = [np.zeros_like(z)]  # 1 − value, which keeps its digits where z is small
        for stage in self.stages:
            losses.append((stage.start(losses) + self.fraction * z) / (1 + self.fraction * z))
        loss = losses[-1]
        levels = levels[:, None]
        slow = np.exp(levels * np.log1p(-np.minimum(loss, 0.5)))
        return np.where(loss < 0.5, slow, (1 - loss) ** levels)


_GAMMA = 1 - 0.5**0.5

SCHEMES = {
    "backward-euler": Scheme(1.0, (RungeKuttaStage(1.0, (1.0,)),)),
    "imex": Scheme(1.0, (RungeKuttaStage(1.0, (1.0,)),), explicit=True),
    # Alexander's (1977) second-order method. Crank-Nicolson would let a rough start ring for ever.
    "sdirk2": Scheme(
        _GAMMA, (RungeKuttaStage(_GAMMA, (1.0,)), RungeKuttaStage(1.0, (2 - 1 / _GAMMA, 1 / _GAMMA - 1)))
    ),
}

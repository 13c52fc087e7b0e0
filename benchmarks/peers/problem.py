"""What a peer is given and what it hands back. All three environments import this, so it needs only NumPy."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

GOAL = 0.01  # the relative L² distance from the minimiser at which a contender stops


@dataclass(frozen=True)
class Problem:
    """A case on the unit square, with the product's answer to it.

    Attributes:
        step: Δt.
        reaction: c in ``g = c atan``; 0 in a linear case.
        sigma, length: of the background, which is ``l2`` where the length is 0.
        points: a row for each sensor.
        readings: a row for each step, and a column for each sensor.
        minimiser: its values on the grid of nodes, indexed by x and then y.
        cost: the product's J there, with the penalty.
        implicit: g is taken at the new time level, and not at the old one.
        penalty, beta: J has the further term ``penalty · ∫ |u|^beta``. With a ball's multiplier as the
            penalty, the minimiser is that of the ball.
        initial: the initial state on that grid, if it is known. The unknown is then the logarithm of k over
            ``diffusivity``, and ``sigma`` and ``length`` are of its prior.
    """

    diffusivity: float
    step: float
    reaction: float
    noise: float
    sigma: float
    length: float
    points: Array
    readings: Array
    minimiser: Array
    cost: float
    implicit: bool = False
    penalty: float = 0.0
    beta: float = 2.0
    initial: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def cells(self) -> int:
        return len(self.minimiser) - 1

    @property
    def background(self) -> tuple[float, float]:
        """s and a in ``B = s A⁻¹ M A⁻¹``, where ``A = M + a K`` on the inner nodes."""
        if not self.length:
            return self.sigma**2, 0.0
        kappa_squared = 8 / self.length**2
        return self.sigma**2 * 4 * math.pi / kappa_squared, 1 / kappa_squared

    def save(self, path: Path) -> None:
        np.savez(path, **asdict(self))

    @classmethod
    def load(cls, path: Path) -> Problem:
        with np.load(path) as arrays:
            return cls(**{name: array if array.ndim else array.item() for name, array in arrays.items()})


@dataclass(frozen=True)
class Outcome:
    """How a peer's run ended. An iteration is one sweep forward through time and one back.

    Attributes:
        durations: the CPU seconds of each iteration.
        distance: the least relative L² distance from the minimiser.
        uncounted: the CPU seconds that went into measuring and checking.
        cost: the peer's J at the minimiser.
        stationarity: ``‖J′‖_B / ‖u‖_B⁻¹`` there, by the peer's own adjoint.
    """

    durations: list[float]
    distance: float
    uncounted: float
    cost: float
    stationarity: float


def nodes(coordinates: Array, cells: int) -> tuple[NDArray[np.intp], ...]:
    """Where points lie in the grid of nodes, as an index."""
    return tuple(np.rint(coordinates[..., axis] * cells).astype(np.intp) for axis in (0, 1))


def distance(values: Array, minimiser: Array) -> float:
    """The relative L² distance between two P1 functions on the grid."""
    return _norm(values - minimiser) / _norm(minimiser)


def _norm(values: Array) -> float:
    """Up to a constant: on a triangle, ∫ v² is its area / 12 times ``Σ vᵢ² + (Σ vᵢ)²``."""
    low, high = values[:-1, :-1], values[1:, 1:]
    corners = values[1:, :-1], values[:-1, 1:]
    return math.sqrt(sum(np.sum(low**2 + high**2 + v**2 + (low + high + v) ** 2) for v in corners))

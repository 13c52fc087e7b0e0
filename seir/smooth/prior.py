"""The Tikhonov term, as a Gaussian prior whose weights have names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lowreg4dvar.optim.space import Array

from .knots import Knots


@dataclass(frozen=True)
class Term:
    """A quadratic form in some of the unknowns, times a product of ``powers`` of the prior's settings."""

    where: slice
    matrix: Array
    powers: Mapping[str, float] = field(default_factory=dict)

    def factor(self, settings: Mapping[str, float]) -> float:
        return float(np.prod([settings[name] ** power for name, power in self.powers.items()]))


@dataclass(frozen=True)
class Prior:
    """``½ (x − mean)ᵀ precision (x − mean)``, where the precision is the sum of the terms.

    Attributes:
        doubts: for each setting that the data are to choose, its usual value and the standard deviation of
            its logarithm about that.
        most: the upper limits of some of those settings.
        follows: by the index of an unknown that is held, the derivative of the mean in it.
    """

    mean: Array
    terms: tuple[Term, ...]
    settings: dict[str, float]
    doubts: dict[str, tuple[float, float]]
    most: dict[str, float] = field(default_factory=dict)
    follows: dict[int, Array] = field(default_factory=dict)

    @cached_property
    def precision(self) -> Array:
        precision = np.zeros((len(self.mean), len(self.mean)))
        for term in self.terms:
            precision[term.where, term.where] += term.factor(self.settings) * term.matrix
        return precision

    @property
    def blocks(self) -> list[slice]:
        """The groups of unknowns that are independent of each other."""
        return list({term.where.start: term.where for term in self.terms}.values())


def single(index: int, sd: float) -> Term:
    return Term(slice(index, index + 1), np.array([[sd**-2.0]]))


def reverting(where: slice, knots: Knots, roughness: str, memory: str) -> tuple[Term, ...]:
    """``(∫ v′² + ∫ v²/ℓ² + (v(0)² + v(end)²)/ℓ) / s²``, with the settings s and ℓ of these names.

    This H¹ norm is the Ornstein-Uhlenbeck process that moves by s in a day and forgets in ℓ days.
    """
    matrices = knots.stiffness(), knots.ends(), knots.mass()
    return tuple(
        Term(where, matrix, {roughness: -2, memory: -order}) for order, matrix in enumerate(matrices)
    )


def inert(where: slice, knots: Knots, roughness: str, memory: str, inertia: str) -> tuple[Term, ...]:
    """What to add to ``reverting``, for its pushes to last τ days: ``v′ = w − v/ℓ`` and ``τ w′ = s ξ − w``.

    It is the rest of that process's stationary density, led by ``τ² ∫ v″² / s²``, and vanishes with τ.
    """
    slopes, values = knots.slopes()[[0, -1]], np.eye(len(knots))[[0, -1]]
    outward = values.T @ (slopes * [[-1], [1]])
    by_powers = {  # of τ, and of 1/ℓ
        (2, 0): knots.bending(),
        (2, 1): slopes.T @ slopes,
        (2, 2): knots.stiffness(),
        (1, 0): slopes.T @ slopes,
        (1, 1): outward + outward.T,
        (1, 2): knots.ends(),
    }
    return tuple(
        Term(where, matrix, {roughness: -2, inertia: first, memory: -second})
        for (first, second), matrix in by_powers.items()
    )


def swing_variance(settings: Mapping[str, float]) -> float:
    """Of the logarithm of the reported share; 0 in a fit without swings."""
    return settings.get("level roughness", 0) ** 2 * settings.get("level memory", 0) / 2

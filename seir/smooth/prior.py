"""The Tikhonov term, as a Gaussian Markov prior whose hyperparameters have names.

An H¹ norm is the negative log density of an Ornstein-Uhlenbeck process. So the regularisation weight has a
meaning (how far the curve moves in a day), and the marginal likelihood can choose it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import sparse

from lowreg4dvar.assim.markov.prior import MarkovPrior, Term
from lowreg4dvar.optim.space import Array

from ..reports import WEEK
from .knots import Knots


@dataclass(frozen=True)
class TikhonovPrior:
    """A mean and a covariance, with what is known of the covariance's hyperparameters.

    Attributes:
        hyperpriors: for each hyperparameter that the data are to choose, its median and the standard
            deviation of its logarithm.
        most: the upper limits of some of those.
        follows: by the index of an unknown that is fixed, the derivative of the mean in it.
    """

    mean: Array
    covariance: MarkovPrior
    hyperpriors: dict[str, tuple[float, float]]
    most: dict[str, float] = field(default_factory=dict)
    follows: dict[int, Array] = field(default_factory=dict)

    @property
    def hyperparameters(self) -> dict[str, float]:
        """The present hyperparameters."""
        return self.covariance.hyperparameters

    def having(self, hyperparameters: Mapping[str, float]) -> Self:
        """Return the prior with other values for some hyperparameters."""
        return replace(self, covariance=self.covariance.having(**hyperparameters))


def independent(start: int, sd: float, count: int = 1) -> Term:
    """Return the term of so many unknowns with this standard deviation each."""
    return Term(start, sparse.eye_array(count) / sd**2)


def reverting(start: int, knots: Knots, roughness: str, memory: str) -> list[Term]:
    """Return the terms of ``(∫ v′² + ∫ v²/ℓ² + (v(0)² + v(end)²)/ℓ) / s²``, given the names of s and ℓ.

    This H¹ norm is the Ornstein-Uhlenbeck process that moves by s in a day and forgets in ℓ days.
    """
    ends = knots.ends()
    matrices = knots.stiffness(), ends.T @ ends, knots.mass()
    return [Term(start, matrix, {roughness: -2, memory: -order}) for order, matrix in enumerate(matrices)]


def inert(start: int, knots: Knots, roughness: str, memory: str, inertia: str) -> list[Term]:
    """What to add to ``reverting``, for its pushes to last τ days: ``v′ = w − v/ℓ`` and ``τ w′ = s ξ − w``.

    It is the rest of that process's stationary density, led by ``τ² ∫ v″² / s²``, and vanishes with τ.
    """
    slopes = knots.slopes()[[0, -1]]
    values = knots.ends()
    outward = values.T @ slopes.multiply(np.array([[-1], [1]]))
    by_powers = {  # of τ, and of 1/ℓ
        (2, 0): knots.curvature(),
        (2, 1): slopes.T @ slopes,
        (2, 2): knots.stiffness(),
        (1, 0): slopes.T @ slopes,
        (1, 1): outward + outward.T,
        (1, 2): values.T @ values,
    }
    return [
        Term(start, matrix, {roughness: -2, inertia: first, memory: -second})
        for (first, second), matrix in by_powers.items()
    ]


def seasonal(start: int, count: int, sd: str, drift: str) -> list[Term]:
    """Return the terms of so many weekday effects, which take a random step from each season to the next."""
    terms = [Term(start, sparse.eye_array(WEEK), {sd: -2})]
    if count > WEEK:
        steps = sparse.eye_array(count - WEEK, count, k=WEEK) - sparse.eye_array(count - WEEK, count)
        terms.append(Term(start, steps.T @ steps, {drift: -2}))
    return terms


def swing_variance(hyperparameters: Mapping[str, float]) -> float:
    """Return the variance of the log of the time-varying reporting rate; 0 in a fit without one."""
    return hyperparameters.get("level roughness", 0) ** 2 * hyperparameters.get("level memory", 0) / 2

"""The misfit of counts: negative binomial errors, whose variance is ``mean + dispersion · mean²``.

A count that adds up several independent ones has an *exposure*, their number, which divides its dispersion.
The interface is that of the Gaussian ``Misfit``: ``at(predicted)`` has a value, sources and a curvature.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, gammaln, xlogy

from ..optim.space import Array

_DISPERSIONS = 1e-5, 30.0  # from Poisson's errors in all but name, to counts that are mostly zeros

_DIGITS = 1e-4  # the accuracy of the dispersion's logarithm, far within its sampling error


def half_deviance(counts: Any, means: Any, shapes: Any, maths: Any = np) -> Any:
    """Return minus the log likelihood of each count, from 0 at a perfect fit.

    Args:
        shapes: the exposures over the dispersion.
        maths: the module whose ``log`` and ``log1p`` suit the arguments, which may be symbols.
    """
    excess = maths.log1p((means - counts) / (counts + shapes))
    return (counts + shapes) * excess - counts * maths.log(means / (counts + (counts == 0)))


def count_variance(means: Any, shapes: Any) -> Any:
    """Return the variance of counts with these means, as numbers or as symbols."""
    return means + means**2 / shapes


def draw_counts(means: Array, dispersion: float, random: np.random.Generator) -> Array:
    """Return a count for each mean. A dispersion of 0 gives Poisson counts."""
    factors = random.gamma(1 / dispersion, dispersion, np.shape(means)) if dispersion else 1.0
    return random.poisson(means * factors)


@dataclass(frozen=True, eq=False)
class CountMisfit:
    """Half the deviance of independent negative binomial counts."""

    values: Array
    dispersion: float
    exposure: Array | float = 1.0

    @cached_property
    def shapes(self) -> Array:
        """The shape parameter of each count."""
        return np.broadcast_to(self.exposure / self.dispersion, self.values.shape)

    def at(self, predicted: Array) -> "CountMisfitAt":
        """Evaluate the misfit of these means, which must be positive."""
        return CountMisfitAt(self, predicted)

    def saturated(self) -> float:
        """Return minus the log likelihood of a perfect fit, up to a term that is free of the dispersion."""
        counts = self.values
        shapes = self.shapes
        powers = shapes * np.log1p(counts / shapes) + xlogy(counts, counts + shapes)
        return float(np.sum(gammaln(shapes) - gammaln(counts + shapes) + powers))

    def likeliest(
        self, means: Array, leverages: Array | float = 0.0, hyperprior: tuple[float, float] = (1.0, np.inf)
    ) -> Self:
        """Return the misfit with the dispersion of highest adjusted profile likelihood (Cox and Reid 1987).

        Args:
            leverages: how far each count draws its own fitted mean.
            hyperprior: the dispersion's median, and the standard deviation of its logarithm.
        """
        counts = self.values
        median, sd = hyperprior

        def slope(logarithm: float) -> float:
            shapes = self.exposure / np.exp(logarithm)
            score = digamma(counts + shapes) - digamma(shapes) - np.log1p(means / shapes)
            score += (means - counts) / (means + shapes)
            adjustment = leverages * means / (means + shapes) / 2
            return np.sum(shapes * score - adjustment) + (logarithm - np.log(median)) / sd**2

        least, most = np.log(_DISPERSIONS)
        if slope(least) >= 0:
            root = least
        elif slope(most) <= 0:
            root = most
        else:
            root = brentq(slope, least, most, xtol=_DIGITS)
        return replace(self, dispersion=float(np.exp(root)))


class CountMisfitAt:
    """The misfit of counts at one vector of means."""

    def __init__(self, misfit: CountMisfit, means: Array) -> None:
        self._counts = misfit.values
        self._shapes = misfit.shapes
        self._means = means
        self.value = float(np.sum(half_deviance(self._counts, means, self._shapes)))

    @cached_property
    def information(self) -> Array:
        """The Fisher information of each count on its mean, which is the curvature's expectation."""
        return 1 / count_variance(self._means, self._shapes)

    @property
    def sources(self) -> Array:
        """The derivative in the means, which drives the adjoint."""
        return self.information * (self._means - self._counts)

    @property
    def curvature(self) -> Array:
        """The second derivative in each mean, which may be negative."""
        return (
            self._counts / self._means**2 - (self._counts + self._shapes) / (self._means + self._shapes) ** 2
        )

    @property
    def log_curvature(self) -> Array:
        """The second derivative in the logarithm of each mean, which is positive."""
        total = self._means + self._shapes
        return (self._counts + self._shapes) * (self._shapes / total) * (self._means / total)

"""How reports scatter about their expected values. Each misfit is a function of those values' logarithms."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, gammaln, xlogy

from lowreg4dvar.optim.space import Array

_DISPERSIONS = np.log([1e-5, 20.0])
_USUAL, _DOUBT = np.log(0.05), 2.5  # a wide log-normal prior of the dispersion, for series too short to tell


class Noise(Protocol):
    @property
    def values(self) -> Array: ...

    @property
    def scale(self) -> float:
        """The one number that says how much they scatter."""

    @property
    def offset(self) -> float:
        """Minus the log-likelihood of a perfect fit, up to a term that is free of the scale."""

    def misfit(self, logs: Array) -> float:
        """Minus the log-likelihood, from 0 at a perfect fit."""

    def derivatives(self, logs: Array) -> tuple[Array, Array]:
        """Each report's slope of the misfit, and its positive curvature."""

    def rescaled(self, logs: Array, leverages: Array) -> Self:
        """With the scale of highest marginal likelihood, given how far each report draws its own fit."""


@dataclass(frozen=True)
class Normal:
    """Gaussian errors with the variances ``scale · sd²``."""

    values: Array
    sd: Array
    scale: float = 1.0

    @property
    def offset(self) -> float:
        return len(self.values) * float(np.log(self.scale)) / 2

    def misfit(self, logs: Array) -> float:
        return float(np.sum(((np.exp(logs) - self.values) / self.sd) ** 2)) / (2 * self.scale)

    def derivatives(self, logs: Array) -> tuple[Array, Array]:
        means, variances = np.exp(logs), self.scale * self.sd**2
        return means * (means - self.values) / variances, means**2 / variances

    def rescaled(self, logs: Array, leverages: Array) -> Self:
        scale = 2 * self.scale * self.misfit(logs) / max(len(logs) - leverages.sum(), 1.0)
        return replace(self, scale=max(scale, 1e-8 * float(np.mean((self.values / self.sd) ** 2))))


@dataclass(frozen=True)
class NegativeBinomial:
    """Counts over some ``days``, with the variance ``mean + scale · mean² / days``."""

    values: Array
    days: Array
    scale: float

    @property
    def offset(self) -> float:
        counts, shape = self.values, self.days / self.scale
        powers = shape * np.log1p(counts / shape) + xlogy(counts, counts + shape)
        return float(np.sum(gammaln(shape) - gammaln(counts + shape) + powers))

    def misfit(self, logs: Array) -> float:
        counts, shape = self.values, self.days / self.scale
        excess = np.log1p((np.exp(logs) - counts) / (counts + shape))
        return float(np.sum((counts + shape) * excess - counts * (logs - np.log(counts + (counts == 0)))))

    def derivatives(self, logs: Array) -> tuple[Array, Array]:
        means, shape = np.exp(logs), self.days / self.scale
        share = shape / (means + shape)
        return (means - self.values) * share, (self.values + shape) * share * means / (means + shape)

    def rescaled(self, logs: Array, leverages: Array) -> Self:
        """By the adjusted profile likelihood of Cox and Reid (1987)."""
        means, counts = np.exp(logs), self.values

        def slope(logarithm: float) -> float:
            shape = self.days / np.exp(logarithm)
            score = digamma(counts + shape) - digamma(shape) - np.log1p(means / shape)
            score += (means - counts) / (means + shape)
            return (
                shape @ score - leverages @ (means / (means + shape)) / 2 + (logarithm - _USUAL) / _DOUBT**2
            )

        least, most = _DISPERSIONS
        root = (
            least
            if slope(least) >= 0
            else most
            if slope(most) <= 0
            else brentq(slope, least, most, xtol=1e-4)
        )
        return replace(self, scale=float(np.exp(root)))


@dataclass(frozen=True)
class LogNormal:
    """Least squares in the logarithms. An outbreak is nearly linear there, so this finds a first guess."""

    values: Array
    scale: float = 0.2
    offset: float = 0.0

    @property
    def _floor(self) -> float:
        """What a zero counts as: half a case, or less where the values are not counts."""
        return min(0.5, float(self.values[self.values > 0].min()))

    def misfit(self, logs: Array) -> float:
        slopes, curvatures = self.derivatives(logs)
        return float(np.sum(slopes**2 / curvatures)) / 2

    def derivatives(self, logs: Array) -> tuple[Array, Array]:
        values = np.maximum(self.values, self._floor)
        weights = 1 / (self.scale + 1 / np.maximum(values, 0.5))
        return weights * (logs - np.log(values)), weights

    def rescaled(self, logs: Array, leverages: Array) -> Self:
        return self

"""How reports scatter about their expected values. Each misfit is a function of those values' logarithms.

Counts are negative binomial, and other data Gaussian. A log-normal misfit serves only to find a first guess.
"""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from lowreg4dvar.assim.counts import CountMisfit
from lowreg4dvar.assim.misfit import Misfit
from lowreg4dvar.optim.space import Array

_DISPERSION = 0.05, 2.5  # its median and the sd of its logarithm, for series too short to tell


class Noise(Protocol):
    """The likelihood of the reports, given the logarithms of their expected values."""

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
    """The core's least-squares misfit, as a function of the logarithms. The scale multiplies variances."""

    errors: Misfit
    scale: float = 1.0

    @property
    def values(self) -> Array:
        return self.errors.values

    @property
    def offset(self) -> float:
        return len(self.values) * float(np.log(self.scale)) / 2

    def misfit(self, logs: Array) -> float:
        return self.errors.at(np.exp(logs)).value / self.scale

    def derivatives(self, logs: Array) -> tuple[Array, Array]:
        means = np.exp(logs)
        misfit = self.errors.at(means)
        return means * misfit.sources / self.scale, means**2 * misfit.curvature / self.scale

    def rescaled(self, logs: Array, leverages: Array) -> Self:
        scale = 2 * self.scale * self.misfit(logs) / max(len(logs) - leverages.sum(), 1.0)
        return replace(self, scale=max(scale, 1e-8 * float(np.mean(self.values**2 * self.errors.precision))))


@dataclass(frozen=True)
class Counted:
    """The core's misfit of counts, as a function of the logarithms. Its scale is the dispersion."""

    counts: CountMisfit

    @property
    def values(self) -> Array:
        return self.counts.values

    @property
    def scale(self) -> float:
        return self.counts.dispersion

    @property
    def offset(self) -> float:
        return self.counts.saturated()

    def misfit(self, logs: Array) -> float:
        return self.counts.at(np.exp(logs)).value

    def derivatives(self, logs: Array) -> tuple[Array, Array]:
        means = np.exp(logs)
        misfit = self.counts.at(means)
        return means * misfit.sources, misfit.log_curvature

    def rescaled(self, logs: Array, leverages: Array) -> Self:
        return replace(self, counts=self.counts.likeliest(np.exp(logs), leverages, _DISPERSION))


@dataclass(frozen=True)
class LogNormal:
    """Least squares in the logarithms. An outbreak is nearly linear there, so this finds a first guess."""

    values: Array
    scale: float = 0.2
    offset: float = 0.0

    @property
    def _floor(self) -> float:
        """What a zero counts as: half a case, or less where the values are not counts."""
        return float(self.values[self.values > 0].min(initial=0.5))

    def misfit(self, logs: Array) -> float:
        slopes, curvatures = self.derivatives(logs)
        return float(np.sum(slopes**2 / curvatures)) / 2

    def derivatives(self, logs: Array) -> tuple[Array, Array]:
        values = np.maximum(self.values, self._floor)
        weights = 1 / (self.scale + 1 / np.maximum(values, 0.5))
        return weights * (logs - np.log(values)), weights

    def rescaled(self, logs: Array, leverages: Array) -> Self:
        return self

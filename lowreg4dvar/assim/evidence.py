"""What the readings say of the weights, and of each other, under the model's linearisation.

In units of its noise the innovation d has the covariance ``I + F B Fᵀ``, whose modes the low-rank factor
knows. So multiples s of B and t of the noise's variance can be tried without a solve.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..optim.space import Array
from .modes import Modes

_RATIOS = np.geomspace(1e-10, 1e6, 2001)  # s / t
TRUSTED = 3.0  # beyond this ratio, the modes that the factor left out would count


@dataclass(frozen=True)
class Choice:
    """Multiples of B and of the noise's variance.

    Attributes:
        deviance: −2 log of the marginal likelihood, up to a constant.
    """

    background: float
    noise: float
    deviance: float

    @property
    def vanishes(self) -> bool:
        """The readings show no departure from the background."""
        return bool(self.background <= 10 * _RATIOS[0] * self.noise)


@dataclass(frozen=True)
class Evidence:
    """Of ``count`` readings, with this innovation in units of the noise, and 0 for those not used."""

    modes: Modes
    innovation: Array
    count: int
    records: Array

    @classmethod
    def of(cls, modes: Modes, innovation: Array, count: int) -> Self:
        return cls(modes, innovation, count, modes.source.compress(innovation))

    def under(self, eigenvalues: Array, rotation: Array) -> Self:
        """With another B, whose modes are this rotation of the present ones."""
        modes = replace(self.modes, eigenvalues=eigenvalues, rotation=rotation @ self.modes.rotation)
        return replace(self, modes=modes)

    @cached_property
    def _squares(self) -> Array:
        return self.modes.amplitudes(self.records) ** 2

    @cached_property
    def _rest(self) -> float:
        """The innovation's squared norm outside the modes."""
        total = float(self.innovation @ self.innovation)
        return max(total - float(self._squares.sum()), 1e-15 * total, 1e-300)

    def likeliest(self, background: bool, noise: bool) -> Choice:
        """The multiples of greatest marginal likelihood. One that is not free stays 1."""
        ratios = _RATIOS if background or noise else np.ones(1)
        spreads = 1 + np.outer(ratios, self.modes.eigenvalues)
        squares = np.sum(self._squares / spreads, axis=1) + self._rest
        noises = np.ones_like(ratios) if not noise else squares / self.count if background else 1 / ratios
        deviances = squares / noises + self.count * np.log(noises) + np.log(spreads).sum(axis=1)
        best = int(deviances.argmin())
        return Choice(float(ratios[best] * noises[best]), float(noises[best]), float(deviances[best]))

    def multiples(self) -> dict[str, float | None]:
        """Of B, by three rules; None where a rule has no answer within the factor's reach."""
        ratios = _RATIOS[_RATIOS <= 10 * TRUSTED]
        signals = np.outer(ratios, self.modes.eigenvalues)
        misfit = np.sum(self._squares / (1 + signals) ** 2, axis=1) + self._rest
        norm = ratios * np.sum(self._squares * signals / (1 + signals) ** 2, axis=1) + 1e-300
        slopes = np.gradient(np.log([misfit, norm]), axis=1)
        bends = np.gradient(slopes, axis=1)
        curvature = (slopes[1] * bends[0] - slopes[0] * bends[1]) / (np.hypot(*slopes) ** 3 + 1e-300)
        places = {
            "likelihood": int(np.searchsorted(_RATIOS, self.likeliest(True, False).background)),
            "discrepancy": int(np.sum(misfit > self.count)),
            "l_curve": int(curvature.argmax()),
        }
        return {rule: float(ratios[at]) if 2 < at < len(ratios) - 3 else None for rule, at in places.items()}

    def left_out(self, sensors: Array) -> tuple[Array, Array]:
        """For each sensor, predicted from the others: its residuals' squared norm, and their χ².

        The χ² allows for the prediction's own variance. ``sensors`` numbers each reading's.
        """
        modes, totals = self.modes, np.bincount(sensors, self.innovation**2)
        shares, owners = modes.eigenvalues / (1 + modes.eigenvalues), sensors[modes.source.origins]
        fitted = shares * modes.amplitudes(self.records)
        squares, chi_squares = totals.copy(), totals.copy()
        for sensor in np.unique(owners):
            entries = np.flatnonzero(owners == sensor)
            own, vectors = self.records[entries], modes.at(entries)
            residual = own - fitted @ vectors
            _, roots, axes = np.linalg.svd(np.sqrt(shares)[:, None] * vectors, full_matrices=False)
            along, gains = (axes @ residual) ** 2, 1 / np.maximum(1 - roots**2, 1e-14)
            plain = max(totals[sensor] - own @ own, 0.0) + residual @ residual
            squares[sensor], chi_squares[sensor] = plain + along @ (gains**2 - 1), plain + along @ (gains - 1)
        return squares, chi_squares

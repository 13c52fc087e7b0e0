"""What a filter or a cycle of windows returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri

from ...optim.space import Array
from .system import System

_FACTOR = 3.0
_CHANCE = 1e-3  # a χ² warns if it is both so many times too large, and so unlikely


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The state at every level. Blocks have a row for each level, of this rank's entries.

    Attributes:
        means: the analyses. A filter's have seen the readings so far; 4D-VAR's, all up to its window's end.
        forecasts: the same before the readings of that level, or of that window.
        sd: the standard deviation of each entry of ``means``, from the Kalman and ensemble filters.
        covariance: the Kalman filter's at the last level, whole on every rank.
        members: the ensemble at the last level.
        system: the one that the method ran on.
    """

    system: System
    means: Array
    forecasts: Array
    _squares: float
    sd: Array | None
    covariance: Array | None
    members: Array | None
    _failures: tuple[str, ...]

    def state(self, level: int = -1) -> Any:
        """One of the means in the model's own terms, such as a DOLFINx function."""
        return self.system.decode(self.means[level])

    @property
    def converged(self) -> bool:
        """Whether every minimisation did. Where one did not, the run went on from its best iterate."""
        return not self._failures

    @property
    def chi_squared(self) -> float:
        """The innovations' χ² for each reading, or 2J for each. It is near 1 if B, Q and sigma are right."""
        return self._squares / self.system._readings

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt it, such as a solve that did not converge or innovations that are too large."""
        found = list(self._failures[:1])
        if len(self._failures) > 1:
            found[0] += f" {len(self._failures) - 1:,} later ones did not converge either."
        if self._squares > max(_FACTOR * self.system._readings, chdtri(self.system._readings, _CHANCE)):
            found.append(
                f"The readings lie {np.sqrt(self.chi_squared):.2g} times as far from the forecasts as the "
                "stated errors predict, so the estimate may have lost the state. Raise the covariance, the "
                "model error, sigma or the inflation; in 4D-VAR, try a shorter window."
            )
        return found

    def __repr__(self) -> str:
        return (
            f"Estimate(of {self.system}, converged={self.converged}, chi_squared={self.chi_squared:.3g}, "
            f"warnings={self.warnings})"
        )

"""What a filter or a cycle of windows returns.

Besides the states, it checks itself: if the stated errors are right, the innovations' χ² is about one for
each reading. A much larger value is the usual sign that a filter has diverged.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri

from ...optim.space import Array
from ...outputs.criteria import CHANCE, FACTOR
from .system import System


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The result of a filter, of 3D-VAR or of cycled 4D-VAR: the estimated state at every time level.

    The arrays ``means``, ``forecasts`` and ``sd`` have a row for each level, with this rank's entries of the
    state.

    Attributes:
        means: the analyses. A filter's have seen the readings so far; 4D-VAR's, all up to its window's end.
        forecasts: the estimates before the readings of that level, or of that window, were taken in.
        sd: the standard deviation of each entry of ``means``, from the Kalman and ensemble filters.
        covariance: the Kalman filter's covariance at the last level, whole on every rank.
        members: the ensemble at the last level.
        system: the ``System`` that the method ran on.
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
        """Return the analysis at one level in the model's own terms, such as a DOLFINx function.

        Args:
            level: the index of a time level; by default the last.
        """
        return self.system.decode(self.means[level])

    @property
    def converged(self) -> bool:
        """Whether every minimisation converged. Where one did not, the run went on from its best iterate."""
        return not self._failures

    @property
    def chi_squared(self) -> float:
        """The innovations' χ² for each reading, which is near 1 if all stated errors are of the right size.

        An innovation is a reading minus its forecast, and χ² weighs it by its expected covariance. For a
        variational method the value is twice the minimal cost, divided by the number of readings.
        """
        return self._squares / self.system._readings

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the estimate, such as an unconverged solve or innovations that are too large."""
        found = list(self._failures[:1])
        if len(self._failures) > 1:
            found[0] += f" {len(self._failures) - 1:,} later ones did not converge either."
        if self._squares > max(FACTOR * self.system._readings, chdtri(self.system._readings, CHANCE)):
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

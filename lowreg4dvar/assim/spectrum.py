"""Three classical rules for the background's sigma, from the modes that the readings inform.

In units of all other errors, the innovation has the covariance ``I + s F B Fᵀ`` under s times the
background's covariance. In the eigenvectors of that matrix, every s can be tried without a solve.
"""

from dataclasses import dataclass

import numpy as np

from ..optim.space import Array

_MULTIPLES = np.geomspace(1e-10, 1e6, 2001)  # of B; neighbours differ by under 1% in sigma
_LARGEST = 30.0  # beyond this multiple, the modes that were left out as negligible would count


@dataclass(frozen=True)
class Spectrum:
    """The innovation of ``count`` readings, in the modes of the initial state.

    Attributes:
        eigenvalues: each mode's variance under the background, over that of the other errors.
        amplitudes: the innovation in each mode.
        total: the innovation's whole squared norm.
    """

    eigenvalues: Array
    amplitudes: Array
    total: float
    count: int

    def multiples(self) -> dict[str, float | None]:
        """Return the multiple of B by marginal likelihood, the discrepancy principle and the L-curve.

        None means that the rule has no answer among the multiples that are tried.
        """
        multiples = _MULTIPLES[_MULTIPLES <= _LARGEST]
        squares = self.amplitudes**2
        rest = max(self.total - float(squares.sum()), 1e-15 * self.total, 1e-300)
        signals = np.outer(multiples, self.eigenvalues)
        deviance = np.sum(squares / (1 + signals) + np.log1p(signals), axis=1)
        misfit = np.sum(squares / (1 + signals) ** 2, axis=1) + rest
        norm = multiples * np.sum(squares * signals / (1 + signals) ** 2, axis=1) + 1e-300
        slopes = np.gradient(np.log([misfit, norm]), axis=1)
        second = np.gradient(slopes, axis=1)
        curvature = (slopes[1] * second[0] - slopes[0] * second[1]) / (np.hypot(*slopes) ** 3 + 1e-300)
        places = {
            "likelihood": int(deviance.argmin()),
            "discrepancy": int(np.sum(misfit > self.count)),
            "l_curve": int(curvature.argmax()),
        }
        return {
            rule: float(multiples[at]) if 2 < at < len(multiples) - 3 else None for rule, at in places.items()
        }

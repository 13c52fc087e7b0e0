"""Whether the stated errors agree with what the analysis found (Desroziers and Ivanov 2001).

If the priors and the readings' sigmas are right, twice the prior's term of J is near the degrees of freedom
for signal, and twice the misfit is near the number of readings less those. Either is tested as a χ² variable.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ..optim.space import Array
from ..outputs.criteria import CHANCE, FACTOR


@dataclass(frozen=True)
class Consistency:
    """Twice each term of J, beside its expected value if B and the sigmas are right.

    Attributes:
        informed: the degrees of freedom for signal, which ``background`` should match.
        background: ``‖u − u_b‖²_{B⁻¹}``; None where the weights or an active ball void the comparison.
        misfit: ``Σ (residual / σ)²``, which should match ``readings − informed``.
    """

    readings: int
    informed: float
    background: float | None
    misfit: float

    @classmethod
    def of(cls, normalised: Array, background: float | None, informed: float) -> "Consistency":
        """Return the check for these residuals in sigmas, and for this value of the prior's term of J."""
        doubled = None if background is None else 2 * background
        return cls(len(normalised), informed, doubled, float(normalised @ normalised))

    def warnings(self, several: bool = False) -> list[str]:
        """Return the disagreements in words. With ``several`` unknowns, it cannot tell whose prior is off."""
        found = []
        if self.background is not None and (ratio := disagreement(self.background, self.informed)):
            verdict = "large, and the analysis may be fitting noise" if ratio < 1 else "small for these data"
            found.append(
                f"The priors look too {verdict}: the unknowns moved {np.sqrt(ratio):.2g} times as far from "
                "their means as the priors predict. Try 'auto' for their sigmas and the model error's rate."
                if several
                else f"The background's sigma looks too {verdict}: the analysis moved {np.sqrt(ratio):.2g} "
                "times as far from the background as that sigma predicts. Try sigma times that factor."
            )
        if ratio := disagreement(self.misfit, self.readings - self.informed):
            cause = "too large" if ratio < 1 else "too small, or the model, background or bound does not fit"
            found.append(
                f"The residuals are {np.sqrt(ratio):.2g} times as large as the readings' sigma predicts: "
                f"that sigma is {cause}."
            )
        return found


def disagreement(value: float, freedom: float, among: int = 1) -> float | None:
    """Return ``value / freedom``, if that is far from 1 and unlikely for any of so many χ² variables."""
    if freedom < 1:
        return None
    low = min(freedom / FACTOR, chdtri(freedom, 1 - CHANCE / among))
    high = max(freedom * FACTOR, chdtri(freedom, CHANCE / among))
    return None if low <= value <= high else value / freedom

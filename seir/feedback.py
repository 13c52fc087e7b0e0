"""How a wave slows itself beyond what the model's own depletion explains.

Reported cases are a fraction of the infections, and people take care when cases are many. So a forecast
multiplies the transmission by ``exp(−κ c / N)``, where c is the number of cases since it began.
The strength κ has a Gaussian prior, calibrated on COVID-19, which the series' own last weeks correct.
"""

import numpy as np

from lowreg4dvar.optim.space import Array

from .reports import WEEK

_STRENGTH = 25.0, 12.0  # the mean and the standard deviation of κ, the model's own depletion included
_WEEKS = 4  # that inform it
_WAVE = 12 * WEEK  # days whose cases, times κ, must not exceed the population


def feedback(
    transmission: Array,
    cases: Array,
    *,
    roughness: float,
    ascertainment: float,
    noise: Array,
) -> Array:
    """Return each member's κ.

    Args:
        transmission: as fitted, by day.
        cases: the fitted reports by day, as shares of the population.
        roughness: the standard deviation of a day's change in the transmission's logarithm.
        ascertainment: the share of cases that the model takes as reported.
        noise: a standard normal number for each member.
    """
    falls = -np.diff(np.log(transmission[::-WEEK][: _WEEKS + 1]))
    weekly = np.diff(np.cumsum(cases)[::-WEEK][: _WEEKS + 1])
    mean, sd = _STRENGTH
    variance = WEEK * roughness**2
    precision = sd**-2 + weekly @ weekly / variance
    centre = (max(mean - 1 / ascertainment, 0) / sd**2 + weekly @ falls / variance) / precision
    return np.clip(centre + noise / np.sqrt(precision), 0, 1 / max(cases[-_WAVE:].sum(), 1e-12))

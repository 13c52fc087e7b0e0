"""Parameters to estimate, and what is known of them before the readings.

The solver works in *standard coordinates*, in which each normal or log-normal prior is the standard normal.
That puts parameters of any unit on one scale, and keeps a log-normal one from changing its sign.
"""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..inputs.errors import InputError, choose, require_above, respelt
from ..optim import Box
from ..optim.space import Array
from ..outputs.criteria import BAND, CHANCE


@dataclass(frozen=True)
class Unknown:
    """A parameter that is estimated with the initial state. Give one of ``sigma`` and ``factor``.

    It is one number, unless a ``covariance`` makes it a field, a ``correlation_time`` a history, or both a
    field that changes in time. Then its mean may be any coefficient, and its hyperparameters may be
    ``"auto"``.

    Attributes:
        mean: the first guess, and the centre of the prior.
        sigma: the standard deviation of a normal prior.
        factor: of a log-normal prior, which keeps the sign: one standard deviation is so many times more
            or less.
        lower: a bound at or above which the estimate stays.
        upper: a bound at or below which it stays.
        covariance: in space, ``"l2"`` or ``"matern"`` as for a background; or a ``Covariance`` of your own.
        length: the correlation length of a Matérn field. Giving it implies ``covariance="matern"``.
        correlation_time: two values are correlated by ``exp(−|Δt| / correlation_time)``.
    """

    mean: Any
    sigma: Any = None
    factor: Any = None
    lower: float = -math.inf
    upper: float = math.inf
    _: KW_ONLY
    covariance: Any = None
    length: Any = None
    correlation_time: Any = None

    @property
    def is_field(self) -> bool:
        """Whether the parameter varies in space, as it does with a ``covariance`` or a ``length``."""
        return self.covariance is not None or self.length is not None

    @property
    def varies(self) -> bool:
        """Whether the parameter is a field or a history, and not a single number."""
        return self.is_field or self.correlation_time is not None

    def __post_init__(self) -> None:
        if (self.sigma is None) == (self.factor is None):
            raise InputError("give either sigma, or factor for a parameter that cannot change its sign.")
        for name, least in (("sigma", 0), ("factor", 1), ("correlation_time", 0)):
            value = respelt(getattr(self, name), ["auto"])
            if isinstance(value, str) and value == "auto":
                if not self.varies:
                    raise InputError(
                        f"one number cannot tell its own {name}, so 'auto' will not do. Give one."
                    )
                object.__setattr__(self, name, value)
            elif value is not None:
                require_above(name, value, least)
        if isinstance(self.covariance, str):
            object.__setattr__(self, "covariance", choose("covariance", self.covariance, ["l2", "matern"]))
        if self.covariance is not None and (self.covariance == "matern") == (self.length is None):
            raise InputError("give length with covariance = 'matern', and only with that.")
        self._check_limits()
        if not self.varies:
            self._check_mean()

    def _check_limits(self) -> None:
        if not (isinstance(self.lower, Real) and isinstance(self.upper, Real)):
            raise InputError("lower and upper must be numbers. Leave out a side that has no limit.")
        if self.lower == self.upper:
            raise InputError("lower equals upper, which leaves nothing to estimate. Give the number itself.")

    def _check_mean(self) -> None:
        if not (isinstance(self.mean, Real) and math.isfinite(self.mean)):
            raise InputError(f"mean must be a finite number, not {self.mean!r}.")
        if self.factor and not self.mean:
            raise InputError("a factor cannot move a mean of 0. Give sigma, or another mean.")
        if not self.lower <= float(self.mean) <= self.upper:
            raise InputError(f"the mean {self.mean:g} must lie between lower and upper. Change one.")


def _value(prior: Unknown, standard: float) -> float:
    if prior.sigma is not None:
        return prior.mean + prior.sigma * standard
    return float(prior.mean * np.power(prior.factor or 1.0, standard))


def _slope(prior: Unknown, standard: float) -> float:
    return prior.sigma or _value(prior, standard) * math.log(prior.factor or 1.0)


def _standard(prior: Unknown, value: float) -> float:
    if prior.sigma is not None:
        return (value - prior.mean) / prior.sigma
    return math.log(value / prior.mean, prior.factor or 1.0) if value / prior.mean > 0 else -math.inf


class Unknowns:
    """Several parameters that are numbers, with the maps to and from their standard coordinates."""

    def __init__(self, named: Mapping[str, Unknown]) -> None:
        self.names = list(named)
        self._each = list(named.values())
        self._limits = np.array([(each.lower, each.upper) for each in self._each]).reshape(-1, 2).T
        ends = np.sort(list(map(self.standard, self._limits)), axis=0)
        self.box = Box(*ends) if np.isfinite(ends).any() else None

    def __len__(self) -> int:
        return len(self.names)

    def values(self, standard: Array) -> Array:
        """Return the parameters' values at these standard coordinates, within their limits."""
        return np.clip(list(map(_value, self._each, standard)), *self._limits)

    def standard(self, values: Array) -> Array:
        """Return the standard coordinates of these values."""
        return np.array(list(map(_standard, self._each, values)))

    def slopes(self, standard: Array) -> Array:
        """Return the derivative of each value in its standard coordinate."""
        return np.array(list(map(_slope, self._each, standard)))

    def table(self, standard: Array, covariance: Array) -> pd.DataFrame:
        """Return the table of estimates, from the posterior's mean and covariance in standard coordinates.

        Its column ``informed`` is the share of the prior's variance that the readings have removed.
        """
        sd = np.sqrt(covariance.diagonal())
        lower, upper = np.sort([self.values(standard + side * BAND * sd) for side in (-1, 1)], axis=0)
        columns = {
            "prior": [float(each.mean) for each in self._each],
            "estimate": self.values(standard),
            "sd": np.abs(self.slopes(standard)) * sd,
            "lower": lower,
            "upper": upper,
            "informed": 1 - sd**2,
        }
        return pd.DataFrame(columns, pd.Index(self.names, name="parameter"))

    def warnings(self, standard: Array) -> list[str]:
        """Return a warning for each estimate that is at a limit, or implausibly far from its prior's mean."""
        far = -ndtri(CHANCE / 2 / max(len(self), 1))
        values = self.values(standard)
        active = np.zeros(len(self), dtype=bool)
        if self.box:
            active = (standard <= self.box.lower) != (standard >= self.box.upper)
        return [
            f"The parameter '{name}' ended at its limit, {value:g}, so its band is rough."
            if at_limit
            else f"The parameter '{name}' ended {abs(place):.2g} of its prior's standard deviations from its "
            "mean. Widen that prior, or look for an error of the model that it makes up for."
            for name, place, value, at_limit in zip(self.names, standard, values, active, strict=True)
            if at_limit or abs(place) > far
        ]

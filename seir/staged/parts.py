"""The parts from which a staged model is declared.

Each number in them may be a ``Prior`` in place of a value, which makes it an unknown of the fit.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from lowreg4dvar.inputs.errors import InputError, require_above, require_choice
from lowreg4dvar.optim.space import Array

from ..model import Model, Parameter


@dataclass(frozen=True)
class Prior:
    """The prior of an unknown in a staged model: a Gaussian that is cut off at its bounds (7.4).

    Attributes:
        mean: of the Gaussian.
        sd: its standard deviation.
        lower: the least value, which is at least 0.
        upper: the greatest value.
    """

    mean: float
    sd: float
    lower: float = 0.0
    upper: float = math.inf

    def __post_init__(self) -> None:
        require_above("a prior's sd", self.sd)
        numbers = all(isinstance(value, Real) for value in (self.mean, self.lower, self.upper))
        if not (numbers and 0 <= self.lower <= self.mean <= self.upper and self.lower < self.upper):
            raise InputError(f"{self} needs 0 ≤ lower ≤ mean ≤ upper. For a known value, give a number.")
        require_above("a prior's mean", self.mean, -1)


type Quantity = Prior | Parameter | float


@dataclass(frozen=True)
class Jump:
    """A move of people at the start of a stage, such as into confinement.

    Attributes:
        source: the compartment that they leave.
        target: the compartment that they enter.
        fraction: the share ρ of the source that moves, as a number or a ``Prior``.
    """

    source: str
    target: str
    fraction: Quantity


@dataclass(frozen=True)
class Stage:
    """A period of a staged model, with coefficients of its own (7.17).

    Attributes:
        end: its last day, as a number or a date.
        parameters: a prior or a known value, by name. The others are as the model declares them.
        jumps: made in this order, before its first day.
    """

    end: int | str | date
    parameters: Mapping[str, Quantity] = field(default_factory=dict)
    jumps: Sequence[Jump] = ()


@dataclass(frozen=True)
class Migration:
    """People who enter or leave (7.20).

    Attributes:
        people: r(t), a number a day, or one for each day from the first.
        shares: θ or η by compartment, adding up to 1. Given names alone, they follow the compartments' sizes.
        scale: μ, which multiplies ``people`` and may be unknown.
    """

    people: ArrayLike
    shares: Mapping[str, float] | Sequence[str]
    scale: Quantity = 1.0

    def daily(self, model: Model, days: int) -> Array:
        """Return the people of each of so many days, after checking the shares against the model."""
        for name in self.shares:
            require_choice("the compartment", name, model.compartments)
        shares = list(self.shares.values()) if isinstance(self.shares, Mapping) else [1.0]
        if not (self.shares and min(shares) >= 0 and math.isclose(sum(shares), 1)):
            raise InputError(f"the shares {self.shares} must add up to 1, and none be negative.")
        people = np.asarray(self.people, dtype=float)
        if people.shape not in ((), (days,)) or not np.all((people >= 0) & np.isfinite(people)):
            raise InputError(f"people must be one number or {days}, one for each day, and none negative.")
        return np.broadcast_to(people, days)


def settled(name: str, given: Quantity, most: float = math.inf) -> Prior | float:
    """Return a quantity as a prior or a known number, or refuse one that is not from 0 to ``most``."""
    if isinstance(given, Parameter):
        given = Prior(given.background, given.error, given.lower, given.upper) if given.free else given.lower
    value = given.mean if isinstance(given, Prior) else given
    if not (isinstance(value, Real) and 0 <= value <= most and math.isfinite(value)):
        span = "of at least 0" if math.isinf(most) else f"from 0 to {most:g}"
        raise InputError(f"{name} must be a number {span}, or a Prior about one, not {given!r}.")
    if isinstance(given, Prior):
        return Prior(*map(float, (given.mean, given.sd, given.lower, min(given.upper, most))))
    return float(value)

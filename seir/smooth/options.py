"""What a user may say of a smooth fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from lowreg4dvar.inputs.errors import InputError, require_above, require_choice
from lowreg4dvar.optim.space import Array

from ..model import Model
from ..reporting.delays import delay_shares


@dataclass(frozen=True)
class Smooth:
    """The options of the smooth method, for ``fit(..., method=Smooth(...))``.

    ``method="smooth"`` takes their defaults.

    Attributes:
        delay: from the observed event to its report: the mean of a gamma distribution in days, or the
            shares that are reported after 0, 1, 2, … days.
        delay_sd: of that gamma distribution; by default half its mean.
        ascertainment: the share of the observed events that is ever reported.
        weekday: whether each day of the week has its own factor.
        swings: allow for a time-varying reporting rate, which may be high or low for a week or so, by as much
            as the data suggest.
        varying: the parameters that change in time; by default those with a drift, or else ``transmission``.
        roughness: s, by which their logarithms wander ``s √t`` in t days; by default from the data.
        spacing: the days between their knots.
    """

    delay: float | Sequence[float] = 0.0
    delay_sd: float | None = None
    ascertainment: float = 1.0
    weekday: bool = True
    swings: bool = True
    varying: str | Sequence[str] | None = None
    roughness: float | None = None
    spacing: int = 3

    def __post_init__(self) -> None:
        if not 0 < self.ascertainment <= 1:
            raise InputError(f"ascertainment is a share above 0 and at most 1, not {self.ascertainment!r}.")
        if self.roughness is not None:
            require_above("roughness", self.roughness)
        _ = self.shares

    @cached_property
    def shares(self) -> Array:
        """The shares of the events that are reported after 0, 1, 2, … days."""
        return delay_shares(self.delay, self.delay_sd)

    def varying_in(self, model: Model) -> list[str]:
        """Return the names of this model's parameters that will change in time."""
        drifting = [
            name for name, parameter in model.parameters.items() if parameter.drift and parameter.free
        ]
        return free_names(model, self.varying or drifting or "transmission")


def free_names(model: Model, varying: str | Sequence[str]) -> list[str]:
    """Return the names of the parameters that are to vary, or refuse one that the model holds fixed."""
    names = [varying] if isinstance(varying, str) else list(dict.fromkeys(varying))
    if not names:
        raise InputError("no parameter is to vary. Name one.")
    for name in names:
        require_choice("the parameter that varies", name, model.parameters)
        if not model.parameters[name].free:
            raise InputError(f"'{name}' is fixed, so it cannot vary. Give it a lower and an upper bound.")
    return names

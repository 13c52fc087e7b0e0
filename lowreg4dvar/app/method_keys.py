"""The keys of ``[method]``, and those of other sections that a method rules out.

The section takes different keys for each ``name``. A key that the chosen method would ignore is refused, so
that no user believes it to have had an effect.
"""

from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, field_validator, model_serializer, model_validator

from ..inputs.errors import listing, respelt
from ..inputs.settings import Section

if TYPE_CHECKING:
    from .case import Case

_ENSEMBLE = ["members", "update", "inflation", "localisation", "rotate", "seed"]


class _Named(Section):
    """A choice by ``name``, which takes and shows only its own keys."""

    OWN: ClassVar[dict[str, list[str]]]

    name: str
    members: int | None = Field(None, ge=2)
    update: Literal["square-root", "stochastic"] = "square-root"
    inflation: float = Field(1.0, ge=1)
    localisation: PositiveFloat | None = None
    rotate: bool = False
    seed: int = Field(0, ge=0)

    @field_validator("name")
    @classmethod
    def _own_spelling(cls, name: str) -> str:
        return respelt(name, cls.OWN)

    @model_validator(mode="after")
    def _own_keys(self) -> Self:
        if self.name not in self.OWN:
            raise ValueError(f"name cannot be {self.name!r}. The choices are: {listing(self.OWN)}.")
        own = self.OWN[self.name]
        for key in sorted(self.model_fields_set - {"name", *own}):
            raise ValueError(f"{self.name} takes no '{key}'. Remove it; its keys are {listing(own)}.")
        if "members" in own and self.members is None:
            raise ValueError(f"{self.name} needs 'members'. Add it, such as members = 30.")
        return self

    @model_serializer(mode="wrap")
    def _only_own(self, dump: Any) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if key in ("name", *self.OWN[self.name])}


class LearnedSection(_Named):
    """``method.covariance``: how the background's covariance is learned in a first pass."""

    OWN = {  # noqa: RUF012
        "ensemble": ["share", *_ENSEMBLE],
        "forecast_differences": ["share", "short", "long"],
    }

    share: float = Field(0.2, gt=0, lt=1)
    short: int = Field(1, ge=0)
    long: PositiveInt = 2

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.long <= self.short:
            raise ValueError(f"long ({self.long}) must be more than short ({self.short}). Raise it.")
        return self


class MethodSection(_Named):
    """``[method]``: a filter, 3D-VAR or cycled 4D-VAR, in place of one solve over the whole window."""

    OWN = {  # noqa: RUF012
        "kalman_filter": ["inflation", "between_steps"],
        "ensemble_filter": [*_ENSEMBLE, "between_steps"],
        "three_d_var": ["covariance", "between_steps"],
        "four_d_var": ["window", "form", "covariance", "between_steps"],
    }

    window: PositiveInt | None = None
    form: Literal["strong", "forcing", "state"] | None = None
    covariance: LearnedSection | None = None
    between_steps: Literal["refuse", "nearest"] = "refuse"


def check_method(case: "Case") -> None:
    """Refuse each key that would have no effect. ``ErrorModel.for_windows`` has a filter's limits."""
    method = case.method
    if method is None:
        return
    if case.background is None:
        raise ValueError(
            "a [method] needs a [background]. Add one, or paste what a run without the method chooses."
        )
    name = method.name
    error = case.model_error
    if name != "four_d_var" and case.output.forecast is not None:
        raise ValueError(f"{name} cannot honour output.forecast. Remove it and lengthen the window.")
    if case.solver.first_guess is not None:
        raise ValueError(
            f"{name} starts from its forecasts, and cannot honour solver.first_guess. Remove it."
        )
    if name == "three_d_var" and case.output.uncertainty:
        raise ValueError(
            f"{name} gives no standard deviations. Remove output.uncertainty, or choose another."
        )
    if not name.endswith("_var") and case.solver.model_fields_set:
        raise ValueError(f"{name} minimises nothing, so it cannot honour [solver]. Remove that.")
    learned = method.covariance
    if learned and learned.name == "forecast_differences" and learned.long >= case.time.steps:
        raise ValueError(f"method.covariance.long is {learned.long}. It must be less than time.steps.")
    if method.form in ("forcing", "state") and not error:
        raise ValueError(f"method.form = '{method.form}' needs a [model_error]. Add one.")
    sampled = learned and learned.name == "ensemble"
    if error and not sampled and (name == "three_d_var" or method.form == "strong"):
        what = "method.form = 'strong'" if method.form else name
        raise ValueError(
            f"{what} cannot honour [model_error]. Remove that, or choose weak 4D-VAR or a filter."
        )

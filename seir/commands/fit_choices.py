"""From the flags of ``fit`` and ``forecast`` to a model, a method, a delay and a hub's conventions.

Flags that contradict each other are refused here, before any table is read.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from lowreg4dvar.inputs.errors import InputError, located, suggestion
from lowreg4dvar.inputs.text import folded

from ..checks import Day
from ..library import generation_model
from ..model import Model
from ..reporting.completeness import Completeness
from .options import chosen_model

Method = Literal["weekly", "smooth"]


def declared_model(
    name: str,
    periods: dict[str, float],
    generation: tuple[float | None, float | None],
    immunity: float | None,
) -> Model:
    """Return the model of this name with these periods, or the one with a generation time's mean and sd."""
    mean, sd = generation
    if mean is None and sd is None:
        model = chosen_model(name).having(observed=None, **periods)
    elif mean is None or sd is None:
        raise InputError(
            "A generation time needs both --generation-time and --generation-sd. Give the other."
        )
    elif periods or name.lower() != "seir":
        raise InputError("--generation-time sets the model. Leave out --latent, --infectious and --model.")
    else:
        model = generation_model(mean, sd)
    with located("--immunity"):
        return model if immunity is None else model.waning(immunity)


def chosen_method(
    given: Method | None, cycle: str | None, smooth: Iterable[str], *, prefer_smooth: bool
) -> Method:
    """Return the method to fit by. A flag that belongs to one chooses it, unless the other is named."""
    flags = [name.replace("_", "-").replace("varying", "vary") for name in smooth]
    method = given or ("weekly" if cycle else "smooth" if flags or prefer_smooth else "weekly")
    if method == "smooth" and cycle:
        raise InputError("--cycle belongs to --method weekly. Leave one of them out.")
    if method == "weekly" and flags:
        raise InputError(
            f"--{flags[0]} belongs to --method smooth. Use that, without --cycle, or leave it out."
        )
    return method


def given_completeness(delay: str | None, sd: float | None, reading: dict[str, Any]) -> Completeness | None:
    """Return what ``--report-delay`` says. It takes ``--as-of`` out of the options for reading."""
    if delay is None:
        if sd is not None:
            raise InputError("--report-delay-sd needs --report-delay. Give that, or leave it out.")
        return None
    if "report_date_column" in reading:
        raise InputError("--report-date-column shows the delays. Leave out --report-delay, or that column.")
    try:
        numbers = [float(word) for word in delay.split(",")]
    except ValueError:
        raise InputError(
            f"--report-delay: {delay!r} is neither days, as in 4.5, nor shares, as in 0.5,0.3,0.2."
        ) from None
    if "end" in reading and "as_of" not in reading:
        raise InputError(
            "With --end, --report-delay needs the day on which the counts were known. Give --as-of."
        )
    with located("--report-delay"):
        return Completeness.from_delay(
            numbers if len(numbers) > 1 else numbers[0], sd, as_of=reading.pop("as_of", None)
        )


@dataclass(frozen=True)
class Hub:
    """What a forecast hub asks for: each region's location code, and the other arguments of ``quantiles``."""

    locations: dict[str, str]
    options: dict[str, Any]

    @classmethod
    def of(
        cls,
        regions: list[str],
        codes: list[str],
        target: str | None,
        week_ends: str | None,
        reference_date: Day | None,
    ) -> "Hub":
        """``codes`` are ``REGION=CODE``, or the one region's code alone."""
        spellings = {folded(region): region for region in regions}
        locations = {}
        for word in codes:
            region, named, code = word.rpartition("=")
            if not named and (len(regions) > 1 or len(codes) > 1):
                raise InputError(
                    f"--location {word}: say whose code it is, as in --location '{regions[0]}={word}'."
                )
            if named and folded(region) not in spellings:
                raise InputError(f"--location: no region is called {region!r}. {suggestion(region, regions)}")
            locations[spellings[folded(region)] if named else regions[0]] = code
        if lacking := [region for region in regions if codes and region not in locations]:
            raise InputError(f"--location: {lacking[0]} has no code. Add --location '{lacking[0]}=CODE'.")
        options = {"target": target, "week_ends": week_ends, "reference_date": reference_date}
        return cls(locations, {name: value for name, value in options.items() if value is not None})

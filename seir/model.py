"""A compartmental model, declared once as compartments and flows. All else follows from that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Self

from lowreg4dvar.inputs.errors import InputError, located, require_above, require_choice
from lowreg4dvar.inputs.formula import Formula
from lowreg4dvar.inputs.settings import Section, read_settings
from lowreg4dvar.optim.space import Array

_T_QUANTILE = 1.968  # of the published 95% intervals, from 300 samples (5.25)


@dataclass(frozen=True)
class Parameter:
    """A positive coefficient between two bounds. Equal bounds hold it fixed.

    ``Parameter(0, 0)`` is a rate that is off until values are given for it, such as a vaccination's.

    Attributes:
        value: its background; by default the middle of the bounds.
        sd: the background's error; by default the bounds are read as a 95% interval (5.25).
        drift: the standard deviation of its logarithm's change in a week.
    """

    lower: float
    upper: float
    value: float | None = None
    sd: float | None = None
    drift: float = 0.0

    def __post_init__(self) -> None:
        if (self.lower, self.upper) != (0, 0):
            require_above("lower", self.lower)
        if not (self.lower <= self.background <= self.upper < float("inf") and self.drift >= 0):
            raise InputError("a parameter needs lower ≤ value ≤ upper, and a drift of at least 0.")
        if self.sd is not None:
            require_above("sd", self.sd)

    @property
    def background(self) -> float:
        """``value``, or its default."""
        return (self.lower + self.upper) / 2 if self.value is None else self.value

    @property
    def error(self) -> float:
        """``sd``, or its default."""
        return self.sd or (self.upper - self.lower) / (2 * _T_QUANTILE)

    @property
    def free(self) -> bool:
        """Whether a fit may change it."""
        return self.lower < self.upper


@dataclass(frozen=True)
class Flow:
    """People per day from one compartment to another: a formula in compartments, parameters and N."""

    source: str
    target: str
    rate: str

    @property
    def name(self) -> str:
        return f"{self.source}->{self.target}"


@dataclass(frozen=True, init=False)
class Model:
    """Compartments, and the flows between them.

    Args:
        compartments: the first is the susceptible one, which holds everyone who is in no other.
        infected: the compartments that carry the infection. Flows into them from the rest are new infections.
        flows: ``{"S->E": "transmission * S * I / N", ...}``.
        parameters: by name; a number is a fixed one.
        observed: what is reported: a flow, summed over each report's days, or a compartment.
    """

    compartments: tuple[str, ...]
    infected: tuple[str, ...]
    flows: tuple[Flow, ...]
    observed: str
    _parameters: tuple[tuple[str, Parameter], ...]

    def __init__(
        self,
        compartments: Sequence[str],
        infected: Sequence[str],
        flows: Mapping[str, str],
        parameters: Mapping[str, Parameter | float],
        observed: str,
    ) -> None:
        names = [*compartments, *parameters, "N"]
        for name in names:
            if not name.isidentifier() or names.count(name) > 1:
                raise InputError(f"the name {name!r} is used twice, or is not a word. Rename it.")
        for name in infected:
            require_choice("an infected compartment", name, compartments[1:])
        parsed = []
        for arrow, rate in flows.items():
            source, _, target = (part.strip() for part in arrow.partition("->"))
            with located(f"flow '{arrow}'"):
                require_choice("its source", source, compartments)
                require_choice("its target", target, compartments)
                Formula(rate, names)
            parsed.append(Flow(source, target, rate))
        if not any(flow.target in infected and flow.source not in infected for flow in parsed):
            raise InputError("no flow leads into the infected compartments from the others. Add one.")
        observed = observed.replace(" ", "")
        require_choice("observed", observed, [*(flow.name for flow in parsed), *compartments])
        pairs = tuple((name, _as_parameter(name, given)) for name, given in parameters.items())
        fields = tuple(compartments), tuple(infected), tuple(parsed), observed, pairs
        for name, value in zip(self.__dataclass_fields__, fields, strict=True):
            object.__setattr__(self, name, value)

    @property
    def parameters(self) -> dict[str, Parameter]:
        """By name, fixed ones included."""
        return dict(self._parameters)

    @property
    def observes_flow(self) -> bool:
        """False if a compartment is observed."""
        return self.observed not in self.compartments

    @property
    def counts_each_once(self) -> bool:
        """Whether a flow is observed and nobody turns susceptible again, so that cases cannot exceed N."""
        return self.observes_flow and all(flow.target != self.compartments[0] for flow in self.flows)

    def waning(self, days: float, compartment: str = "R") -> Self:
        """Return the model in which the recovered turn susceptible again, after so many days on average."""
        require_above("the days of immunity", days)
        immune = [name for name in self.compartments[1:] if name not in self.infected]
        require_choice("the compartment whose immunity wanes", compartment, immune)
        flows = {flow.name: flow.rate for flow in self.flows}
        arrow = f"{compartment}->{self.compartments[0]}"
        if arrow in flows or "immunity" in self.parameters:
            raise InputError(f"the model has its own waning, '{arrow}' or 'immunity'. Change it there.")
        flows[arrow] = f"{compartment} / immunity"
        parameters = self.parameters | {"immunity": days}
        return type(self)(self.compartments, self.infected, flows, parameters, self.observed)

    def having(self, *, observed: str | None = None, **parameters: Parameter | float) -> Self:
        """The same model with other parameters or another observation: ``SEIR.having(latent=3)``."""
        for name in parameters:
            require_choice("the parameter", name, self.parameters)
        flows = {flow.name: flow.rate for flow in self.flows}
        return type(self)(
            self.compartments, self.infected, flows, self.parameters | parameters, observed or self.observed
        )

    def spanning(self, values: Mapping[str, Array]) -> Self:
        """The same model, with the bounds of some parameters at the extremes of the values given for them."""
        ranges = {}
        for name, given in values.items():
            require_choice("the parameter", name, self.parameters)
            least = float(given.min())
            most = float(given.max())
            if least == 0 and self.parameters[name].upper == 0:
                least = float(given[given > 0].min(initial=most))
            else:
                require_above(name, least)
            ranges[name] = Parameter(least, most)
        return self.having(observed=None, **ranges)

    @classmethod
    def from_toml(cls, path: str | PathLike[str]) -> Self:
        """The keys are the arguments of ``Model``; a parameter is a table of those of ``Parameter``."""
        file = read_settings(Path(path), _ModelFile, [])
        with located(path):
            parameters = {}
            for name, given in file.parameters.items():
                with located(f"parameters.{name}"):
                    parameters[name] = Parameter(**dict(given))
            return cls(file.compartments, file.infected, file.flows, parameters | file.fixed, file.observed)


def _as_parameter(name: str, given: Parameter | float) -> Parameter:
    if isinstance(given, Parameter):
        return given
    require_above(name, given)
    return Parameter(float(given), float(given))


class _ParameterTable(Section):
    lower: float
    upper: float
    value: float | None = None
    sd: float | None = None
    drift: float = 0.0


class _ModelFile(Section):
    compartments: list[str]
    infected: list[str]
    observed: str
    flows: dict[str, str]
    parameters: dict[str, _ParameterTable]
    fixed: dict[str, float] = {}  # noqa: RUF012 (pydantic copies it)

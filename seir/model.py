"""A compartmental model, declared once as compartments and flows. All else follows from that.

From the declaration, ``dynamics.py`` derives the time steps, their derivatives, the stochastic form and the
reproduction number. So every method works on any model.
"""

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
    """A model's positive coefficient, with its bounds and its prior. Equal bounds hold it fixed.

    ``Parameter(0, 0)`` is a rate that is off until values are given for it, such as a vaccination's.

    Attributes:
        lower: the least value that a fit may give it.
        upper: the greatest.
        value: its background, or prior mean; by default the middle of the bounds.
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
        """The prior's mean: ``value`` if that is given, and else the middle of the bounds."""
        return (self.lower + self.upper) / 2 if self.value is None else self.value

    @property
    def error(self) -> float:
        """The prior's standard deviation: ``sd`` if that is given, and else about a quarter of the range."""
        return self.sd or (self.upper - self.lower) / (2 * _T_QUANTILE)

    @property
    def free(self) -> bool:
        """Whether a fit may change the parameter, which it may unless its bounds are equal."""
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
    """A compartmental model of an epidemic: its compartments, and the flows of people between them.

    Args:
        compartments: the first is the susceptible one, which holds everyone who is in no other.
        infected: the compartments that carry the infection. Flows into them from the rest are new infections.
        flows: the people a day from one compartment to another, each as a formula in the compartments, the
            parameters and the population N.
        parameters: by name; a number is a fixed one.
        observed: what is reported: a flow, summed over each report's days, or a compartment.

    Examples:
        >>> model = Model(
        ...     compartments=["S", "I", "R"],
        ...     infected=["I"],
        ...     flows={"S->I": "transmission * S * I / N", "I->R": "I / infectious"},
        ...     parameters={"transmission": Parameter(0.05, 2), "infectious": 4},
        ...     observed="S->I",
        ... )
        >>> model.parameters["transmission"].free
        True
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
        """The model's parameters by name, fixed ones included."""
        return dict(self._parameters)

    @property
    def observes_flow(self) -> bool:
        """Whether the reports count a flow, such as new cases, and not the people in a compartment."""
        return self.observed not in self.compartments

    @property
    def counts_each_once(self) -> bool:
        """Whether the reports count each person at most once, so that they cannot exceed the population.

        That is so if a flow is observed, and nobody turns susceptible again.
        """
        return self.observes_flow and all(flow.target != self.compartments[0] for flow in self.flows)

    def waning(self, days: float, compartment: str = "R") -> Self:
        """Return the model in which the recovered turn susceptible again, after so many days on average.

        Args:
            days: the mean duration of immunity. It becomes the fixed parameter ``immunity``.
            compartment: the one whose people lose their immunity.
        """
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
        """Return a copy of the model with other parameters, as in ``SEIR.having(latent=3)``.

        Args:
            observed: another flow or compartment for the reports to count.
            parameters: by name, a ``Parameter``, or a number to fix it at.
        """
        for name in parameters:
            require_choice("the parameter", name, self.parameters)
        flows = {flow.name: flow.rate for flow in self.flows}
        return type(self)(
            self.compartments, self.infected, flows, self.parameters | parameters, observed or self.observed
        )

    def spanning(self, values: Mapping[str, Array]) -> Self:
        """Return a copy in which some parameters' bounds are the extremes of the values given for them.

        The bounds decide how many steps a day the scheme takes, so a run with given values needs this.

        Args:
            values: by a parameter's name, the values that it will take.
        """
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
        """Read a model from a TOML file.

        Its keys are ``compartments``, ``infected``, ``observed`` and the table ``flows``, as for ``Model``.
        Each entry of ``parameters`` is a table of the arguments of ``Parameter``, and ``fixed`` has numbers.
        """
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

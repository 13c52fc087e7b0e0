"""A declared model run through stages, as a function of its unknowns.

The whole run is one CasADi expression in the unknowns, so its first and second derivatives are exact. At the
start of a stage the coefficients change, and people may jump between compartments.
"""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import Any

import casadi
import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError, located, require_above, require_choice
from lowreg4dvar.optim.space import Array

from ..checks import as_day, require_count
from ..dynamics import dynamics, rows
from ..model import Model
from .parts import Migration, Prior, Quantity, Stage, settled
from .stepping import ROUNDING, StagedStepper

type Values = Mapping[str, float] | pd.Series


class StagedModel:
    """Any model, with coefficients that change from stage to stage. Day 1 runs from time 0 to time 1.

    Whatever is given as a ``Prior`` is unknown, and is named like ``transmission[2]``, ``S1->S2[2]``,
    ``initial E``, ``lead`` or ``arrivals``.

    Args:
        model: the compartments and the flows, such as ``SEIJR``.
        population: the number of people.
        stages: in order of time.
        initial: people by compartment at the start; those not named are empty.
        rest: the compartment that holds everyone else at the start; by default the first.
        lead: t_in, the days from the start to time 0, which pass under the first stage's coefficients.
        shared: the parameters that are the same in all stages.
        arrivals: people who enter, in an open system.
        departures: people who leave.
        first_date: the date of day 1, which lets stages and data go by dates.
        steps_per_day: of the classical Runge-Kutta scheme.

    Attributes:
        quantities: all that is known or unknown, by name.
        priors: the unknowns, in the order that arrays hold them.
    """

    def __init__(
        self,
        model: Model,
        population: float,
        stages: Sequence[Stage],
        initial: Mapping[str, Quantity],
        *,
        rest: str | None = None,
        lead: Quantity = 0.0,
        shared: Sequence[str] = (),
        arrivals: Migration | None = None,
        departures: Migration | None = None,
        first_date: str | date | None = None,
        steps_per_day: int = 2,
    ) -> None:
        require_above("population", population)
        require_count("steps_per_day", steps_per_day)
        self.model = model
        self.population = float(population)
        self.stages = tuple(stages)
        self.rest = rest or model.compartments[0]
        self.shared = set(shared)
        self.steps_per_day = steps_per_day
        self.first_date = None if first_date is None else as_day("first_date", first_date)
        self.ends = [self.day(stage.end) for stage in stages]
        if not stages or min(np.diff([0, *self.ends])) < 1:
            raise InputError(
                f"the stages end on days {self.ends}. Give one or more, in order, from day 1 on."
            )
        require_choice("rest", self.rest, model.compartments)
        for name in shared:
            require_choice("the shared parameter", name, model.parameters)

        self.quantities = {"lead": settled("lead", lead)}
        for name, given in initial.items():
            others = [other for other in model.compartments if other != self.rest]
            require_choice(f"with the rest in {self.rest}, an initial compartment", name, others)
            self.quantities[f"initial {name}"] = settled(f"initial {name}", given, population)
        for number, stage in enumerate(stages, 1):
            with located(f"stage {number}"):
                self._declare(number, stage)
        self.migrations = (arrivals, departures)
        self._people = np.zeros((2, self.ends[-1]))
        for row, name in enumerate(["arrivals", "departures"]):
            if migration := self.migrations[row]:
                with located(name):
                    self._people[row] = migration.daily(model, self.ends[-1])
                    self.quantities[name] = settled("scale", migration.scale)
        self.priors = {name: q for name, q in self.quantities.items() if isinstance(q, Prior)}
        lead = self.quantities["lead"]
        self._longest_lead = lead.upper if isinstance(lead, Prior) else lead
        if math.isinf(self._longest_lead):
            raise InputError("an unknown lead needs an upper bound, such as Prior(6, 10, upper=45).")

    def _declare(self, number: int, stage: Stage) -> None:
        for name in stage.parameters:
            require_choice("the parameter", name, self.model.parameters)
            if number > 1 and name in self.shared:
                raise InputError(f"{name} is shared. Give it in the first stage alone.")
        for jump in stage.jumps:
            require_choice("a jump's source", jump.source, self.model.compartments)
            require_choice("a jump's target", jump.target, self.model.compartments)
            name = f"{jump.source}->{jump.target}[{number}]"
            if name in self.quantities or jump.source == jump.target:
                raise InputError(f"the jump {name} is given twice, or leads nowhere. Remove it.")
            self.quantities[name] = settled("a jump's fraction", jump.fraction, 1.0)
        for name, given in {**self.model.parameters, **stage.parameters}.items():
            self.quantities.setdefault(self._label(name, number), settled(name, given))

    def _label(self, parameter: str, stage: int) -> str:
        return f"{parameter}[all]" if parameter in self.shared else f"{parameter}[{stage}]"

    def day(self, when: Any) -> int:
        """Return the number of a day that is given by its number or its date."""
        if isinstance(when, Real):
            if not float(when).is_integer():
                raise InputError(f"the day {when} is not a whole number. Round it.")
            return int(float(when))
        if self.first_date is None:
            raise InputError(f"{when} is not a day's number. To use dates, give the model a first_date.")
        return (as_day("a day", when) - self.first_date).days + 1

    def vector(self, values: Values | None = None) -> Array:
        """Return values of the unknowns as an array in the order of ``priors``.

        Args:
            values: by name. Those not named take their prior's mean.
        """
        given = {} if values is None else dict(values)
        for name in given:
            require_choice("the unknown", name, self.priors)
        return np.array([given.get(name, prior.mean) for name, prior in self.priors.items()], dtype=float)

    def path(self, unknowns: Any, counted: Sequence[str], refinement: int = 1) -> Any:
        """Return the run as a CasADi expression in the unknowns.

        Args:
            unknowns: a CasADi vector in the order of ``priors``.
            counted: the flows whose running totals follow the compartments in each state.
            refinement: multiplies the steps a day.

        Returns:
            A column for the state as declared, one for time 0, and one for the end of each day.
        """
        names = self.model.compartments
        value: dict[str, Any] = self.quantities | {name: unknowns[i] for i, name in enumerate(self.priors)}
        advance = StagedStepper(self.model, self.steps_per_day * refinement, counted, self.migrations).advance
        start = [value.get(f"initial {name}", 0.0) for name in names]
        start[names.index(self.rest)] = self.population - sum(start)
        columns = [casadi.MX(casadi.vertcat(*start, *[0.0] * len(counted)))]
        scales = casadi.vertcat(value.get("arrivals", 0.0), value.get("departures", 0.0))
        for number, (first, end) in enumerate(pairwise([0, *self.ends]), 1):
            state = casadi.vertsplit(columns[-1][:, -1])
            for jump in self.stages[number - 1].jumps:
                source = names.index(jump.source)
                target = names.index(jump.target)
                moved = value[f"{jump.source}->{jump.target}[{number}]"] * state[source]
                state[source], state[target] = state[source] - moved, state[target] + moved
            state = casadi.vertcat(*state)
            parameters = casadi.vertcat(*(value[self._label(name, number)] for name in self.model.parameters))
            if number == 1:
                parts = math.ceil(self._longest_lead)  # a fixed count keeps the path smooth in the lead
                if parts:
                    state = advance.fold(parts)(
                        state, casadi.vertcat(parameters, 0, 0), value["lead"] / parts
                    )
                columns.append(state)
            people = casadi.diag(scales) @ self._people[:, first:end]
            drive = casadi.vertcat(casadi.repmat(parameters, 1, end - first), people)
            columns.append(advance.mapaccum(end - first)(state, drive, 1.0))
        return casadi.horzcat(*columns)

    @cached_property
    def _paths(self) -> casadi.Function:
        unknowns = casadi.MX.sym("unknowns", len(self.priors))
        path = self.path(unknowns, [flow.name for flow in self.model.flows])
        return casadi.Function("paths", [unknowns], [casadi.densify(casadi.vec(path))])

    def paths(self, block: Array) -> Array:
        """Run the model for each row of an array of unknowns.

        Returns:
            An array by row, time and quantity. The times are the start, time 0 and the end of each day. The
            quantities are the compartments, and then all flows' running totals.
        """
        flat = rows(self._paths, block) if self.priors else self._paths([]).full()
        return flat.reshape(len(block), self.ends[-1] + 2, -1)

    def coefficients(self, values: Values | None = None) -> pd.DataFrame:
        """Return a table of the parameters, known and unknown, with a column for each stage.

        Args:
            values: the unknowns by name. Those not named take their prior's mean.
        """
        value = self.quantities | dict(zip(self.priors, self.vector(values), strict=True))
        names = list(self.model.parameters)
        numbers = range(1, len(self.stages) + 1)
        return pd.DataFrame({n: [value[self._label(name, n)] for name in names] for n in numbers}, names)

    def simulate(self, values: Values | None = None) -> pd.DataFrame:
        """Run the model through its stages.

        Args:
            values: the unknowns by name. Those not named take their prior's mean.

        Returns:
            A row for each day, with the compartments at its end, its flows, and ``rt`` at its end.
        """
        names = self.model.compartments
        size = len(self.model.compartments)
        path = self.paths(self.vector(values)[None])[0]
        for column, compartment in np.argwhere(~(path[:, :size] >= -ROUNDING * self.population))[:1]:
            raise InputError(
                f"{names[compartment]} is negative or undefined by day {max(column - 1, 0)}. Check the "
                "initial state and the departures, or raise steps_per_day."
            )
        days = np.arange(1, self.ends[-1] + 1)
        states = path[2:, :size]
        index = pd.date_range(self.first_date, periods=len(days), name="date") if self.first_date else None
        frame = pd.DataFrame(
            np.hstack([states, np.diff(path[1:, size:], axis=0)]),
            pd.Index(days, name="day") if index is None else index,
            [*names, *(flow.name for flow in self.model.flows)],
        )
        daily = self.coefficients(values).to_numpy().T[np.searchsorted(self.ends, days)]
        return frame.assign(rt=dynamics(self.model, "euler").reproduction(states, daily))

    def identity(self) -> dict[str, Any]:
        """Return all that decides the run as plain values, by which a saved chain knows its model."""
        flows = [(flow.name, flow.rate) for flow in self.model.flows]
        shares = [migration and repr(migration.shares) for migration in self.migrations]
        return {
            "model": [self.model.compartments, flows, self.population, self.rest, self.steps_per_day],
            "stages": self.ends,
            "priors and known values": [(name, repr(given)) for name, given in self.quantities.items()],
            "migration": [shares, self._people.tolist()],
        }

"""Running a network forward, once or as a stochastic ensemble."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError, located, require_choice
from lowreg4dvar.optim.space import Array

from ..checks import Day, as_day, require_count
from .network import FACTOR, Initial, Network
from .stages import NetworkStepper, whole


@dataclass(frozen=True)
class Run:
    """The result of ``travel.simulate``. ``run["E"]`` is a compartment at each day's end, by date and region.

    An ensemble's rows are by member and date.

    Attributes:
        values: by date, region, member and compartment; after the compartments comes the observation.
        notes: names the regions that were too empty to send their travellers.
    """

    network: Network
    dates: pd.DatetimeIndex = field(repr=False)
    values: Array = field(repr=False)
    notes: tuple[str, ...] = ()

    def __getitem__(self, compartment: str) -> pd.DataFrame:
        compartments = self.network.model.compartments
        require_choice("the compartment", compartment, compartments)
        return self._frame(self.values[..., compartments.index(compartment)])

    @property
    def observed(self) -> pd.DataFrame:
        """The model's observation by date and region, on the day that it happens."""
        return self._frame(self.values[..., -1])

    @property
    def populations(self) -> pd.DataFrame:
        """Each region's population at each day's end."""
        return self._frame(self.values[..., :-1].sum(axis=-1))

    def _frame(self, values: Array) -> pd.DataFrame:
        members = values.shape[2]
        index = self.dates
        if members > 1:
            index = pd.MultiIndex.from_product([range(members), index], names=["member", "date"])
        return pd.DataFrame(np.moveaxis(values, 2, 0).reshape(len(index), -1), index, self.network.regions)


def integrate(
    stepper: NetworkStepper,
    states: Array,
    parameters: Array,
    random: np.random.Generator | None = None,
    certain: int = 0,
) -> Run:
    """Run states by region and member, with parameters by day too. Draws begin after ``certain`` days."""
    size = stepper.size
    days = len(stepper.dates)
    block = np.zeros((*states.shape[:2], size + 1 + parameters.shape[-1]))
    block[..., :size] = states
    values = np.empty((days, *states.shape[:2], size + 1))
    stayed = np.zeros(len(states))
    for day, today in enumerate(np.broadcast_to(parameters, (days, *parameters.shape[-3:]))):
        block[..., size + 1 :] = today
        if random is not None and day == certain:
            block[..., :size] = whole(block[..., :size], random)
        block, short = stepper.run(block, day, random if day >= certain else None)
        values[day] = block[..., [*range(size), stepper.observed]]
        stayed = stayed + short.mean(axis=1)
    notes = stepper.shortfall(stayed, float(parameters[..., -1].mean()))
    return Run(stepper.network, stepper.dates, values, notes)


def integrate_rows(
    stepper: NetworkStepper, first: Array, random: np.random.Generator | None = None, certain: int = 0
) -> Run:
    """Run a block of rows, whose parameters last."""
    return integrate(stepper, first[..., : stepper.size], first[..., stepper.size + 1 :], random, certain)


def simulate(
    network: Network,
    initial: Initial,
    start: Day,
    days: int,
    *,
    members: int = 1,
    seed: int | None = None,
    **parameters: Any,
) -> Run:
    """Run a network for ``days`` from the morning of ``start``.

    Args:
        initial: people by region and compartment, such as ``{"Wuhan": {"E": 100}}``. All others are
            in the first compartment.
        members: the size of a stochastic ensemble.
        seed: makes the flows and the travel random draws of whole people. A single run without it is
            deterministic.
        parameters: a number, a mapping by region, or a frame by date and region. Whatever is not
            given keeps its background.
    """
    require_count("days", days, 1)
    require_count("members", members, 1)
    dates = pd.date_range(as_day("start", start), periods=days, name="date")
    for name in parameters:
        require_choice("the parameter", name, network.parameters)
    daily = {
        name: _table(network, dates, name, parameters.get(name, declared.background))
        for name, declared in network.parameters.items()
    }
    model = network.model.spanning({name: daily[name] for name in parameters if name != FACTOR})
    states = np.repeat(network.states(initial)[:, None], members, axis=1)
    random = None if seed is None and members == 1 else np.random.default_rng(seed or 0)
    table = np.stack(list(daily.values()), axis=-1)[:, :, None]
    return integrate(NetworkStepper(replace(network, model=model), dates), states, table, random)


def _table(network: Network, dates: pd.DatetimeIndex, name: str, given: Any) -> Array:
    """Return a parameter's values by date and region."""
    table = np.full((len(dates), len(network.populations)), network.parameters[name].background, dtype=float)
    with located(name):
        if isinstance(given, pd.DataFrame):
            if len(missing := dates.difference(given.index)):
                raise InputError(f"has no row for {missing[0]:%Y-%m-%d}. Give one for each date of the run.")
            table[:, network.locate(given.columns)] = given.loc[dates]
        elif isinstance(given, Mapping | pd.Series):
            table[:, network.locate(list(given.keys()))] = list(dict(given).values())
        elif np.ndim(given) == 0:
            table[:] = given
        else:
            raise InputError("give a number, a mapping by region, or a frame by date and region.")
        may_be_off = name == FACTOR or network.parameters[name].upper == 0
        if not np.all(np.isfinite(table) & (table >= 0 if may_be_off else table > 0)):
            raise InputError(f"must be a number {'of 0 or more' if may_be_off else 'above 0'} throughout.")
    return table

"""A declared model in each of many regions, and the travel between them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError, choose, located, require_above, require_choice, suggestion
from lowreg4dvar.optim.space import Array

from ..dynamics import Scheme
from ..model import Model, Parameter
from .mobility import Mobility

type Initial = Mapping[str, Mapping[str, float]] | pd.DataFrame

FACTOR = "travel_factor"


@dataclass(frozen=True)
class Network:
    """A compartmental model in each of many regions, coupled by travel: (11) of Castro et al. (2021).

    Attributes:
        populations: by region, at the start. A region that the mobility does not name is isolated.
        moving: the compartments that travel. Travellers are drawn from them in proportion to their sizes.
        travel_factor: θ, the true travellers for each one in the mobility; a number is a fixed one.
    """

    model: Model
    populations: Mapping[str, float] = field(repr=False)
    mobility: Mobility = field(repr=False)
    _: KW_ONLY
    moving: Sequence[str]
    travel_factor: Parameter | float = 1.0
    scheme: Scheme = "rk4"

    def __post_init__(self) -> None:
        object.__setattr__(self, "populations", dict(self.populations))
        object.__setattr__(self, "moving", names(self.moving))
        for region, people in self.populations.items():
            require_above(f"the population of {region}", people)
        with located("the mobility"):
            self.locate(self.mobility.regions)
        for name in self.moving:
            require_choice("a moving compartment", name, self.model.compartments)
        if not self.moving:
            raise InputError("no compartment is moving. Name at least one.")
        if FACTOR in self.model.parameters:
            raise InputError(f"the model has a parameter named {FACTOR}, as the network has. Rename it.")
        if not isinstance(self.travel_factor, Parameter):
            require_above(FACTOR, self.travel_factor)
        object.__setattr__(self, "scheme", choose("scheme", self.scheme, ["rk4", "euler"]))

    @property
    def regions(self) -> pd.Index:
        """The regions' names, in the order of the populations, which all tables follow."""
        return pd.Index(list(self.populations), name="region")

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The model's parameters by name, and last the travel factor."""
        given = self.travel_factor
        return self.model.parameters | {
            FACTOR: given if isinstance(given, Parameter) else Parameter(given, given)
        }

    def having(self, **parameters: Any) -> Self:
        """Return the network with other parameters, as in ``network.having(latent=3, travel_factor=1.2)``."""
        factor = parameters.pop(FACTOR, self.travel_factor)
        return replace(self, model=self.model.having(**parameters), travel_factor=factor)

    def locate(self, regions: Any) -> Array:
        """Return the positions of these regions among ``regions``, or refuse one that is unknown."""
        regions = pd.Index(regions)
        if regions.has_duplicates:
            raise InputError(f"{regions[regions.duplicated()][0]!r} appears twice. Keep one.")
        found = self.regions.get_indexer(regions)
        if (found < 0).any():
            name = regions[found.argmin()]
            raise InputError(f"{name!r} is no region with a population. {suggestion(name, self.regions)}")
        return found

    def states(self, initial: Initial) -> Array:
        """Return the compartments with a row for each region, from people by region and compartment.

        The first compartment holds everyone who is not given.
        """
        given = initial.to_dict("index") if isinstance(initial, pd.DataFrame) else initial
        compartments = self.model.compartments
        states = np.zeros((len(self.populations), len(compartments)))
        states[:, 0] = list(self.populations.values())
        with located("initial"):
            for row, (region, people) in zip(self.locate(list(given)), given.items(), strict=True):
                for name, count in people.items():
                    require_choice(f"a compartment of {region}", name, compartments[1:])
                    states[row, compartments.index(name)] = count
                states[row, 0] -= states[row, 1:].sum()
                if not states[row].min() >= 0:
                    raise InputError(f"{region} needs numbers of 0 or more, within its population.")
        return states


def names(given: Sequence[str]) -> tuple[str, ...]:
    """Return names as a tuple. A single name is not taken for a sequence of letters."""
    return (given,) if isinstance(given, str) else tuple(given)

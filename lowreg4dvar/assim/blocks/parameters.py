"""The block of the model's unknown scalar parameters, such as a constant diffusivity.

They are few, and the equation may depend on them in any nonlinear way. So ``solve`` treats them by variable
projection: an outer search moves them, and for each trial the other blocks are solved for.
"""

from dataclasses import dataclass
from typing import NoReturn, Self

import numpy as np

from ...optim.space import Array, Space, is_first_rank
from ..control import Block, Link
from ..covariance import DiagonalCovariance
from ..dynamics import Dynamics
from ..state_space.reduced_model import Projection
from ..unknowns import Unknowns

PARAMETERS = "parameters"


@dataclass(frozen=True, eq=False)
class Parameters(Block):
    """The model's unknown parameters, in the coordinates in which their prior is the standard normal.

    Attributes:
        unknowns: their names, priors, transforms and limits.
    """

    unknowns: Unknowns
    ranks: Space

    port = "parameters"

    @classmethod
    def of(cls, unknowns: Unknowns, ranks: Space) -> Self:
        """Return the block for these parameters."""
        mean = np.zeros(len(unknowns) * is_first_rank(ranks))
        return cls(PARAMETERS, mean, DiagonalCovariance(1.0), unknowns, ranks)

    @property
    def centre(self) -> Array:
        """The prior's mean of all parameters, on every rank. Only a cycle moves it from zero."""
        return self.ranks.sum(self.mean @ self.stored)

    @property
    def stored(self) -> Array:
        """The matrix from this rank's values to all of the parameters."""
        return np.eye(self.mean.size, len(self.unknowns))

    def link(self, dynamics: Dynamics) -> Link:
        stored = self.stored
        return Link(lambda values: self.ranks.sum(values @ stored), lambda duals: duals @ stored.T)

    def reduced(self, projection: Projection) -> NoReturn:
        raise AssertionError("Variable projection fixes the parameters before a model is reduced.")

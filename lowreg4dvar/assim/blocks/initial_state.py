"""The initial state, which is the thesis's control.

Every problem has this block, as its first. If the initial state is known, the block is still there, but
cannot move from its mean.
"""

from dataclasses import dataclass

import numpy as np

from ...optim.space import Array, identity
from ..control import Block, Link
from ..dynamics import Dynamics
from ..state_space.reduced_model import Projection, Start


@dataclass(frozen=True, eq=False)
class InitialState(Block):
    """The state u at the start of the window. Its prior is the background."""

    port = "initial"

    def link(self, dynamics: Dynamics) -> Link:
        return Link(identity, identity)

    def reduced(self, projection: Projection) -> Start:
        return Start(projection.of_initial(self.prior))


@dataclass(frozen=True, eq=False)
class KnownInitialState(InitialState):
    """An initial state that stays at its mean, as its prior has no variance and it gets no derivative."""

    def link(self, dynamics: Dynamics) -> Link:
        def nothing(duals: Array) -> Array:
            return np.zeros(duals.shape)

        return Link(identity, nothing)

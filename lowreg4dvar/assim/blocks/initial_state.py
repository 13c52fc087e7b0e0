"""The initial state, which is the thesis's control."""

from dataclasses import dataclass

from ...optim.space import identity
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

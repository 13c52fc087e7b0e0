"""How the reduced state responds to a parameter that is a field or a history.

A history is one more coordinate of the reduced model. A field gets as many as the state has: its amounts
along the directions that the readings depend on most, found from the adjoints of random readings (Halko,
Martinsson and Tropp 2011). On a small mesh they are its own values.
"""

import numpy as np

from ...optim.lowrank import BATCH
from ...optim.space import Array, Space
from ..covariance import Covariance
from ..dynamics import TangentLinearSteps
from ..grams import Grams
from .basis import orthonormal, units


class ParameterResponse:
    """The coordinates of one parameter, and their effect in each step. It knows nothing of the prior.

    Args:
        functionals: the batch that gives the coordinates of a state.
        changes_in_time: the parameter has a knot at each time level.

    Attributes:
        kinds: a number for each step. Steps with the same number have the same loadings.
    """

    def __init__(
        self, name: str, is_field: bool, changes_in_time: bool, steps: TangentLinearSteps, functionals: Array
    ) -> None:
        self._name = name
        self._changes_in_time = changes_in_time
        self._steps = steps
        self._functionals = functionals
        self._ranks = Space(comm=steps.space.comm)
        self.kinds = steps.response_kinds(name)
        self._directions = self._informed_directions() if is_field else np.ones((1, 1))
        self._grams = Grams(self._directions, self._ranks) if is_field else None
        kinds, firsts = np.unique(self.kinds, return_index=True)
        self._loadings = {
            int(kind): self._of_step(int(step)) for kind, step in zip(kinds, firsts, strict=True)
        }

    def covariance(self, shape: Covariance) -> Array:
        """Return the covariance of the coordinates, for a covariance of the field. A history's is 1."""
        return self._grams(shape) if self._grams else np.ones((1, 1))

    def loadings(self, step: int) -> tuple[Array, Array]:
        """Return the matrices from the coordinates at a step's start, and at its end, to the next state's."""
        return self._loadings[int(self.kinds[step])]

    def _informed_directions(self) -> Array:
        entries = np.ones(self._functionals.shape[1], dtype=bool)
        count = len(self._functionals)
        if self._ranks.sum(len(entries)) <= 2 * count + 4 * BATCH:
            return units(entries, self._ranks)
        random = np.random.default_rng(0)  # the readings, and so their draws, are the same on every rank
        directions = np.empty((0, len(entries)))
        for _ in range(0, count, BATCH):
            seen = self._steps.seen(self._name, BATCH, random)
            directions = np.vstack([directions, orthonormal(seen, directions, self._ranks)])
        return directions

    def _of_step(self, step: int) -> tuple[Array, Array]:
        def loading(earlier: float, later: float) -> Array:
            batches = np.split(self._directions, range(4 * BATCH, len(self._directions), 4 * BATCH))
            images = (self._steps.respond(self._name, earlier * each, later * each, step) for each in batches)
            return self._ranks.sum(np.hstack([self._functionals @ image.T for image in images]))

        if self._changes_in_time:
            return loading(1.0, 0.0), loading(0.0, 1.0)
        return loading(1.0, 1.0), np.zeros((len(self._functionals), len(self._directions)))

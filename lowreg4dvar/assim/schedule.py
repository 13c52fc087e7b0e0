"""The observation operator: where and when a model is read.

It is a sparse matrix in space and an interpolation in time. Sensors, probes and forecasts are all schedules,
so one piece of code reads each of them and applies its transpose.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ..optim.space import Array, Space


@dataclass(frozen=True, eq=False)
class Schedule:
    """A list of readings, each of which is one linear functional of the state at one time.

    A functional, such as the value at a point, is called a *site*. Times between two time levels are
    interpolated linearly.

    Attributes:
        evaluation: the matrix from this rank's part of the state to its share of the value at each site.
        sites: each reading's site.
        positions: each reading's time, counted in steps from the start.
        times: each reading's time on the model's clock.
        sensors: the number of each reading's sensor, whose errors it shares; −1 for the state's own value.
        ranks: adds the ranks' shares.
    """

    evaluation: sparse.csr_array
    sites: Array
    positions: Array
    times: Array
    sensors: Array
    ranks: Space

    def __len__(self) -> int:
        return len(self.sites)

    @cached_property
    def interpolation(self) -> sparse.csr_array:
        """The matrix from the time levels, up to the last that is read, to each reading's time."""
        return interpolation(self.positions, max(int(np.ceil(self.positions.max(initial=0))), 1))

    def of_sensors(self, sensors: Array | int) -> Self:
        """Return the schedule with its readings taken by these sensors."""
        return replace(self, sensors=sensors + np.zeros(len(self), dtype=int))

    def select(self, readings: slice | Array) -> Self:
        """Return these readings, with only their sites."""
        used, sites = np.unique(self.sites[readings], return_inverse=True)
        return replace(
            self,
            evaluation=self.evaluation[used],
            sites=sites,
            positions=self.positions[readings],
            times=self.times[readings],
            sensors=self.sensors[readings],
        )

    def counted_from(self, level: int) -> Self:
        """Return the same readings for a model whose steps begin at this time level."""
        return replace(self, positions=self.positions - level)

    def read(self, states: Array) -> Array:
        """Return the readings of a run, from its state at each time level."""
        values = self.ranks.sum(self.evaluation @ states.T)
        weights = self.interpolation.tocoo()
        return np.bincount(
            weights.row, weights.data * values[self.sites[weights.row], weights.col], len(self)
        )

    def followed_by(self, other: "Schedule") -> Self:
        """Return these readings and then the other's."""
        return replace(
            self,
            evaluation=sparse.vstack([self.evaluation, other.evaluation], format="csr"),
            sites=np.append(self.sites, self.evaluation.shape[0] + other.sites),
            positions=np.append(self.positions, other.positions),
            times=np.append(self.times, other.times),
            sensors=np.append(self.sensors, other.sensors),
        )


def interpolation(positions: Array, steps: int) -> sparse.csr_array:
    """Return the matrix from the time levels to times given in steps, linear between two levels."""
    below = np.minimum(positions.astype(int), steps - 1)
    above = positions - below
    weights = np.column_stack([1 - above, above])
    levels = np.column_stack([below, below + 1])
    offsets = np.arange(0, weights.size + 1, 2)
    matrix = sparse.csr_array((weights.ravel(), levels.ravel(), offsets), shape=(len(positions), steps + 1))
    matrix.eliminate_zeros()
    return matrix

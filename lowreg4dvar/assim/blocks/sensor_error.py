"""The sensors' own errors, beside their noise: a reading is the state's value, plus this, plus noise.

Each sensor's error is a stationary Markov process with the correlation ``exp(−|Δt| / correlation_time)``. Its
unknowns are its values at the sensor's readings. With an infinite correlation time it is a constant offset,
and has one unknown.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ...optim.space import Array, Operator, Space, is_first_rank
from ..autoregression import Whitened, whitening
from ..control import Block, Link
from ..dynamics import Dynamics
from ..schedule import Schedule
from ..state_space.reduced_model import Projection, SensorTerm


@dataclass(frozen=True, eq=False)
class SensorProcess:
    """The covariance of the sensors' errors at their *knots*, the times at which they are unknowns.

    Attributes:
        sensors: the sensor of each knot on this rank, in rising order.
        times: the time of each knot, rising for each sensor.
        relative: by a sensor's number, the standard deviation of its error over ``sigma``; 0 for none.
    """

    sensors: Array
    times: Array
    relative: Array
    sigma: float
    correlation_time: float

    @property
    def hyperparameters(self) -> dict[str, float]:
        """``sigma``, and the correlation time unless the errors are constant."""
        memory = {"correlation_time": self.correlation_time} if self.correlation_time < np.inf else {}
        return {"sigma": self.sigma} | memory

    def having(self, **values: float) -> Self:
        """Return a copy with other hyperparameters."""
        memory = values.get("correlation_time", self.correlation_time)
        return replace(self, sigma=values.get("sigma", self.sigma), correlation_time=memory)

    def sd(self, sensors: Array) -> Array:
        """Return the standard deviation of each of these sensors' errors; 0 for a sensor that has none."""
        known = (sensors >= 0) & (sensors < len(self.relative))
        return self.sigma * known * self.relative[known * sensors]

    @cached_property
    def _errors(self) -> Whitened:
        matrix = whitening(self.sensors, self.times, self.correlation_time)
        return Whitened(matrix @ sparse.diags_array(1 / self.sd(self.sensors)))

    def apply(self, derivative: Array) -> Array:
        return self._errors.apply(derivative)

    def solve(self, vector: Array) -> Array:
        return self._errors.solve(vector)

    def colour(self, noise: Array) -> Array:
        return self._errors.colour(noise)

    def shifted(self, curvature: Array) -> Operator:
        return self.apply

    def interpolation(self, sensors: Array, times: Array) -> sparse.csr_array:
        """Return the matrix from the errors at the knots to those that they predict for these readings."""
        rows = []
        knots = []
        weights = []
        for sensor in np.intersect1d(self.sensors, sensors):
            first, end = np.searchsorted(self.sensors, [sensor, sensor + 1])
            readings = np.flatnonzero(sensors == sensor)
            after = np.searchsorted(self.times[first:end], times[readings], side="right")
            rows += [readings, readings]
            knots += [first + np.maximum(after - 1, 0), np.minimum(first + after, end - 1)]
            weights += self._bridge(self.times[first:end], after, times[readings])
        shape = (len(sensors), len(self.sensors))
        if not rows:
            return sparse.csr_array(shape)
        return sparse.csr_array((np.hstack(weights), (np.hstack(rows), np.hstack(knots))), shape=shape)

    def _bridge(self, knots: Array, after: Array, times: Array) -> list[Array]:
        """Return the weights of the knots before and after each time, in the process's conditional mean."""
        if self.correlation_time == np.inf:
            return [np.ones(len(times)), np.zeros(len(times))]
        padded = np.concatenate([[-np.inf], knots, [np.inf]])
        since = (times - padded[after]) / self.correlation_time
        until = (padded[after + 1] - times) / self.correlation_time
        whole = np.expm1(-2 * (since + until))
        return [np.exp(-since) * np.expm1(-2 * until) / whole, np.exp(-until) * np.expm1(-2 * since) / whole]


@dataclass(frozen=True, eq=False)
class SensorErrors(Block):
    """An error of each sensor that changes slowly, or not at all."""

    prior: SensorProcess
    ranks: Space

    port = "readings"

    @classmethod
    def of(cls, name: str, fitted: Schedule, relative: Array, sigma: float, correlation_time: float) -> Self:
        """Return the block for the readings that are fitted. The arguments are those of ``SensorProcess``."""
        stored = (relative[fitted.sensors] > 0) & is_first_rank(fitted.ranks)
        times = fitted.times if correlation_time < np.inf else np.zeros(len(fitted))
        sensors, knots = np.unique([fitted.sensors[stored], times[stored]], axis=1)
        prior = SensorProcess(sensors.astype(int), knots, relative, sigma, correlation_time)
        return cls(name, np.zeros(len(knots)), prior, fitted.ranks)

    @property
    def renews(self) -> bool:
        return self.prior.correlation_time < np.inf

    def link(self, dynamics: Dynamics) -> Link:
        matrix = self.prior.interpolation(dynamics.schedule.sensors, dynamics.schedule.times)
        return Link(lambda values: self.ranks.sum((matrix @ values.T).T), lambda duals: duals @ matrix)

    def within(self, window: Dynamics) -> Self:
        """Each sensor has a knot at the window's end, which carries its error through a gap in its record."""
        if not self.renews:
            return self
        prior = self.prior
        inside = (prior.times >= window.clock[0]) & (prior.times < window.clock[-1])
        every = np.unique(prior.sensors)
        sensors = np.append(prior.sensors[inside], every)
        times = np.append(prior.times[inside], np.full(len(every), window.clock[-1]))
        order = np.lexsort((times, sensors))
        prior = replace(prior, sensors=sensors[order], times=times[order])
        return replace(self, mean=np.zeros(len(order)), prior=prior)

    def carried(self, values: Array, following: Self) -> Array:
        return self.prior.interpolation(following.prior.sensors, following.prior.times) @ values

    def reduced(self, projection: Projection) -> SensorTerm:
        return SensorTerm(self.prior.sd(projection.schedule.sensors), self.prior.correlation_time)

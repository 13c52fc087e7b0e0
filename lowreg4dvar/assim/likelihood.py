"""The marginal likelihood as an objective in the hyperparameters' logarithms, and Fisher scoring on it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..optim import Box, Newton, minimise
from ..optim.space import Array
from .control import Control
from .laplace import Evidence
from .model import BreakdownError
from .problem import NOISE
from .short_steps import ShortSteps

#: For each hyperparameter to choose, the least and the greatest value that make sense.
type Ranges = Mapping[str, tuple[float, float]]

_SIZES = ("sigma", "rate", NOISE)
_REACH = {True: 1e5, False: 4.0}  # the factor by which one search may change a size, and a shape
_NUDGE = 1e-4  # of a logarithm, in a finite difference
_RIDGE = 0.01  # on the information, so that the search ends where a variance has ceased to matter
_SCORING = Newton(tolerance=0.0, absolute_tolerance=0.05, max_iterations=60, hessian="gauss-newton")  # in sd


def is_size(name: str) -> bool:
    """Return whether a variance is proportional to this hyperparameter's square. Others give its *shape*."""
    return name.rpartition(".")[2] in _SIZES


class Likelihood:
    """The negative log marginal likelihood, as an objective in the logarithms of the hyperparameters.

    Args:
        control: has the priors with which the evidence was made.
        values: the hyperparameters there.
    """

    def __init__(self, evidence: Evidence, control: Control, values: dict[str, float]) -> None:
        self.evidence = evidence
        self.control = control
        self.start = values

    def maximise(self, ranges: Ranges) -> "LikelihoodAt":
        """Find the sizes first, which cost less to try, and then all together."""
        sizes = [name for name in ranges if is_size(name)]
        values = self.start
        for names in ([sizes] if 0 < len(sizes) < len(ranges) else []) + [list(ranges)]:
            reach = np.array([_REACH[is_size(name)] for name in names])
            first = np.array([self.start[name] for name in names])
            lowest, highest = np.array([ranges[name] for name in names]).T
            box = Box(*np.log(np.clip([first / reach, first * reach], lowest, highest)))
            solver = _SCORING if len(names) == len(ranges) else replace(_SCORING, absolute_tolerance=3.0)
            start = np.log([values[name] for name in names])
            result = minimise(partial(LikelihoodAt, self, values, names), start, solver, feasible=box)
            assert isinstance(result.evaluation, LikelihoodAt)
            best = result.evaluation
            values = best.values
        return best


class LikelihoodAt(ShortSteps):
    """With whitened innovations e and the logarithms ℓ of their sd, the value is ``Σ e²/2 + ℓ``.

    The derivatives of e and ℓ give its gradient and the Fisher information ``e′ᵀ e′ + ℓ′ᵀ ℓ′`` together.
    """

    longest = 1.5

    def __init__(
        self, likelihood: Likelihood, values: dict[str, float], names: list[str], logarithms: Array
    ) -> None:
        self._likelihood = likelihood
        self._names = names
        self.logarithms = logarithms
        moved = {
            name: float(np.exp(new))
            for name, new in zip(names, logarithms, strict=True)
            if new != np.log(values[name])
        }
        self.values = values | moved
        self._control = likelihood.control.having(self.values)
        try:
            self._innovations = self._with({})
        except BreakdownError as error:
            self.value = np.inf
            self.breakdown = str(error)
            return
        self.value = _value(self._innovations)

    def _with(self, changes: dict[str, float]) -> Array:
        return np.array(
            self._likelihood.evidence.innovations(self._control.having(changes), self._noise(changes))
        )

    def _noise(self, changes: dict[str, float]) -> float:
        return (self.values | changes).get(NOISE, 1.0) / self._likelihood.start.get(NOISE, 1.0)

    @cached_property
    def _scores(self) -> tuple[Array, Array]:
        """The gradient, and the Fisher information with its ridge."""
        nudged = [self._with({name: self.values[name] * np.exp(_NUDGE)}) for name in self._names]
        slopes = (np.array(nudged) - self._innovations) / _NUDGE

        def compute() -> tuple[Array, Array]:
            flat = slopes.reshape(len(slopes), -1)
            gradient = slopes[:, 0] @ self._innovations[0] + slopes[:, 1].sum(axis=1)
            return gradient, flat @ flat.T + _RIDGE * np.eye(len(flat))

        return self._control.space.once(compute)

    @property
    def derivative(self) -> Array:
        return self._scores[0]

    @property
    def log_sd(self) -> Array:
        """The standard error of each logarithm."""
        return np.sqrt(np.linalg.inv(self._scores[1]).diagonal())

    @property
    def curvature(self) -> Array:
        return self._scores[1]

    def holds(self) -> bool:
        """Return whether the evidence is accurate here, and the search has ended within its reach."""
        start = self._likelihood.start
        reached = any(
            abs(np.log(self.values[name] / start[name])) > 0.99 * np.log(_REACH[is_size(name)])
            for name in start
        )
        return self._likelihood.evidence.holds_for(self._control, self._noise({})) and not reached

    def is_as_likely_without(self, name: str) -> bool:
        """Return whether the readings are as likely when this size is next to nothing."""
        return _value(self._with({name: self.values[name] / 1e3})) <= self.value + 0.05


def _value(innovations: Array) -> float:
    whitened, log_sd = innovations
    return float(np.sum(whitened**2 / 2 + log_sd))

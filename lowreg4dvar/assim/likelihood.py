"""The marginal likelihood as an objective in the hyperparameters' logarithms, and Fisher scoring on it.

An ``Evidence`` whitens the innovations under any hyperparameters, and finite differences of those give the
gradient and the Fisher information together. It holds only near the values at which it was made, so each
search has a trust radius, and ``tune`` repeats it.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..optim import Box, Newton, minimise
from ..optim.space import Array
from .control import Control
from .laplace import Evidence, Innovations
from .model import BreakdownError
from .problem import NOISE
from .short_steps import ShortSteps

#: For each hyperparameter to choose, the least and the greatest value that make sense.
type Ranges = Mapping[str, tuple[float, float]]

_SIZES = ("sigma", "rate", NOISE)
_SIZE_RADIUS = 1e5  # the factor by which one search may change a size
_NUDGE = 1e-4  # of a logarithm, in a finite difference
_RIDGE = 0.01  # on the information, so that the search ends where a variance has ceased to matter
# The search ends within half a standard error, and one more step is then taken without a check.
_SCORING = Newton(tolerance=0.0, absolute_tolerance=0.5, max_iterations=60, hessian="gauss-newton")
_ROUGH = replace(_SCORING, absolute_tolerance=5.0)
_LAST_STEP = 0.3  # the most that such a step may change a logarithm
_AT_RADIUS = 0.99  # a search that has gone this share of its trust radius was stopped by it
_VANISHING = 1e3  # a size that is divided by this stands for zero
_AS_LIKELY = 0.05  # a difference of log likelihoods that no test would notice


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

    def radius(self, name: str) -> float:
        """Return the factor by which one search may change a hyperparameter."""
        return _SIZE_RADIUS if is_size(name) else self.evidence.radius

    def maximise(self, ranges: Ranges, from_afar: bool) -> "LikelihoodAt":
        """Return the maximum. From afar, the sizes are sought first, as they cost less to try."""
        sizes = {name: limits for name, limits in ranges.items() if is_size(name)}
        values = self.start
        if from_afar and 0 < len(sizes) < len(ranges):
            values = self._search(values, sizes, _ROUGH).values
        return self._search(values, ranges, _SCORING)

    def box(self, ranges: Ranges) -> Box:
        """Return the limits of one search on the logarithms."""
        radius = np.array([self.radius(name) for name in ranges])
        first = np.array([self.start[name] for name in ranges])
        return Box(*np.log(np.clip([first / radius, first * radius], *np.transpose(list(ranges.values())))))

    def _search(self, values: dict[str, float], ranges: Ranges, solver: Newton) -> "LikelihoodAt":
        start = np.log([values[name] for name in ranges])
        objective = partial(LikelihoodAt, self, values, list(ranges))
        best = minimise(objective, start, solver, feasible=self.box(ranges)).evaluation
        assert isinstance(best, LikelihoodAt)
        return best


class LikelihoodAt(ShortSteps):
    """The negative log marginal likelihood at one set of hyperparameters.

    With the whitened innovations e and the logarithms ℓ of their standard deviations, its value is
    ``Σ e²/2 + ℓ``. The derivatives of e and ℓ give its gradient and the Fisher information
    ``e′ᵀ e′ + ℓ′ᵀ ℓ′`` together.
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

    def _with(self, changes: dict[str, float], like: Innovations | None = None) -> Innovations:
        return self._likelihood.evidence.innovations(
            self._control.having(changes), self._noise(changes), like
        )

    def _noise(self, changes: dict[str, float]) -> float:
        return (self.values | changes).get(NOISE, 1.0) / self._likelihood.start.get(NOISE, 1.0)

    @cached_property
    def _scores(self) -> tuple[Array, Array]:
        """The gradient, and the Fisher information with its ridge."""
        here = self._innovations
        nudged = [self._with({name: self.values[name] * np.exp(_NUDGE)}, here)[:2] for name in self._names]
        slopes = (np.array(nudged) - here[:2]) / _NUDGE

        def compute() -> tuple[Array, Array]:
            flat = slopes.reshape(len(slopes), -1)
            gradient = slopes[:, 0] @ here.whitened + slopes[:, 1].sum(axis=1)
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

    def polished(self, box: Box) -> Array:
        """Return the logarithms after one more step of scoring, which leaves those at their limits alone."""
        free = ~box.active(self.logarithms, self.derivative)
        step = np.zeros(len(free))
        step[free] = -np.linalg.solve(self.curvature[free][:, free], self.derivative[free])
        return box.project(self.logarithms + step * _LAST_STEP / max(np.abs(step).max(), _LAST_STEP))

    def holds(self) -> bool:
        """Return whether the evidence is accurate here, and the search has ended within its trust radius."""
        start = self._likelihood.start
        reached = any(
            abs(np.log(self.values[name] / start[name])) > _AT_RADIUS * np.log(self._likelihood.radius(name))
            for name in start
        )
        return self._likelihood.evidence.holds_for(self._control, self._noise({})) and not reached

    def is_as_likely_without(self, name: str) -> bool:
        """Return whether the readings are as likely when this size is next to nothing."""
        return _value(self._with({name: self.values[name] / _VANISHING})) <= self.value + _AS_LIKELY


def _value(innovations: Innovations) -> float:
    return float(np.sum(innovations.whitened**2 / 2 + innovations.log_sd))

"""Choosing a whole error model from the readings, when nothing of it is known.

The marginal likelihood finds the sizes and the scales well, but it rewards predicting a sensor's next
reading, and a user wants another place predicted. So it proposes, and leaving sensors out has the last word:

1. Maximise the likelihood times a wide hyperprior, which settles what few sensors cannot tell.
2. Drop each part of the error model that the readings do not need.
3. Leave out each fitted sensor. The likelihood is quick to blame the sensors for what the equation lacks,
   so a rival without their drift is fitted too. Take that, or hold the parameters at their means, only if it
   predicts the sensors clearly better, since a few of them make a noisy judge.
4. Scale the bands to the errors at those sensors.

All of it runs on the reduced model's filter, but for a few rough solves if the problem is not quadratic.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from ..inputs.errors import InputError
from ..optim import Box, Newton, minimise
from ..optim.space import Array
from ..outputs.criteria import BAND
from .cost import CostAt
from .likelihood import Likelihood, LikelihoodAt
from .model import BreakdownError
from .problem import NOISE, Problem
from .routes import route_of
from .solve import JointState, solve
from .state_space.cross_validation import LeftOut, groups_of, leave_out
from .state_space.posterior import observation_space
from .tune import at_the_mean, linearised_at, rounded

RATE = "model_error.rate"
MEMORY = "model_error.correlation_time"
DRIFT = "sensor_error.sigma"
DRIFT_TIME = "sensor_error.correlation_time"

_SCORING = Newton(tolerance=0.0, max_iterations=15, hessian="gauss-newton")  # Fisher scoring
_NEAR = 1.5  # standard errors from the maximum, within which the search ends
_NEAR_FOR_EACH_READING = 0.1  # likewise, in quadrature: many readings fix more digits than a prediction needs
_ROUGH = Newton(1e-2, max_iterations=8)  # a solve that only gives the point at which to linearise
_ROUNDS = 4  # of solving and choosing again
_NEEDED = 3.0  # nats that a part of the error model must gain; chance gives less about 19 times in 20
_NOTHING = 1e-6  # times a size or a correlation time, which is then as good as absent
_LEAST_GAIN = 0.03  # of the left-out error, for a rival to be taken
_CHANCE_GAIN = 0.3  # is needed on top of that, divided by the number of sensors
_SINGLY = 16  # sensors, up to which each is left out alone
_GROUPS = 8  # into which more are parted
_TRUST_IN_BANDS = 2  # sensors' worth of belief that the bands are right as they stand


class Hyperprior(NamedTuple):
    """A log-normal prior within limits. One sd is ``factor`` times more or less, so 1 fixes the value."""

    median: float
    factor: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Choice:
    """The error model that was chosen.

    Attributes:
        values: of the hyperparameters, to two digits. Those of the parts that were dropped are missing.
        fits_parameters: the unknown parameters are to be estimated, and not held at their means.
        parameters: their rough estimates, in their standard coordinates; none if they are held.
        band_factor: multiplies the band for a sensor that is not fitted.
    """

    values: dict[str, float]
    fits_parameters: bool
    parameters: Array
    band_factor: float


def choose_errors(
    problem: Problem, hyperpriors: Mapping[str, Hyperprior], optional: list[str], may_hold: bool
) -> Choice:
    """Choose the hyperparameters of a problem that has a model error.

    Args:
        optional: those of ``MEMORY``, ``RATE`` and ``DRIFT`` whose part may be dropped.
        may_hold: the parameters may be held at their means.
    """
    free = replace(problem, control=problem.control.unconstrained())
    held = free.fixing(problem.unknowns.values(problem.centre))
    if problem.misfit.huber is not None:
        held = replace(held, misfit=replace(held.misfit, huber=None))
    values = {name: prior.median for name, prior in hyperpriors.items()}
    held = held.having(values)
    first = _Candidate(held, at_the_mean(held), values, values, dict(hyperpriors)).likeliest().checked()
    full = first if problem.quadratic else _alternate(free, first)
    best = full.without_the_needless(optional)

    fits_parameters = True
    band_factor = 1.0
    if len(groups_of(problem.misfit, _SINGLY)) > 1:
        if DRIFT in optional and DRIFT in best.hyperpriors and (rival := full.without_drift()).beats(best):
            best = rival
        if may_hold and problem.unknowns and _is_better_held(first, best, len(problem.unknowns)):
            best = first.without_the_needless(optional)
            fits_parameters = False
        band_factor = rounded(best.band_factor())
    values = {name: rounded(best.values[name]) for name in best.hyperpriors}
    parameters = problem.centre + best.parameters[0] if best.parameters else np.zeros(0)
    return Choice(values, fits_parameters, parameters, band_factor)


def _is_better_held(held: "_Candidate", fitted: "_Candidate", parameters: int) -> bool:
    """Return whether to hold the parameters at their means.

    Each parameter can take in one sensor's offset. So with no more sensors than parameters, fitting must win
    clearly.
    """
    return held.beats(fitted) if len(held.squares) > parameters else not fitted.beats(held)


def _alternate(problem: Problem, candidate: "_Candidate") -> "_Candidate":
    """Take turns at solving and at choosing, until choosing again gains next to nothing."""
    state: JointState | None = None
    for _ in range(_ROUNDS):
        solution = solve(problem.having(candidate.values), _ROUGH, state)
        state = replace(solution.state, history=())
        before = _Candidate(
            *linearised_at(solution), candidate.values, candidate.values, candidate.hyperpriors
        )
        if reduced := solution.reduced:
            before = replace(before, parameters=(reduced.standard - problem.centre, reduced.sensitivities))
        candidate = before.likeliest()
        if before.value - candidate.value < _NEEDED * len(candidate.hyperpriors):
            break
    return candidate


class _PosteriorAt(LikelihoodAt):
    """The negative logarithm of the likelihood times the hyperpriors."""

    def __init__(
        self,
        likelihood: Likelihood,
        values: dict[str, float],
        hyperpriors: dict[str, Hyperprior],
        logarithms: Array,
    ) -> None:
        super().__init__(likelihood, values, list(hyperpriors), logarithms)
        centres, widths = np.log([(prior.median, prior.factor) for prior in hyperpriors.values()]).T
        self._precisions = widths**-2
        self._departures = logarithms - centres
        self.value += float(self._precisions @ self._departures**2) / 2

    @property
    def derivative(self) -> Array:
        return super().derivative + self._precisions * self._departures

    @property
    def curvature(self) -> Array:
        return super().curvature + np.diag(self._precisions)


@dataclass(frozen=True, eq=False)
class _Candidate:
    """Some hyperparameters, for a problem that is linearised at a point.

    Attributes:
        own: the hyperparameters that the problem has.
        values: those that are proposed.
        hyperpriors: of the values whose part has not been dropped.
        parameters: their departures from their means at the point, and the predictions' derivatives in them.
    """

    problem: Problem
    point: CostAt
    own: dict[str, float]
    values: dict[str, float]
    hyperpriors: dict[str, Hyperprior]
    parameters: tuple[Array, Array] | None = None

    def having(self, changes: Mapping[str, float]) -> Self:
        return replace(self, values=self.values | dict(changes))

    @cached_property
    def _likelihood(self) -> Likelihood:
        evidence = route_of(self.problem).evidence(self.point, list(self.values))
        return Likelihood(evidence, self.problem.control, self.own)

    @cached_property
    def value(self) -> float:
        """The negative log marginal likelihood."""
        return LikelihoodAt(self._likelihood, self.values, [], np.zeros(0)).value

    def likeliest(self) -> Self:
        """Return the candidate at the maximum of the likelihood times the hyperpriors."""
        free = {name: prior for name, prior in self.hyperpriors.items() if prior.factor > 1}
        if not free:
            return self
        limits = np.log([(prior.lower, prior.upper) for prior in free.values()]).T
        start = np.clip(np.log([self.values[name] for name in free]), *limits)
        objective = partial(_PosteriorAt, self._likelihood, self.values, free)
        near = max(_NEAR, _NEAR_FOR_EACH_READING * np.sqrt(self.problem.misfit.count))
        best = minimise(
            objective, start, replace(_SCORING, absolute_tolerance=near), feasible=Box(*limits)
        ).evaluation
        assert isinstance(best, LikelihoodAt)
        return self.having(best.values)

    def checked(self) -> Self:
        """Return the candidate, chosen again if the reduced model had to grow and was able to."""
        with suppress(InputError):
            if not self._likelihood.evidence.holds_for(self.problem.control.having(self.values), self._noise):
                return self.likeliest()
        return self

    def without(self, name: str) -> Self:
        """Return the candidate without the model error's memory, or without the part that has this size."""
        part = name if name == MEMORY else name.partition(".")[0]
        kept = {other: prior for other, prior in self.hyperpriors.items() if not other.startswith(part)}
        return replace(self.having({name: self.values[name] * _NOTHING}), hyperpriors=kept)

    def without_the_needless(self, optional: list[str]) -> Self:
        """Return the candidate without each optional part that gains the likelihood too little."""
        best = self
        for name in optional:
            simpler = best.without(name)
            if simpler.value < best.value + _NEEDED:
                best = simpler
        return best if best is self else best.likeliest()

    def without_drift(self) -> Self:
        """Return the likeliest candidate that trusts the sensors. Its model error starts out slow."""
        start = {
            name: prior.median for name, prior in self.hyperpriors.items() if name.startswith("model_error.")
        }
        if MEMORY in start:
            start[MEMORY] = self.hyperpriors[DRIFT_TIME].median
        return self.having(start).without(DRIFT).likeliest()

    def beats(self, other: Self) -> bool:
        """Return whether its left-out errors are smaller by a margin, and by more than a standard error.

        Each sensor's gain is the difference between the norms of its errors under the two candidates. With
        squared norms, one faulty sensor would dominate the standard error and make the choice unstable.
        """
        gains = np.sqrt(other.squares) - np.sqrt(self.squares)
        count = len(gains)
        margin = _LEAST_GAIN + _CHANCE_GAIN / count
        smaller = self.squares.sum() < (1 - margin) ** 2 * other.squares.sum()
        return bool(smaller and gains.mean() > gains.std() / np.sqrt(count))

    @cached_property
    def squares(self) -> Array:
        """For each fitted sensor, the sum of its squared errors when left out; NaN after a breakdown."""
        used = self.problem.misfit.used
        try:
            return np.bincount(self._sensors, self._left_out(with_variances=False).errors[used] ** 2)
        except BreakdownError:
            return np.nan * np.bincount(self._sensors)

    def band_factor(self) -> float:
        """Return the factor with which the bands would hold 95% of a further sensor's readings.

        A few sensors are weak evidence that the bands could be narrower. They also leave the factor
        uncertain, so its square is raised by its standard error. That shows in how they differ, but a few may
        agree by chance: an error that lasts through the record is only one draw for each sensor.
        """
        found = self._left_out(with_variances=True)
        errors = (found.errors / np.sqrt(found.variances))[self.problem.misfit.used]
        readings = np.bincount(self._sensors)
        biases = np.bincount(self._sensors, errors) / readings
        means = np.bincount(self._sensors, errors**2) / readings
        count = len(readings)
        square = np.quantile(errors**2, 0.95) / BAND**2
        square = max(square, (count * square + _TRUST_IN_BANDS) / (count + _TRUST_IN_BANDS))
        spread = max(means.std(ddof=1), np.sqrt(2) * np.mean(biases**2))
        relative_error = spread / (means.mean() or 1.0) / np.sqrt(count)
        return self.problem.control.space.once(lambda: float(np.sqrt(square * (1 + relative_error))))

    @cached_property
    def _sensors(self) -> Array:
        """For each fitted reading, its sensor's place among the fitted ones."""
        misfit = self.problem.misfit
        assert misfit.sensors is not None
        return np.unique(misfit.sensors[misfit.used], return_inverse=True)[1]

    @property
    def _noise(self) -> float:
        return self.values.get(NOISE, 1.0) / self.own.get(NOISE, 1.0)

    def _left_out(self, with_variances: bool) -> LeftOut:
        problem = self.problem
        innovation = self.point.innovation
        sensitivities = None
        if self.parameters:
            departures, sensitivities = self.parameters
            innovation = innovation + departures @ sensitivities
        return leave_out(
            observation_space(problem, self.point).reduction,
            problem.control.having(self.values),
            problem.misfit.scaled(self._noise),
            innovation,
            groups_of(problem.misfit, _SINGLY if self._sensors.max() < _SINGLY else _GROUPS),
            sensitivities,
            with_variances,
        )

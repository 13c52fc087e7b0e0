"""The Galerkin projection of a problem on a basis, as a small linear Gaussian model in state-space form.

Its state has the coordinates of y in the basis, then any forcing that persists and any varying parameters,
then the sites' values at the level before (for readings between two levels), and then each sensor's
persistent errors.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.linalg import eigh

from ...optim.lowrank import BATCH, rotate
from ...optim.space import Array, Space
from ..dynamics import TangentLinearSteps
from ..grams import Grams
from ..misfit import Misfit
from ..schedule import Schedule
from .gains import FilterStage, Settling, Transition
from .kalman import Smoother
from .parameter_response import ParameterResponse
from .rounds import Rounds, classes, rounded

_SYMMETRIC = 1e-12  # the largest difference between a step's matrix and its transpose that is rounding


class Projection:
    """The steps and the sites in the coordinates of an orthonormal basis. It knows nothing of the priors.

    Attributes:
        size: the number of coordinates.
        functionals: the batch that gives the coordinates of a state.
        sites: the matrix from the coordinates to each site's value.
        matrices: by the kind of a step, its matrix. One that is diagonal is the vector of its entries.
        of_state: gives the covariance of the coordinates, for a covariance of the state.
    """

    def __init__(self, basis: Array, steps: TangentLinearSteps, schedule: Schedule, space: Space) -> None:
        self.steps = steps
        self.schedule = schedule
        self.size = len(basis)
        self._responses: dict[str, ParameterResponse] = {}
        self.functionals = np.ascontiguousarray(space.gram(basis))
        self.sites = space.sum(schedule.evaluation @ basis.T)
        kinds, firsts = np.unique(steps.kinds[: int(np.ceil(schedule.positions.max()))], return_index=True)
        self.matrices = {
            int(kind): self._matrix(basis, int(step)) for kind, step in zip(kinds, firsts, strict=True)
        }
        if len(kinds) == 1:
            self._diagonalise(int(kinds[0]))
        self.of_state = Grams(self.functionals, space)

    @cached_property
    def initial_functionals(self) -> Array:
        """The batch that gives the coordinates of the first state from the initial unknown."""
        return self.steps.restrict(self.functionals)

    @cached_property
    def of_initial(self) -> Grams:
        """Gives the covariance of the first state's coordinates, for a covariance of the initial unknown."""
        return Grams(self.initial_functionals, self.steps.space)

    def of_parameter(self, name: str, is_field: bool, changes_in_time: bool) -> ParameterResponse:
        """Return the coordinates' response to a varying parameter."""
        if name not in self._responses:
            self._responses[name] = ParameterResponse(
                name, is_field, changes_in_time, self.steps, self.functionals
            )
        return self._responses[name]

    def _matrix(self, basis: Array, step: int) -> Array:
        batches = np.split(basis, range(4 * BATCH, len(basis), 4 * BATCH))
        images = (self.steps.tangent_step(np.asfortranarray(batch), step) for batch in batches)
        return self.steps.space.sum(np.hstack([self.functionals @ image.T for image in images]))

    def _diagonalise(self, kind: int) -> None:
        """Turn to the eigenvectors of the only step, if it is symmetric, so that a step costs little."""
        matrix = self.matrices[kind]
        if np.abs(matrix - matrix.T).max(initial=0.0) > _SYMMETRIC:
            return
        self.matrices[kind], vectors = self.steps.space.once(lambda: eigh(matrix, driver="evd"))
        self.functionals = rotate(self.functionals, vectors.T)
        self.sites = self.sites @ vectors


@dataclass(frozen=True)
class Start:
    """The initial state's term of a reduced model: an error of the first state, with this covariance."""

    covariance: Array


@dataclass(frozen=True)
class Forcing:
    """The model error's term: after step n the coordinates gain ``scales[n] · f``, for a Markov process f.

    Attributes:
        covariance: of f.
        decays: the correlation of f at each step with f at the step before; 0 for the first step.
    """

    covariance: Array
    scales: Array
    decays: Array


@dataclass(frozen=True)
class Driver:
    """A varying parameter, whose coordinates are a stationary Markov process on the time levels.

    Attributes:
        covariance: of those coordinates.
        decays: for each step, their correlation over it.
    """

    name: str
    covariance: Array
    decays: Array
    response: ParameterResponse


@dataclass(frozen=True)
class SensorTerm:
    """A sensor error's term: each reading gains ``sd`` times its sensor's Markov process of variance 1."""

    sd: Array
    correlation_time: float


type Term = Start | Forcing | Driver | SensorTerm


class ReducedModel:
    """The projected steps, driven by the priors' terms and read with the misfit's errors."""

    def __init__(self, projection: Projection, rounds: Rounds, terms: Iterable[Term], misfit: Misfit) -> None:
        self._projection = projection
        self._rounds = rounds
        self._used = misfit.used
        self._variances = misfit.outlier_variance + np.zeros(len(misfit.values))
        terms = list(terms)
        if misfit.correlation_time is None:
            self._variances += misfit.variance
        else:
            terms.append(SensorTerm(np.sqrt(misfit.variance), misfit.correlation_time))

        self.size = 0
        self.coordinates = self._reserve(projection.size)
        self._starts = [term for term in terms if isinstance(term, Start)]
        self._forcings = [
            (term, self._reserve(projection.size * bool(term.decays.any())))
            for term in terms
            if isinstance(term, Forcing)
        ]
        self._drivers = [
            (term, self._reserve(len(term.covariance))) for term in terms if isinstance(term, Driver)
        ]
        self._earlier = self._reserve(len(projection.sites) * bool((rounds.shares < 1).any()))
        sensors = int(projection.schedule.sensors.max()) + 1
        self._sensor_terms = [
            (term, self._reserve(sensors)) for term in terms if isinstance(term, SensorTerm)
        ]
        self._signal = self.size - sensors * (misfit.correlation_time is not None)
        self._steps: dict[int, tuple[Transition, Array]] = {}

    def _reserve(self, count: int) -> slice:
        self.size += count
        return slice(self.size - count, self.size)

    @cached_property
    def kept_smoother(self) -> Smoother:
        """The filter, run once. Use it within ``Space.once``, so that only the first rank holds it."""
        return self.smoother()

    def smoother(
        self, settling: Settling | None = None, smoothing: bool = False, watched: int | None = None
    ) -> Smoother:
        """Run the filter on the covariances. With ``smoothing`` it can give the posterior variances too.

        Args:
            watched: an entry of the state whose variance is wanted, beside those of the readings.
        """
        initial = np.zeros((self.size, self.size))
        initial[self.coordinates, self.coordinates] = sum(term.covariance for term in self._starts)
        for driver, own in self._drivers:
            initial[own, own] = driver.covariance
        rounds = self._rounds
        patterns = classes(rounds.patterns, np.append(self._step_classes, -1)[rounds.steps])
        return Smoother(initial, patterns, partial(self._stage, watched), rounds, settling, smoothing)

    def history_variances(self, name: str) -> Array:
        """Return the variance of a history at each time level, given all readings."""
        [entry] = [own.start for term, own in self._drivers if term.name == name]
        variances = self.smoother(smoothing=True, watched=entry).watched_variances()
        return np.append(variances[0], variances[self._rounds.steps >= 0])

    @cached_property
    def _step_classes(self) -> Array:
        columns = [column for term, _ in self._forcings for column in (term.scales, term.decays)]
        columns += [
            column for term, _ in self._drivers for column in (term.response.kinds, rounded(term.decays))
        ]
        return classes(self._projection.steps.kinds, *columns)

    def _stage(self, watched: int | None, index: int) -> FilterStage:
        projection = self._projection
        own = self._rounds.readings[index]
        step = int(self._rounds.steps[index])
        transition, noise = (Transition(np.ones(self.size)), 0.0) if step < 0 else self._step(step)

        sites = projection.schedule.sites[own]
        shares = self._rounds.shares[own]
        rows = np.zeros((len(own), self.size))
        rows[:, self.coordinates] = shares[:, None] * projection.sites[sites]
        between = np.flatnonzero(shares < 1)
        rows[between, self._earlier.start + sites[between]] = 1 - shares[between]

        diagonal = transition.diagonal.copy()
        own_noise = np.zeros(self.size)
        sensed = np.flatnonzero(projection.schedule.sensors[own] >= 0)
        gaps = self._rounds.gaps[own[sensed]]
        for term, states in self._sensor_terms:
            entries = states.start + projection.schedule.sensors[own[sensed]]
            elapsed = np.divide(gaps, term.correlation_time, out=gaps.copy(), where=gaps < np.inf)
            diagonal[entries] = np.exp(-elapsed)
            own_noise[entries] = -np.expm1(-2 * elapsed)
            rows[sensed, entries] = term.sd[own[sensed]]
        variances = self._variances[own[self._used[own]]]
        return FilterStage(
            Transition(diagonal, transition.blocks), noise, own_noise, rows, variances, self._signal, watched
        )

    def _step(self, step: int) -> tuple[Transition, Array]:
        """Return a step's transition and the covariance of its noise. Equal steps share them."""
        number = int(self._step_classes[step])
        if number not in self._steps:
            self._steps[number] = self._transition(step), self._noise(step)
        return self._steps[number]

    def _transition(self, step: int) -> Transition:
        projection = self._projection
        state = self.coordinates
        matrix = projection.matrices[int(projection.steps.kinds[step])]
        diagonal = np.ones(self.size)
        diagonal[state] = matrix if matrix.ndim == 1 else 0.0
        blocks = [] if matrix.ndim == 1 else [(state, state, matrix)]
        for term, memory in self._forcings:
            if memory.stop > memory.start:
                diagonal[memory] = term.decays[step]
                blocks.append(
                    (state, memory, np.full(projection.size, term.scales[step] * term.decays[step]))
                )
        for driver, own in self._drivers:
            earlier, later = driver.response.loadings(step)
            diagonal[own] = driver.decays[step]
            blocks.append((state, own, earlier + driver.decays[step] * later))
        if self._earlier.stop > self._earlier.start:
            diagonal[self._earlier] = 0.0
            blocks.append((self._earlier, state, projection.sites))
        return Transition(diagonal, blocks)

    def _noise(self, step: int) -> Array:
        key = tuple((term.scales[step], term.decays[step]) for term, _ in self._forcings)
        key += tuple(
            (term.response.kinds[step], rounded(term.decays[step]))
            for term, _ in self._drivers
            if term.decays[step] < 1
        )
        if key in self._noises:
            return self._noises[key]
        state = self.coordinates
        self._noises[key] = noise = np.zeros((self.size, self.size))
        for term, memory in self._forcings:
            fresh = (1 - term.decays[step] ** 2) * term.covariance
            noise[state, state] += term.scales[step] ** 2 * fresh
            if memory.stop > memory.start:
                noise[memory, memory] = fresh
                noise[state, memory] = noise[memory, state] = term.scales[step] * fresh
        for driver, own in self._drivers:
            if driver.decays[step] < 1:
                later = driver.response.loadings(step)[1]
                noise[own, own] = (1 - driver.decays[step] ** 2) * driver.covariance
                noise[state, own] = later @ noise[own, own]
                noise[own, state] = noise[state, own].T
                noise[state, state] += noise[state, own] @ later.T
        return noise

    @cached_property
    def _noises(self) -> dict[tuple[tuple[float, float], ...], Array]:
        """Steps that differ only in their matrix share their noise."""
        return {}

"""The linear, time-invariant model whose representers precondition every solve.

If the model does not change in time, all readings of one sensor are the same functional at different delays.
So one adjoint sweep from that sensor's Dirac mass gives every one of its representers. Any other model is
*frozen* for this purpose: its coefficients and its reaction's slope are taken at one time.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, Self

import numpy as np
from scipy import sparse

from ...assim import Covariance
from ...assim.covariance import Scaled
from ...assim.misfit import Weights
from ...assim.model import Moments
from ...assim.schedule import Schedule
from ...optim.space import Array
from ..evolution.discrete import DiscreteModel
from ..evolution.expansion import Expansion
from ..evolution.propagator import Propagator, pays_to_expand, propagator
from ..evolution.sampling import Sampling, by_site
from ..evolution.stepping import Stepper
from ..spatial.field_space import FieldSpace
from .basis_buffer import BasisBuffer
from .covariances import WhiteNoise
from .moments import gram_from_moments

_TRUNCATION = 0.02  # a basis vector is left out if it moves all readings together by less, in their sigmas
_MOST_GAIN = 4.0  # of a logarithm; beyond it, g′ at the sensor says little about the region that it sees
_BUFFERED = 16  # basis vectors that are added into the representers at once


@dataclass(frozen=True)
class FrozenModel:
    """The model with the coefficients of mid-window, and with g′ at one control: an ``assim.Surrogate``.

    Attributes:
        commutes: S is self-adjoint on the control, which has to be the state's own free dofs.
        records: for each site, the matrix from the basis vectors' values there to its record.
        readings: for each, the indices of its readings.
        levels: for each, from the time levels to those readings, in units of their noise.
    """

    control: FieldSpace
    propagator: Propagator
    schedule: Schedule
    sites: list[int]
    records: list[Any]
    readings: list[Array]
    levels: list[sparse.csr_array]
    exact: bool
    commutes: bool
    batch: int

    @classmethod
    def of(
        cls, model: DiscreteModel, schedule: Schedule, control: Array, whitening: Weights, batch: int
    ) -> Self:
        equation = model.equation
        exact = equation.autonomous and equation.reaction is None
        frozen = model.propagator if exact else _frozen(model, control)
        whitening = sparse.csr_array(sparse.diags_array(whitening) if whitening.ndim == 1 else whitening)
        weighted = np.flatnonzero(whitening.diagonal())
        weighted = weighted[np.argsort(schedule.sites[weighted], kind="stable")]
        sites, firsts = np.unique(schedule.sites[weighted], return_index=True)
        levels = whitening[weighted] @ schedule.interpolation
        records = [levels[first:last] for first, last in zip(firsts, [*firsts[1:], None], strict=True)]
        by_level = records
        coefficients = _coefficients(frozen, schedule)
        if coefficients is not None:
            records = _alike(by_level, lambda record: np.linalg.qr(record @ coefficients, mode="r"))
        # A record is one site's, so it only approximates errors that are correlated along a sensor's track.
        rows, columns = whitening.nonzero()
        exact &= np.array_equal(schedule.sites[rows], schedule.sites[columns])
        commutes = exact and not model.control.cellwise and equation.boundary is None
        commutes &= equation.uniform_capacity
        return cls(
            model.control,
            frozen,
            schedule,
            sites.tolist(),
            records,
            np.split(weighted, firsts[1:]),
            by_level,
            exact,
            commutes,
            batch,
        )

    @property
    def lengths(self) -> list[int]:
        return [record.shape[0] for record in self.records]

    def tangent(self, direction: Array) -> Array:
        return self._sampling.read(self.propagator.basis(self.control.embed(direction)))

    def adjoint(self, sources: Array) -> Array:
        sampling = self._sampling
        return self.control.restrict(self.propagator.adjoint(sampling.sources(sources), sampling.count))

    def compress(self, readings: Array) -> Array:
        parts = [readings[own] for own in self.readings]
        return np.concatenate(list(map(np.matmul, parts, self._rotations)) if self._rotations else parts)

    def expand(self, records: Array) -> Array:
        readings = np.zeros((len(records), len(self.schedule)))
        for site, part in enumerate(np.split(records, np.cumsum(self.lengths)[:-1], axis=1)):
            readings[:, self.readings[site]] = part @ self._rotations[site].T if self._rotations else part
        return readings

    @cached_property
    def _rotations(self) -> list[Array] | None:
        """For each site, the matrix from its readings to its record; None if those are the same."""
        coefficients = _coefficients(self.propagator, self.schedule)
        if coefficients is None:
            return None
        return _alike(self.levels, lambda record: np.linalg.qr(record @ coefficients).Q)

    @property
    def origins(self) -> Array:
        return np.repeat([own[0] for own in self.readings], self.lengths)

    def shortened(self, sample: Array) -> Self:
        if self.propagator.coefficients is None:
            return self
        masses = self.schedule.evaluation[self.sites]
        basis = islice(self.propagator.basis(self.control.embed(sample)), self.records[0].shape[1])
        traces = self.schedule.ranks.sum(np.array([masses @ vector for vector in basis]))
        effects = np.array([np.linalg.norm(record, axis=0) for record in self.records]).T * traces
        count = np.flatnonzero(np.linalg.norm(effects, axis=1) > _TRUNCATION).max(initial=0) + 1
        return replace(self, records=[record[:, :count] for record in self.records])

    def moments(self, covariance: Covariance, select: Callable[[Array], int], room: int) -> Moments | None:
        white = isinstance(covariance, Scaled) and isinstance(covariance.shape, WhiteNoise)
        if not (self.commutes and isinstance(self.propagator, Expansion) and white):
            return None
        masses = self.schedule.evaluation[self.sites]
        space = self.control.space
        return gram_from_moments(
            self.propagator, masses, self.records, covariance, space, select, self.batch, room
        )

    def representers(self, combinations: list[Array]) -> Array:
        """Return the representers. One adjoint sweep from a sensor's Dirac mass gives all of its own."""
        bounds = np.cumsum([0, *map(len, combinations)])
        rows = np.empty((bounds[-1], self.control.dofs.size))
        informative = np.flatnonzero(np.diff(bounds))
        for first in range(0, len(informative), self.batch):
            sensors = informative[first : first + self.batch]
            masses = self.schedule.evaluation[[self.sites[sensor] for sensor in sensors]].toarray("F")
            sums = self._sweep(masses, [combinations[sensor] @ self.records[sensor] for sensor in sensors])
            for sensor, total in zip(sensors, sums, strict=True):
                rows[bounds[sensor] : bounds[sensor + 1]] = self.control.restrict(total)
        return rows

    def _sweep(self, masses: Array, weights: list[Array]) -> list[Array]:
        """Return for each Dirac mass the weighted sums of its adjoint's basis vectors."""
        count = int(np.vstack(weights).nonzero()[1].max(initial=0)) + 1
        buffer = BasisBuffer(len(masses), min(_BUFFERED, count), masses.shape[1])
        basis = buffer.taking(islice(self.propagator.dual_basis(masses), count))
        sums = [np.zeros((len(own_weights), masses.shape[1])) for own_weights in weights]
        for start in range(0, count, _BUFFERED):
            deque(islice(basis, _BUFFERED), maxlen=0)
            buffer.empty_into(sums, [own_weights[:, start:] for own_weights in weights])
        return sums

    @cached_property
    def _sampling(self) -> Sampling:
        stack = sparse.vstack if self.propagator.coefficients is None else np.vstack
        stacked = sparse.csr_array(stack(self.records))
        owners = np.repeat(self.sites, self.lengths)
        weights = by_site(stacked, owners, self.schedule.evaluation.shape[0])
        return Sampling(self.schedule, weights)


def reaction_gains(model: DiscreteModel, schedule: Schedule, control: Array, values: Array) -> Array | None:
    """Return how much more each reading responds to u than in the frozen model; None if that is not known.

    The reaction damps a small change at the rate g′(y), and at a sensor the readings tell y before any solve.
    So a reading's gain is the exponential of the integral, up to its time, of the frozen g′'s excess.
    """
    reaction = model.equation.reaction
    if reaction is None or reaction.affine or not reaction.uniform or model.equation.capacity:
        return None
    times = model.stepper.times
    middle = times.origin + times.step * times.steps / 2
    at_sites = schedule.ranks.sum(schedule.evaluation @ model.control.embed(control))
    frozen = np.maximum(reaction(at_sites, middle, 1), 0.0)
    order = np.lexsort((schedule.times, schedule.sites))
    sites = schedule.sites[order]
    first = np.diff(sites, prepend=-1) > 0
    rates = np.nan_to_num(frozen[sites] - reaction(values[order], middle, 1), posinf=0.0, neginf=0.0)
    mean_rates = np.where(first, rates, (rates + np.roll(rates, 1)) / 2)
    spans = schedule.times[order] - np.where(first, times.origin, np.roll(schedule.times[order], 1))
    parts = np.split(mean_rates * spans, np.flatnonzero(first)[1:])
    gains = np.empty(len(order))
    gains[order] = np.exp(np.clip(np.concatenate(list(map(np.cumsum, parts))), -_MOST_GAIN, _MOST_GAIN))
    return gains


def _coefficients(propagator: Propagator, schedule: Schedule) -> Array | None:
    """Return those of the levels that the schedule reaches; None if the basis is the levels."""
    coefficients = propagator.coefficients
    return None if coefficients is None else coefficients[: schedule.interpolation.shape[1]]


def _frozen(model: DiscreteModel, control: Array) -> Propagator:
    equation = model.equation
    times = model.stepper.times
    middle = times.origin + times.step * times.steps / 2
    slope = None
    if equation.reaction:
        state = equation.integration.values.apply(model.control.embed(control))
        slope = np.maximum(np.nan_to_num(equation.reaction(state, middle, 1), posinf=0.0), 0.0)
    stepper = Stepper(equation.frozen(middle, slope), times, model.stepper.scheme, "frozen steps")
    return propagator(stepper, model.may_expand and pays_to_expand(stepper))


def _alike(records: list[sparse.csr_array], work: Callable[[sparse.csr_array], Array]) -> list[Array]:
    """Return the result of ``work`` on each record. Sensors that read alike share it."""
    known: dict[bytes, Array] = {}
    keys = [record.indptr.tobytes() + record.indices.tobytes() + record.data.tobytes() for record in records]
    for key, record in zip(keys, records, strict=True):
        if key not in known:
            known[key] = work(record)
    return [known[key] for key in keys]

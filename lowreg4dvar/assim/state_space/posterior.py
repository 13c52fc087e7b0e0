"""The posterior under model error or drifting sensors, from the reduced model's smoother.

The reduced model is first compared with the full one, and refined until they agree. Values whose variance is
wanted join its basis, and that comparison, as readings of their own.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...inputs.errors import InputError
from ...optim.space import Array
from ..control import INITIAL
from ..cost import CostAt
from ..gaussian import PosteriorCovariance
from ..joint import JointLinearisation
from ..laplace import Laplace, Marginal, Placement
from ..low_rank.gaussians import FormedGaussian
from ..problem import Problem
from ..schedule import Schedule
from ..spectrum import Spectrum
from .cross_validation import left_out_squares
from .initial_information import InitialInformation
from .observation_space import ObservationSpace
from .placement import placements
from .reduction import Reduction, reduction_of

TOLERANCE = 0.02  # of any variance under the reduced model, which leaves standard deviations within 1%

_PROBES = 16  # random vectors that estimate a trace; its relative error is under √(2 / (16 trace))
_PRODUCT_ERROR = 1e-8  # relative, as Γ is a difference that loses as many digits as the readings are precise
_DRAW_ERROR = 0.01  # in posterior standard deviations
_MORE_SITES = 200  # that join the basis at once
_TIMES_CHECKED = 4  # of the wanted values' times, which stand for all in the comparison


def observation_space(
    problem: Problem, point: CostAt, reduction: Reduction | None = None
) -> ObservationSpace:
    """Return S for a least-squares problem at one control, by default with its model's reduction."""
    linearisation = point.linearisation
    assert isinstance(linearisation, JointLinearisation)
    reduction = reduction or reduction_of(problem.joint_model, linearisation.trajectory)
    return ObservationSpace(problem.control, linearisation, problem.misfit, reduction)


class _Conditioned(PosteriorCovariance):
    """``Γ = C − C F′ᵀ S⁻¹ F′ C``, with the full model. Each product takes a solve in observation space."""

    def __init__(self, readings: ObservationSpace) -> None:
        self._readings = readings
        self.space = readings.control.space

    def apply(self, derivative: Array) -> Array:
        readings = self._readings
        prior = readings.control.prior.apply(derivative)
        seen = readings.linearisation.tangent(prior)
        return prior - readings.increment(readings.solve(seen, _PRODUCT_ERROR * readings.norms(seen)))

    def draw(self, random: np.random.Generator, count: int) -> Array:
        """Draw from the priors, and take away what readings of that draw would find of it."""
        readings = self._readings
        draws = readings.control.prior.colour(random.standard_normal((count, readings.control.size)))
        noise = self.space.once(lambda: random.standard_normal((count, len(readings.misfit.values))))
        seen = readings.linearisation.tangent(draws) + readings.misfit.draw(noise)
        return draws - readings.increment(readings.solve(seen, _DRAW_ERROR))


class StateSpaceLaplace(Laplace):
    """The posterior of a problem whose control has blocks that renew in time.

    Args:
        depth: of a basis of its own to start from; by default it shares the one that its model keeps.

    Attributes:
        readings: the readings' covariance S.
    """

    def __init__(self, problem: Problem, point: CostAt, depth: int | None = None) -> None:
        super().__init__(problem, point)
        reduction = None
        if depth:
            assert isinstance(point.linearisation, JointLinearisation)
            reduction = Reduction(problem.joint_model.dynamics, point.linearisation.trajectory, depth)
        self.readings = observation_space(problem, point, reduction)
        self.space = problem.control.space

    @cached_property
    def complete(self) -> bool:  # type: ignore[override]
        return self.readings.make_accurate(TOLERANCE)

    @cached_property
    def joint(self) -> PosteriorCovariance:
        return _Conditioned(self.readings)

    @cached_property
    def _information(self) -> InitialInformation:
        readings = self.readings
        information = InitialInformation(
            readings.control, readings.linearisation, readings.misfit, readings.reduction
        )
        information.others.make_accurate(TOLERANCE)
        return information

    @cached_property
    def initial(self) -> PosteriorCovariance:
        control = self.problem.control
        if not self.complete:
            return Marginal(self.joint, control)
        return FormedGaussian(self._information.factor, control[INITIAL].prior)

    def observing(self, schedule: Schedule) -> "StateSpaceLaplace":
        problem, control = self.problem.also_observing(schedule, np.zeros(len(schedule)), self.point.control)
        point = CostAt(problem.cost, control, np.zeros(control.shape))
        return StateSpaceLaplace(problem, point, self.readings.reduction.basis.depth)

    def variances_at(self, schedule: Schedule) -> Array:
        if not self.complete:
            return self._by_solves(schedule)
        if schedule is self.problem.joint_model.dynamics.schedule:
            return self._at_own_readings(schedule)
        sites = schedule.evaluation.shape[0]
        at_once = sites if self.readings.reduction.basis.total <= 8 * _MORE_SITES else _MORE_SITES
        variances = np.empty(len(schedule))
        for first in range(0, sites, at_once):
            rows = np.flatnonzero((schedule.sites >= first) & (schedule.sites < first + at_once))
            if rows.size:
                variances[rows] = self._by_smoother(schedule.select(rows))
        return variances

    def _at_own_readings(self, schedule: Schedule) -> Array:
        """Return the variances at the problem's own readings. The fitted ones are in the basis already."""
        variances = self.space.once(lambda: self.readings.reduced.smoother(smoothing=True).variances())
        unfitted = np.flatnonzero(~self.problem.misfit.used)
        if unfitted.size:
            variances[unfitted] = self.variances_at(schedule.select(unfitted))
        return variances

    def fitted_variances(self) -> Array:
        """Return the variance of each fitted reading, less its noise, with no further sites in the basis."""
        used = self.problem.misfit.used
        if not self.complete:
            return self._by_solves(self.problem.joint_model.dynamics.schedule.select(used))
        return self.space.once(lambda: self.readings.reduced.smoother(smoothing=True).variances()[used])

    def _by_smoother(self, schedule: Schedule) -> Array:
        wider = self.observing(schedule).readings
        trajectory = wider.linearisation.trajectory
        own = len(self.problem.misfit.values)
        accurate = wider.reduction.follow(trajectory)
        while accurate:
            reduced = wider.reduction.model(wider.control, wider.misfit)
            variances = self.space.once(lambda: reduced.smoother(smoothing=True).variances(own))  # noqa: B023
            if _error_with(wider, schedule, variances) <= TOLERANCE:
                return variances
            accurate = wider.reduction.refine(trajectory)
        return self._by_solves(schedule)

    def _by_solves(self, schedule: Schedule) -> Array:
        """Take a solve with the full model for each value."""
        wider = self.observing(schedule)
        own = len(self.problem.misfit.values)
        variances = []
        for first in range(own, own + len(schedule), self.problem.model.block):
            rows = np.arange(first, min(first + self.problem.model.block, own + len(schedule)))
            units = np.zeros((len(rows), own + len(schedule)))
            units[np.arange(len(rows)), rows] = 1
            variances.append(wider.joint.variances(wider.point.linearisation.adjoint(units)))
        return np.concatenate(variances)

    def history_variances(self, name: str, end: Schedule) -> Array | None:
        last = np.ceil(self.problem.joint_model.dynamics.schedule.positions.max())
        posterior = self if last >= end.positions.max() else self.observing(end)
        if not posterior.complete:
            return None
        return self.space.once(lambda: posterior.readings.reduced.history_variances(name))

    def spectrum(self) -> Spectrum:
        amplitudes, total = self._information.amplitudes(self.point.innovation)
        return Spectrum(self._information.factor.eigenvalues, amplitudes, total, self.problem.misfit.count)

    def degrees_of_freedom(self) -> float:
        """Estimate ``trace(I − R S⁻¹)`` from random vectors (Hutchinson 1990)."""
        misfit = self.problem.misfit
        readings = self.readings

        def estimate() -> float:
            errors = misfit.draw(np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(misfit.values))))
            return misfit.count - float(np.sum(readings.smoother.whiten(errors) ** 2)) / _PROBES

        return max(self.space.once(estimate), 0.0)

    def left_out(self) -> tuple[Array, Array]:
        readings = self.readings
        innovation = self.point.innovation
        return self.space.once(lambda: left_out_squares(readings.smoother, readings.misfit, innovation))

    def placements(self, candidates: Schedule, sigma: float, by_variance: bool) -> Iterator[Placement]:
        if not self.complete:
            raise InputError("placing sensors needs an accurate reduced model. Raise the resources' memory.")
        return placements(lambda schedule: self.observing(schedule).readings, candidates, sigma, by_variance)


def _error_with(wider: ObservationSpace, schedule: Schedule, variances: Array) -> float:
    """Return the reduced model's error when it also reads the schedule's values, each to its posterior sd.

    The schedule's readings are the last of ``wider``. A few of their times stand for all.
    """
    positions = np.unique(schedule.positions)
    sampled = positions[np.linspace(0, len(positions) - 1, _TIMES_CHECKED).astype(int)]
    checked = np.isin(schedule.positions, sampled) & (variances > 0)
    misfit = wider.misfit
    own = len(misfit.values) - len(schedule)
    # An outlier's error is independent of all others, whatever the misfit's correlation.
    negligible = np.divide(1e12, variances, out=np.zeros(len(variances)), where=checked)
    misfit = replace(
        misfit,
        precision=np.append(misfit.precision[:own], negligible),
        outlier_variance=np.append(np.asarray(misfit.outlier_variance)[:own], variances),
        sensors=np.append(np.asarray(misfit.sensors)[:own], np.full(len(schedule), -1)),
    )
    return ObservationSpace(wider.control, wider.linearisation, misfit, wider.reduction).reduction_error()

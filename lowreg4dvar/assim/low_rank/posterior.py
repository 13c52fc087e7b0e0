"""The posterior from a low-rank Hessian, or from conjugate gradients where that does not fit.

With all informed modes at hand, variances, samples and the checks of sensors are small dense algebra. If
memory cuts modes off, the truncated Hessian only preconditions, so the posterior is slower and no less
accurate.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from ...optim.cg import solve_block
from ...optim.space import Array
from ..control import INITIAL
from ..cost import CostAt
from ..gaussian import PosteriorCovariance
from ..grams import Grams
from ..laplace import Laplace, Marginal, Placement
from ..misfit import weigh
from ..problem import Problem
from ..schedule import Schedule
from ..spectrum import Spectrum
from .accurate import TOLERANCE, accurate_factor
from .gaussians import FormedGaussian, KeptGaussian
from .implicit_factor import ImplicitFactor
from .modes import FormedFactor
from .placement import placements

_ERROR = 1e-3  # of a solve with the Hessian, relative to the solution's size
_LIMIT = 2000  # iterations of CG; a truncated factor leaves many modes to them
_OVERSTATED = 3  # a solve is repeated if its tolerance rested on a size that was so many times too large


class Solved(PosteriorCovariance):
    """The posterior covariance by CG on the Gauss-Newton Hessian. It is exact with any preconditioner."""

    def __init__(self, problem: Problem, point: CostAt) -> None:
        self._problem = problem
        self._point = point
        self.space = problem.control.space

    def apply(self, derivative: Array) -> Array:
        rows = np.atleast_2d(derivative)
        preconditioner = self._point.preconditioner(None)
        solution = np.zeros(rows.shape)
        residual = rows
        sizes = self._norms(rows, preconditioner(rows))
        while True:  # a poor preconditioner overstates the solution's size, and so the error that is allowed
            correction, converged = solve_block(
                self._point.gauss_newton, residual, preconditioner, self.space, _ERROR * sizes, _LIMIT
            )
            solution += correction
            overstated = sizes > _OVERSTATED * self._norms(rows, solution)
            if not (converged and overstated.any()):
                return solution.reshape(derivative.shape)
            sizes = self._norms(rows, solution)
            residual = rows - self._point.gauss_newton(solution)

    def draw(self, random: np.random.Generator, count: int) -> Array:
        """Solve with a derivative whose covariance is the Hessian."""
        prior = self._problem.control.prior
        misfit = self._problem.misfit
        noise = self.space.once(lambda: random.standard_normal((count, len(misfit.values))))
        draws = prior.colour(random.standard_normal((count, self._problem.control.size)))
        return self.apply(
            prior.solve(draws) + self._point.linearisation.adjoint(weigh(misfit.whitening.T, noise))
        )

    def _norms(self, derivatives: Array, vectors: Array) -> Array:
        return np.sqrt(np.abs(self.space.sum(np.einsum("kn,kn->k", derivatives, vectors))))


class LowRankLaplace(Laplace):
    """The posterior of a problem whose blocks do not renew in time."""

    def __init__(self, problem: Problem, point: CostAt) -> None:
        super().__init__(problem, point)
        preconditioner = problem.cost.preconditioner
        prior = problem.control.prior
        self._factor = factor = accurate_factor(problem.cost, point.linearisation)
        self._joint: PosteriorCovariance
        if isinstance(factor, ImplicitFactor) and factor.kept:
            rotation, self._modes = factor.rotation(TOLERANCE)
            self._joint = KeptGaussian(self._modes.eigenvalues, prior, factor.kept, rotation)
        else:
            self._factor = formed = preconditioner.builder.formed(factor, "posterior")
            self._modes = formed.modes
            self._joint = FormedGaussian(formed, prior)
            if preconditioner.builder.complete:  # else the implicit factor is the better preconditioner
                preconditioner.take(formed, exact=preconditioner.exact)
        self.complete = preconditioner.builder.complete
        if not self.complete:
            preconditioner.exact = True  # a new factor would be no better
            self._joint = Solved(problem, point)

    @property
    def joint(self) -> PosteriorCovariance:
        return self._joint

    @cached_property
    def initial(self) -> PosteriorCovariance:
        return Marginal(self.joint, self.problem.control)

    def observing(self, schedule: Schedule) -> Laplace:
        return self

    def variances_at(self, schedule: Schedule) -> Array:
        """Take one adjoint sweep for each batch of readings."""
        problem, control = self.problem.observing(schedule, self.point.control)
        outputs = problem.joint_model.linearise(control)
        batch = problem.model.block
        variances = []
        for first in range(0, len(schedule), batch):
            part = schedule.select(slice(first, first + batch))
            variances.append(self.joint.variances(outputs.reading(part).adjoint(np.eye(len(part)))))
        return np.concatenate(variances)

    def fitted_variances(self) -> Array:
        """Return the variance of each fitted reading, less its noise, from the modes and with no sweep.

        The errors must be independent. The modes that were left out make it too small by at most
        ``TOLERANCE`` times the noise's variance.
        """
        misfit = self.problem.misfit
        leverages = np.broadcast_to(self._modes.leverages(), misfit.used.shape)
        return leverages[misfit.used] / misfit.inverse[misfit.used]

    @cached_property
    def _whitened(self) -> Array:
        return weigh(self.problem.misfit.whitening, self.point.innovation)

    def spectrum(self) -> Spectrum:
        control = self.problem.control
        values = self._modes.eigenvalues
        amplitudes = self._modes.amplitudes(self._modes.source.compress(self._whitened))
        total = float(self._whitened @ self._whitened)
        if len(control.blocks) > 1 and len(values):  # the other blocks count among the readings' errors
            assert isinstance(self._factor, FormedFactor)
            initial = Grams(control.split(self._factor.rows)[INITIAL], control.space)(control[INITIAL].prior)
            others = np.diag(1 + values * (1 + 1e-13)) - initial
            values, vectors = control.space.once(lambda: eigh(initial, others))
            total -= float(amplitudes @ amplitudes)
            amplitudes = amplitudes @ vectors
            total += float(amplitudes @ amplitudes)
        return Spectrum(np.maximum(values, 0.0), amplitudes, total, self.problem.misfit.count)

    def degrees_of_freedom(self) -> float:
        return float(np.sum(self._modes.eigenvalues / (1 + self._modes.eigenvalues)))

    def left_out(self) -> tuple[Array, Array]:
        modes = self._modes
        sensors = self.problem.misfit.sensors
        assert sensors is not None
        records = modes.source.compress(self._whitened)
        totals = np.bincount(sensors, self._whitened**2)
        shares = modes.eigenvalues / (1 + modes.eigenvalues)
        owners = sensors[modes.source.origins]
        fitted = shares * modes.amplitudes(records)
        squares = totals.copy()
        chi_squares = totals.copy()
        for sensor in np.unique(owners):
            entries = np.flatnonzero(owners == sensor)
            own = records[entries]
            vectors = modes.at(entries)
            residual = own - fitted @ vectors
            _, roots, axes = np.linalg.svd(np.sqrt(shares)[:, None] * vectors, full_matrices=False)
            along = (axes @ residual) ** 2
            gains = 1 / np.maximum(1 - roots**2, 1e-14)
            plain = max(totals[sensor] - own @ own, 0.0) + residual @ residual
            squares[sensor] = plain + along @ (gains**2 - 1)
            chi_squares[sensor] = plain + along @ (gains - 1)
        return squares, chi_squares

    def placements(self, candidates: Schedule, sigma: float, by_variance: bool) -> Iterator[Placement]:
        return placements(self, candidates, sigma, by_variance)

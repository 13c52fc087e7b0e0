"""Linear algebra with ``S = R + F′ C F′ᵀ``, the covariance of the readings under the priors.

A product with S is one adjoint and one tangent sweep of the full model. Conjugate gradients invert it, with
the reduced model's Kalman filter as the preconditioner. This is the dual form of 4D-VAR, also called the
representer method (Bennett 2002) or PSAS. It stores vectors of readings, and no trajectories.
"""

import numpy as np

from ...optim.cg import solve_block
from ...optim.space import Array, Space
from ..control import Control
from ..joint import JointLinearisation
from ..misfit import Misfit, weigh
from .kalman import Smoother
from .reduction import Reduction

_SLOW = 25  # iterations after which a better reduced model costs less than going on
_LIMIT = 400  # iterations, after which CG gives up and the solve is marked as not converged
_NEAR = 20  # an error that is so many times too large is mended by a slightly larger basis
_POWERS = 3  # iterations of the power method, which find the largest error to a factor of about 2


class ObservationSpace:
    """The readings' covariance S, for one linearisation, one set of priors and one least-squares misfit.

    Attributes:
        iterations: those that CG has taken so far.
        converged: whether every solve so far has met its goal.
    """

    def __init__(
        self, control: Control, linearisation: JointLinearisation, misfit: Misfit, reduction: Reduction
    ) -> None:
        self.control = control
        self.linearisation = linearisation
        self.misfit = misfit
        self.reduction = reduction
        self.iterations = 0
        self.converged = True
        self._once = control.space.once
        self._reduce()

    def _reduce(self) -> None:
        self.reduced = self.reduction.kept_model(self.control, self.misfit)

    @property
    def smoother(self) -> Smoother:
        """The reduced model's filter. Use it within ``Space.once``, so that only the first rank holds it."""
        return self.reduced.kept_smoother

    def relinearised(self, linearisation: JointLinearisation) -> None:
        """Move to another linearisation, and keep the preconditioner."""
        self.linearisation = linearisation

    def refine(self, slightly: bool = False) -> bool:
        """Make the reduced model more accurate, and return whether that was possible."""
        refined = self.reduction.refine(self.linearisation.trajectory, slightly)
        if refined:
            self._reduce()
        return refined

    def increment(self, sources: Array) -> Array:
        """Return ``C F′ᵀ sources``: the change of the control that sources at the readings ask for."""
        return self.control.prior.apply(self.linearisation.adjoint(sources))

    def product(self, sources: Array) -> Array:
        """Return S times a vector or a batch."""
        return self.misfit.covariance(sources) + self.misfit.used * self.linearisation.tangent(
            self.increment(sources)
        )

    def norms(self, readings: Array) -> Array:
        """Return the size of a vector of readings, or of each in a batch, in units of their errors."""
        return self._once(lambda: np.linalg.norm(weigh(self.misfit.whitening, readings), axis=-1))

    def solve(self, readings: Array, error: Array | float, guess: Array | None = None) -> Array:
        """Return ``S⁻¹ readings``, for a vector or a batch.

        Args:
            error: the ``norms`` of the residual that may be left. It bounds the error of the control's
                increment, in posterior standard deviations.
        """
        rows = self.misfit.used * np.atleast_2d(readings)
        solution = np.zeros(rows.shape) if guess is None else np.atleast_2d(guess)
        for attempt in range(_LIMIT // _SLOW):
            residual = rows - self._on_rows(solution) if attempt or guess is not None else rows
            correction, converged = self._iterate(residual, error, _SLOW)
            solution = solution + correction
            if converged:
                break
            if not self.refine():
                correction, converged = self._iterate(rows - self._on_rows(solution), error, _LIMIT)
                solution = solution + correction
                break
        self.converged &= converged
        return solution.reshape(readings.shape)

    def reduction_error(self) -> float:
        """Estimate the largest relative error of the reduced model's variance of any sum of readings."""
        if self.reduction.basis.whole and self.reduction.follows(self.linearisation.trajectory):
            return 0.0
        probe = self.misfit.used * np.random.default_rng(0).standard_normal(len(self.misfit.values))
        for _ in range(_POWERS):
            probe = probe / (np.linalg.norm(probe) or 1.0)
            image = self.product(self._once(lambda: self.smoother.whiten_transpose(probe)[0]))  # noqa: B023
            probe = self._once(lambda: self.smoother.whiten(image) - probe)  # noqa: B023
        return self._once(lambda: float(np.linalg.norm(probe)))

    def make_accurate(self, tolerance: float) -> bool:
        """Refine the reduced model until ``reduction_error`` is within the tolerance, if that is possible."""
        if not self.reduction.follows(self.linearisation.trajectory) and not self.refine():
            return False
        while (error := self.reduction_error()) > tolerance:
            if not self.refine(slightly=error < _NEAR * tolerance):
                return False
        return True

    def _on_rows(self, sources: Array) -> Array:
        """Multiply a batch by S. The model is faster on a vector than on a batch of one."""
        return self.product(sources[0])[None] if len(sources) == 1 else self.product(sources)

    def _iterate(self, residual: Array, error: Array | float, limit: int) -> tuple[Array, bool]:
        def operator(sources: Array) -> Array:
            self.iterations += 1
            return self._on_rows(sources)

        def preconditioner(readings: Array) -> Array:
            return self._once(lambda: self.smoother.solve(readings))

        return solve_block(operator, residual, preconditioner, Space(), error, limit, self.norms)

"""The marginal likelihood from a low-rank factor.

In units of its noise the innovation has the covariance ``I + F′ C F′ᵀ``. The factor's rows span all of the
second term that matters, for its own priors and for those near to them. So other hyperparameters take a Gram
matrix of those rows, and no sweep.
"""

from functools import reduce

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from ...inputs.errors import InputError
from ...optim.lowrank import SHIFT
from ...optim.space import Array
from ..control import INITIAL, Control
from ..cost import CostAt
from ..covariance import Scaled
from ..grams import Grams
from ..laplace import TOO_MANY_MODES, Innovations
from ..misfit import weigh
from ..model import BreakdownError
from ..problem import Problem
from .accurate import accurate_factor
from .implicit_factor import ImplicitFactor

_TRUSTED = 3.0  # beyond this growth of the signal over the noise, the modes that were left out would count
_STRETCH = 2.0  # and so they would beyond this change of a length


class FactorEvidence:
    """The ``assim.laplace.Evidence`` of the low-rank route.

    Args:
        reshaped: other hyperparameters than one sigma and the noise will be tried, which needs the rows.
    """

    radius = 2 * _STRETCH

    def __init__(self, problem: Problem, point: CostAt, reshaped: bool) -> None:
        self._control = problem.control
        preconditioner = problem.cost.preconditioner
        factor = accurate_factor(problem.cost, point.linearisation)
        self._grams = None
        if reshaped:
            factor = preconditioner.builder.formed(factor, "hyperparameters")
            preconditioner.take(factor, exact=preconditioner.exact)
            parts = self._control.split(factor.rows)
            self._grams = {name: Grams(rows, self._control.space) for name, rows in parts.items()}
        if not preconditioner.builder.complete:
            raise InputError(TOO_MANY_MODES)
        self._gram = factor.gram if isinstance(factor, ImplicitFactor) else factor.eigenvalues
        whitened = weigh(problem.misfit.whitening, point.innovation)
        self._amplitudes = factor.amplitudes(whitened)
        self._others = max(problem.misfit.count - factor.rank, 0)
        total = float(whitened @ whitened)
        self._rest = max(total - float(self._amplitudes @ self._amplitudes), 1e-15 * total)

    def innovations(self, control: Control, noise: float, like: Innovations | None = None) -> Innovations:
        gram = self._gram_under(control)

        def compute() -> tuple[Array, Array]:
            whitened, sd = _whitened(gram, noise, self._amplitudes)
            others = np.ones(self._others)  # outside the rows there is only noise
            rest = others * np.sqrt(self._rest / max(self._others, 1)) / noise
            return np.append(whitened, rest), np.log(np.append(sd, noise * others))

        return Innovations(*control.space.once(compute))

    def holds_for(self, control: Control, noise: float) -> bool:
        before = self._control.hyperparameters
        for name, value in control.hyperparameters.items():
            ratio = value / before[name]
            if name.endswith("sigma"):
                too_far = (ratio / noise) ** 2 > _TRUSTED
            else:
                too_far = max(ratio, 1 / ratio) > _STRETCH
            if too_far:
                return False
        return True

    def _gram_under(self, control: Control) -> Array:
        if self._grams:
            return reduce(np.add, (self._grams[block.name](block.prior) for block in control))
        return variance_ratio(control, self._control) * self._gram


def variance_ratio(control: Control, other: Control) -> float:
    """Return the number by which one control's covariance is the other's; NaN if there is none."""
    priors = [each[INITIAL].prior for each in (control, other)]
    if all(mine.prior is theirs.prior for mine, theirs in zip(control, other, strict=True)):
        return 1.0
    if len(control.blocks) == 1 and isinstance(priors[0], Scaled) and isinstance(priors[1], Scaled):
        return (priors[0].sigma / priors[1].sigma) ** 2 if priors[0].shape is priors[1].shape else np.nan
    return np.nan


def _whitened(gram: Array, noise: float, amplitudes: Array) -> tuple[Array, Array]:
    """Whiten amplitudes whose covariance is ``gram + noise² I``. A diagonal ``gram`` is a vector."""
    if gram.ndim == 1 or not gram.size:
        sd = np.sqrt(gram.ravel() + noise**2)
        return amplitudes / sd, sd
    covariance = np.array(gram, order="F")
    covariance[np.diag_indices_from(gram)] += noise**2 + SHIFT * gram.diagonal().max()
    try:
        root = cholesky(covariance, lower=True, overwrite_a=True)
    except LinAlgError:
        raise BreakdownError(
            "the readings' errors are lost in the rounding of the priors' variances"
        ) from None
    return solve_triangular(root, amplitudes, lower=True), root.diagonal()

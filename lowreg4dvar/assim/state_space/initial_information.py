"""What the readings say of the initial state, with the other blocks integrated out.

Those blocks then act as correlated errors of the readings, with the covariance S₀. What remains is the
thesis's problem for u alone, whose information has a low rank. So its constraints are met, and its posterior
is found, by the same means as without model error.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator

from ...optim import LowRank
from ...optim.lowrank import leading_modes
from ...optim.space import Array
from ..control import INITIAL, Control
from ..cost import FourDVar
from ..covariance import Known
from ..joint import JointLinearisation
from ..misfit import Misfit
from ..model import Linearisation, ObservedModel
from .observation_space import ObservationSpace
from .reduction import Reduction

_NEGLIGIBLE = 1e-4  # an eigenvalue of the information against the background that changes no digit shown
_ROUNDING = 1e-15  # an eigenvalue below this share of the largest is rounding
_HESSIAN_ERROR = 1e-7  # relative, in a product with S₀⁻¹ that only gives a direction


class InitialInformation:
    """The readings' information on u, for one linearisation and one least-squares misfit.

    Attributes:
        others: S₀, the readings' covariance if u were known.
    """

    def __init__(
        self, control: Control, linearisation: JointLinearisation, misfit: Misfit, reduction: Reduction
    ) -> None:
        self._control = control
        self._initial = control[INITIAL]
        known = control.replacing(replace(self._initial, prior=Known()))
        self.others = ObservationSpace(known, linearisation, misfit, reduction)
        self._found: tuple[Any, LowRank, Array] | None = None

    @property
    def factor(self) -> LowRank:
        """The reduced model's ``F′ᵀ S₀⁻¹ F′`` for u, by its modes against the background."""
        return self._modes()[0]

    def amplitudes(self, innovation: Array) -> tuple[Array, float]:
        """Return a whitened innovation's amplitude in each mode of ``factor``, and its whole squared norm."""
        to_modes = self._modes()[1]

        def compute() -> tuple[Array, float]:
            whitened = self.others.smoother.whiten(innovation)
            derivative = self.others.smoother.whiten_transpose(whitened)[1][self.others.reduced.coordinates]
            return to_modes @ derivative, float(whitened @ whitened)

        return self._control.space.once(compute)

    def _modes(self) -> tuple[LowRank, Array]:
        others = self.others
        if self._found is None or self._found[0] is not others.reduced:
            projection = others.reduction.projection
            space = self._control.initial_space
            background = projection.of_initial(self._initial.prior)
            root, inverse_root = space.once(lambda: _roots(others.smoother.information(), projection.size))
            values, rotation = leading_modes(root @ background @ root.T, space, _NEGLIGIBLE)
            factor = LowRank(rotation @ root @ projection.initial_functionals, values, space)
            self._found = others.reduced, factor, rotation @ inverse_root
        return self._found[1:]

    def cost(self, here: Array, innovation: Array, mean: Array, error: float) -> FourDVar:
        """Return ``½ ‖innovation − F′ (u − here)‖²_{S₀⁻¹} + ½ ‖u − mean‖²_{B⁻¹}`` as a function of u.

        Args:
            error: that its derivative may have, in posterior standard deviations.
        """
        model = _InitialResponse(self._control, self.others.linearisation, here)
        misfit: Any = _MarginalMisfit(self.others, innovation, error)
        cost = FourDVar.of(model, misfit, mean, self._initial.prior, self._control.initial_space)
        cost.preconditioner.take(self.factor)
        return cost


def _roots(information: Array, size: int) -> tuple[Array, Array]:
    """Return rows R with ``Rᵀ R`` the information on the first coordinates, and the inverse of Rᵀ."""
    values, vectors = eigh(information[:size, :size], driver="evd")
    kept = values > _ROUNDING * values.max(initial=0.0)
    roots = np.sqrt(values[kept])[:, None]
    return roots * vectors.T[kept], vectors.T[kept] / roots


class _InitialResponse(ObservedModel, Linearisation):
    """The change of the readings as u moves from ``origin``, with the other blocks held."""

    linear = True

    def __init__(self, control: Control, joint: JointLinearisation, origin: Array) -> None:
        self._control = control
        self._trajectory = joint.trajectory
        self._joint = joint
        self._origin = origin

    def linearise(self, control: Array) -> Linearisation:
        there = _InitialResponse(self._control, self._joint, self._origin)
        there.predicted = self.tangent(control - self._origin)
        return there

    def tangent(self, direction: Array) -> Array:
        return self._trajectory.tangent({"initial": direction})

    def adjoint(self, sources: Array) -> Array:
        return self._trajectory.adjoint(sources)["initial"]


class _MarginalMisfit:
    """Least squares with the covariance S₀. It takes the place of a ``Misfit`` in ``FourDVar``."""

    huber = None
    whitening = None  # the preconditioner is given, and needs none

    def __init__(self, others: ObservationSpace, values: Array, error: float) -> None:
        self.others = others
        self.values = values
        self.count = others.misfit.count
        self._error = error

    def at(self, predicted: Array) -> "_MarginalMisfitAt":
        residual = predicted - self.values
        sources = self.others.solve(residual, self._error)
        return _MarginalMisfitAt(self, float(sources @ residual) / 2, sources)

    @cached_property
    def inverse(self) -> LinearOperator:
        def solve(readings: Array) -> Array:
            return self.others.solve(readings.T, _HESSIAN_ERROR * self.others.norms(readings.T)).T

        return LinearOperator((len(self.values),) * 2, matvec=solve, matmat=solve, dtype=float)


@dataclass(frozen=True)
class _MarginalMisfitAt:
    reweighted: _MarginalMisfit
    value: float
    sources: Array

    @property
    def curvature(self) -> LinearOperator:
        return self.reweighted.inverse

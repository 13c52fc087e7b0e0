"""What is known of the initial state before the readings: a mean u_b and a covariance B."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import ufl
from dolfinx import fem

from ...inputs.errors import InputError, require_above, respelt
from ...optim.space import Array, Operator
from ..linalg import Diagonal, Inverse, Matrix
from ..spatial.coefficients import Coefficient
from ..spatial.control import Control

AUTO = "auto"

_ROBIN = 1.42  # κ over this keeps the variance nearly level up to the boundary (Roininen et al. 2014)
_NUDGE = 3e-4  # of κ², in a central difference
_USES = 300  # products with B in a typical assimilation, with a block counted as a few


@dataclass(frozen=True)
class L2:
    """The thesis's background term, ``‖v‖² = ∫ v² / sigma²``. It asks for no smoothness.

    ``sigma`` may be ``"auto"``: it is then chosen by the marginal likelihood of the readings.

    Attributes:
        mean: u_b: a coefficient, or a field from ``load_field``.
    """

    sigma: Any
    mean: Coefficient = 0.0

    def __post_init__(self) -> None:
        _settle_weight(self, "sigma")

    def _covariance(self, control: Control) -> "FieldCovariance":
        return WhiteNoise(control, self.sigma)


@dataclass(frozen=True)
class Matern:
    """A smooth field with pointwise standard deviation ``sigma``, nearly uncorrelated beyond ``length``.

    Either may be ``"auto"``: it is then chosen by the marginal likelihood of the readings.

    Attributes:
        mean: u_b: a coefficient, or a field from ``load_field``.
    """

    sigma: Any
    length: Any
    mean: Coefficient = 0.0

    def __post_init__(self) -> None:
        _settle_weight(self, "sigma")
        _settle_weight(self, "length")

    def _covariance(self, control: Control) -> "FieldCovariance":
        if control.cellwise:
            raise InputError(
                "a Matérn field is continuous. Use control = 'nodal' with it, or the l2 covariance."
            )
        return _MaternField(control, self.sigma, self.length)


type Background = L2 | Matern
type FieldCovariance = WhiteNoise | _MaternField


def automatic(background: Background) -> list[str]:
    """The weights that are still to be chosen."""
    return [name for name in ("sigma", "length") if getattr(background, name, None) == AUTO]


def require_numbers(background: Background) -> None:
    if names := automatic(background):
        raise InputError(f"only assimilate can choose the {names[0]}. Take its number from analysis.chosen.")


def _settle_weight(background: Background, name: str) -> None:
    value = respelt(getattr(background, name), [AUTO])
    object.__setattr__(background, name, value)
    if not (isinstance(value, str) and value == AUTO):
        require_above(f"the background's {name}", value)


class _SparsePrecision:
    """A covariance whose inverse is, or is near, the sparse matrix ``_precision``."""

    _control: Control

    @cached_property
    def _precision(self) -> Matrix:
        raise NotImplementedError

    def shifted(self, curvature: Array) -> Operator:
        return self._inverse(curvature, None, self._control.free, "background and ball")

    def restricted(self, curvature: Array | None, held: Array, diagonal: Array | None) -> Operator:
        return self._inverse(curvature, diagonal, self._control.free & ~held, "background and bounds")

    def _inverse(self, curvature: Array | None, diagonal: Array | None, free: Array, name: str) -> Operator:
        control, matrix = self._control, self._precision
        if curvature is not None:
            matrix = matrix + control.integration.weighted(curvature)
        if diagonal is not None:
            matrix = matrix + Diagonal(diagonal, control.dofs.comm)
        return Inverse(matrix, control.plan, free, uses=_USES, name=name).solve


class WhiteNoise(_SparsePrecision):
    """``B = sigma² M⁻¹``."""

    def __init__(self, control: Control, sigma: float) -> None:
        self._control, self._sigma = control, sigma

    def apply(self, derivative: Array) -> Array:
        return self._sigma**2 * self._control.space.riesz(derivative)

    def solve(self, vector: Array) -> Array:
        return self._control.space.gram(vector) / self._sigma**2

    @cached_property
    def _precision(self) -> Matrix:
        return self._control.mass.scaled(self._sigma**-2)

    def colour(self, noise: Array) -> Array:
        return self._sigma * self._control.space.riesz(self._control.white_load(noise))

    def diagonal(self) -> Array | None:
        """None if the factor that it takes does not fit."""
        diagonal = _inverse_diagonal(self._control, self._control.mass)
        return None if diagonal is None else self._sigma**2 * diagonal


class _MaternField(_SparsePrecision):
    """``B = sigma² c A⁻¹ M A⁻¹``, where A is ``κ² − Δ`` (Lindgren, Rue and Lindström 2011)."""

    def __init__(self, control: Control, sigma: float, length: float) -> None:
        self._control, dofs = control, control.dofs
        dimension = dofs.mesh.topology.dim
        smoothness = 2 - dimension / 2
        kappa = math.sqrt(8 * smoothness) / length
        self._scale = (
            sigma**2 * (4 * math.pi) ** (dimension / 2) * kappa ** (2 * smoothness) / math.gamma(smoothness)
        )
        u, v, k = dofs.trial, dofs.test, fem.Constant(dofs.mesh, kappa)
        inside = (k**2 * u * v + ufl.inner(ufl.grad(u), ufl.grad(v))) * dofs.measure()
        self._shift = _NUDGE * kappa**2
        self._operator = Matrix.assemble(inside + k / _ROBIN * u * v * dofs.measure("ds"))
        self._factor = Inverse(self._operator, control.plan, control.free, uses=2 * _USES, name="background")

    def apply(self, derivative: Array) -> Array:
        return self._scale * self._factor.solve(self._control.mass.apply(self._factor.solve(derivative)))

    def solve(self, vector: Array) -> Array:
        image = self._operator.apply(self._control.space.riesz(self._operator.apply(vector)))
        return self._control.free * image / self._scale

    @cached_property
    def _precision(self) -> Matrix:
        """With the lumped mass, which keeps B⁻¹ sparse."""
        control = self._control
        return self._operator @ self._operator.scaled(control.free / (self._scale * control.lumped_mass))

    def colour(self, noise: Array) -> Array:
        return self._scale**0.5 * self._factor.solve(self._control.white_load(noise))

    def diagonal(self) -> Array | None:
        """``A⁻¹ M A⁻¹`` is the derivative of ``(A − ε M)⁻¹`` in ε."""
        control, shift = self._control, self._shift
        above, below = (
            _inverse_diagonal(control, self._operator + control.mass.scaled(s)) for s in (-shift, shift)
        )
        return None if above is None or below is None else self._scale * (above - below) / (2 * shift)


def _inverse_diagonal(control: Control, matrix: Matrix) -> Array | None:
    return Inverse(matrix, control.plan, control.free, uses=1).diagonal()

"""Covariances of fields on the mesh, each for a sigma of 1. ``assim.covariance.Scaled`` gives their size.

The built-in ones are inverses of sparse finite element matrices. So a product takes sparse solves, no dense
matrix is formed, and the prior converges as the mesh is refined.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Self, cast

import numpy as np
import ufl
from dolfinx import fem

from ...assim.covariance import (
    Covariance,
    Restrictable,
    Scaled,
    hyperparameters_of,
    roughly_restricted,
    with_hyperparameters,
)
from ...inputs.errors import InputError, located
from ...optim.cg import solve_block
from ...optim.space import Array, Operator
from ..linalg import Diagonal, Inverse, Matrix
from ..spatial.checks import first_place
from ..spatial.coefficients import Coefficient
from ..spatial.field_space import FieldSpace

_ROBIN = 1.42  # κ over this keeps the variance nearly level up to the boundary (Roininen et al. 2014)
_NUDGE = 3e-4  # of κ², in a central difference
_USES = 300  # products with B in a typical assimilation, with a batch counted as a few
_SEPARATE = 1e-22  # the squared relative error of B⁻¹ B under which the boundary's entries are uncorrelated
_LIMIT = 2000  # iterations for the inverse of a user's covariance without the boundary's entries


class _SparsePrecision:
    """A covariance whose inverse is, or is near, the sparse matrix ``precision``."""

    _space: FieldSpace

    @cached_property
    def precision(self) -> Matrix:
        raise NotImplementedError

    def shifted(self, curvature: Array) -> Operator:
        return self._inverse(curvature, None, self._space.free, "background and ball")

    def restricted(self, curvature: Array | None, held: Array, diagonal: Array | None) -> Operator:
        return self._inverse(curvature, diagonal, self._space.free & ~held, "background and bounds")

    def _inverse(self, curvature: Array | None, diagonal: Array | None, free: Array, name: str) -> Operator:
        space = self._space
        matrix = self.precision
        if curvature is not None:
            matrix = matrix + space.integration.weighted(curvature)
        if diagonal is not None:
            matrix = matrix + Diagonal(diagonal, space.dofs.comm)
        return Inverse(matrix, space.plan, free, uses=_USES, name=name).solve


class WhiteNoise(_SparsePrecision):
    """The covariance ``M⁻¹`` of white noise, where M is the mass matrix."""

    def __init__(self, space: FieldSpace) -> None:
        self._space = space

    def apply(self, derivative: Array) -> Array:
        return self._space.space.riesz(derivative)

    def solve(self, vector: Array) -> Array:
        return self._space.space.gram(vector)

    @cached_property
    def precision(self) -> Matrix:
        return self._space.mass

    @cached_property
    def lumped(self) -> Array | None:
        """The lumped mass, for ``assim.covariance.lumped_precision``."""
        space = self._space
        nodal = space.integration.points is space.dofs
        return np.where(space.free, space.lumped_mass, np.inf) if nodal else None

    def colour(self, noise: Array) -> Array:
        return self._space.space.riesz(self._space.white_load(noise))

    def diagonal(self) -> Array | None:
        """Return the variance at each dof; None if the factorisation that it takes does not fit."""
        return _inverse_diagonal(self._space, self._space.mass)


class MaternField(_SparsePrecision):
    """The Matérn covariance ``c A⁻¹ M A⁻¹``, where A is ``κ² − Δ`` (Lindgren, Rue and Lindström 2011).

    With a length for each axis it is that field in coordinates which are stretched at constant volume.

    Args:
        lengths: by their names: one for all axes, or one for each in order.
        purpose: what the memory plan calls its factor.
    """

    def __init__(self, space: FieldSpace, lengths: Mapping[str, float], purpose: str) -> None:
        self._space = space
        self._purpose = purpose
        self.hyperparameters = dict(lengths)
        dofs = space.dofs
        dimension = dofs.mesh.topology.dim
        smoothness = 2 - dimension / 2
        by_axis = np.broadcast_to(list(lengths.values()), dimension).astype(float)
        length = by_axis[0] * np.prod(by_axis / by_axis[0]) ** (1 / dimension)
        kappa = math.sqrt(8 * smoothness) / length
        self._scale = (4 * math.pi) ** (dimension / 2) * kappa ** (2 * smoothness) / math.gamma(smoothness)
        u = dofs.trial
        v = dofs.test
        k = fem.Constant(dofs.mesh, kappa)
        stretch = fem.Constant(dofs.mesh, np.diag(by_axis / length) ** 2)
        normal = ufl.FacetNormal(dofs.mesh)
        inside = (k**2 * u * v + ufl.inner(stretch * ufl.grad(u), ufl.grad(v))) * dofs.measure()
        edge = k / _ROBIN * ufl.sqrt(ufl.dot(normal, stretch * normal)) * u * v * dofs.measure("ds")
        self._shift = _NUDGE * kappa**2
        self._operator = Matrix.assemble(inside + edge)
        self._factor = Inverse(self._operator, space.plan, space.free, uses=2 * _USES, name=purpose)

    def having(self, **values: float) -> Self:
        return type(self)(self._space, self.hyperparameters | values, self._purpose)

    def apply(self, derivative: Array) -> Array:
        return self._scale * self._factor.solve(self._space.mass.apply(self._factor.solve(derivative)))

    def solve(self, vector: Array) -> Array:
        image = self._operator.apply(self._space.space.riesz(self._operator.apply(vector)))
        return self._space.free * image / self._scale

    @cached_property
    def precision(self) -> Matrix:
        """About B⁻¹, with the lumped mass matrix, which keeps it sparse."""
        space = self._space
        return self._operator @ self._operator.scaled(space.free / (self._scale * space.lumped_mass))

    def colour(self, noise: Array) -> Array:
        return self._scale**0.5 * self._factor.solve(self._space.white_load(noise))

    def diagonal(self) -> Array | None:
        """Return the variance at each dof, since ``A⁻¹ M A⁻¹`` is the derivative of ``(A − ε M)⁻¹`` in ε."""
        space = self._space
        shift = self._shift
        above, below = (
            _inverse_diagonal(space, self._operator + space.mass.scaled(s)) for s in (-shift, shift)
        )
        return None if above is None or below is None else self._scale * (above - below) / (2 * shift)


class _Rescaled[C: Covariance]:
    """``D C D``, where the diagonal D makes the standard deviation of another covariance C vary in space."""

    def __init__(self, shape: C, space: FieldSpace, factors: Array) -> None:
        self._shape = shape
        self._space = space
        self._factors = factors
        self.hyperparameters = hyperparameters_of(shape)

    def having(self, **values: float) -> Self:
        shape = cast(C, with_hyperparameters(self._shape, values))
        return type(self)(shape, self._space, self._factors)

    def apply(self, derivative: Array) -> Array:
        return self._factors * self._shape.apply(self._factors * derivative)

    def solve(self, vector: Array) -> Array:
        return self._shape.solve(vector / self._factors) / self._factors

    def shifted(self, curvature: Array) -> Operator:
        return self.apply

    def colour(self, noise: Array) -> Array:
        return self._factors * self._shape.colour(noise)


class Profiled(_SparsePrecision, _Rescaled[WhiteNoise | MaternField]):
    """A built-in covariance with a profile, whose precision stays sparse."""

    @cached_property
    def precision(self) -> Matrix:
        return self._shape.precision.scaled(1 / self._factors).transposed().scaled(1 / self._factors)

    def diagonal(self) -> Array | None:
        diagonal = self._shape.diagonal()
        return None if diagonal is None else self._factors**2 * diagonal


def with_profile(shape: Covariance, space: FieldSpace, profile: Coefficient) -> Covariance:
    """Return the covariance whose standard deviation is multiplied by a coefficient's values at the dofs."""
    with located("profile"):
        factors = np.where(space.free, space.interpolate(profile), 1.0)
        if place := first_place(factors <= 0, space.dofs):
            raise InputError(f"is not above 0 near {place}. Give it a small positive value there.")
    if isinstance(shape, WhiteNoise | MaternField):
        return Profiled(shape, space, factors)
    return GivenCovariance(space, _Rescaled(shape, space, factors))


class GivenCovariance:
    """A user's covariance on all of this rank's dofs, without those that the boundary holds at zero."""

    def __init__(self, space: FieldSpace, given: Covariance) -> None:
        self._space = space
        self._given = given
        self._free = space.free

    @property
    def hyperparameters(self) -> dict[str, float]:
        return hyperparameters_of(self._given)

    def having(self, **values: float) -> Self:
        return type(self)(self._space, with_hyperparameters(self._given, values))

    def apply(self, derivative: Array) -> Array:
        return self._free * self._given.apply(self._free * derivative)

    def solve(self, vector: Array) -> Array:
        """Multiply by the inverse. That takes CG if the boundary's entries are correlated with the rest."""
        if self._is_separate:
            return self._given_inverse(vector)
        rows = np.atleast_2d(self._free * vector)
        solutions = solve_block(self.apply, rows, self._given_inverse, self._space.space, 0.0, _LIMIT)[0]
        return solutions.reshape(vector.shape)

    def colour(self, noise: Array) -> Array:
        return self._free * self._given.colour(noise)

    def shifted(self, curvature: Array) -> Operator:
        """Take the user's ``shifted`` if there is one and the quadrature points are the dofs, and else B."""
        nodal = self._space.integration.points is self._space.dofs and hasattr(self._given, "shifted")
        operator = self._given.shifted(curvature) if nodal else self._given.apply
        return lambda derivative: self._free * operator(self._free * derivative)

    def restricted(self, curvature: Array | None, held: Array, diagonal: Array | None) -> Operator:
        free = self._free & ~held
        if isinstance(self._given, Restrictable) and self._space.integration.points is self._space.dofs:
            return self._given.restricted(curvature, ~free, diagonal)
        added = np.zeros(len(free)) if diagonal is None else diagonal
        if curvature is not None:
            added = added + self._space.integration.weighted(curvature).diagonal()
        return roughly_restricted(self, free, added)

    def _given_inverse(self, vectors: Array) -> Array:
        return self._free * self._given.solve(self._free * vectors)

    @cached_property
    def _probe(self) -> Array:
        return self._free * np.random.default_rng(self._space.dofs.comm.rank).choice(
            [-1.0, 1.0], len(self._free)
        )

    @cached_property
    def _is_separate(self) -> bool:
        pair = self._space.space.pair
        error = self._given_inverse(self.apply(self._probe)) - self._probe
        return bool(pair(error, error) <= _SEPARATE * pair(self._probe, self._probe))


def diagonal_of(covariance: Covariance) -> Array | None:
    """Return the variance at each dof; None if that is not known, or its factor does not fit."""
    if not (
        isinstance(covariance, Scaled) and isinstance(covariance.shape, WhiteNoise | MaternField | Profiled)
    ):
        return None
    diagonal = covariance.shape.diagonal()
    return None if diagonal is None else covariance.sigma**2 * diagonal


def _inverse_diagonal(space: FieldSpace, matrix: Matrix) -> Array | None:
    return Inverse(matrix, space.plan, space.free, uses=1).diagonal()

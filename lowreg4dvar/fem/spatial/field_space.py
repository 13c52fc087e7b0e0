"""The space of an unknown field, such as the initial state, with the L² inner product.

The optimiser measures steps and gradients in this inner product, and not in that of the coefficient vectors.
That is why its iterations do not grow as the mesh is refined.
"""

from functools import cached_property
from numbers import Real

import numpy as np
from dolfinx import fem
from numpy.polynomial import Chebyshev

from ...optim import Quadrature, Space
from ...optim.space import Array
from ..linalg import Inverse, Matrix
from ..linalg.chebyshev import chebyshev_terms
from ..resources import Plan
from .checks import require_finite
from .coefficients import Coefficient, Symbols
from .dofs import Dofs
from .integration import Integration
from .pointwise import pointwise
from .stored_field import StoredField

# The quadrature degree of a projection. It is high because a field may have a pole or a jump inside a cell.
_PROJECTION_DEGREE = 8
_USES = 200  # solves with a mass matrix in a typical assimilation
# On any mesh, a mass matrix scaled to a unit diagonal has its eigenvalues within those of its elements
# (Wathen 1987): from 1/8 to 4.4 at degrees 1 and 2. On this interval the root is good to 0.1%.
_ROOT = Chebyshev.interpolate(np.sqrt, 20, [0.1, 6.0])


class FieldSpace:
    """The space of the initial state u, with the L² inner product.

    A nodal control is y(0) itself: zero where the state's Dirichlet value is always zero, and free on the
    rest of the boundary. A cellwise one is constant on each cell, and y(0) is its L² projection.

    Attributes:
        free: the dofs that are not held at zero.
    """

    def __init__(
        self,
        state: Dofs,
        integration: Integration,
        pinned: Array,
        symbols: Symbols,
        cellwise: bool,
        plan: Plan,
    ) -> None:
        self.cellwise = cellwise
        self._symbols = symbols
        self.plan = plan
        self._nodal = state, integration, pinned
        self.dofs = Dofs(state.mesh, ("DG", 0)) if cellwise else state
        self.integration = Integration(self.dofs) if cellwise else integration
        self.free = np.ones(self.dofs.size, dtype=bool) if cellwise else ~pinned
        self.mass = _mass(self.dofs)
        riesz = Inverse(self.mass, plan, self.free, uses=_USES, name="mass").solve
        self.space = Space(lambda vector: self.free * self.mass.apply(vector), riesz, state.comm)
        values = self.integration.values
        self.quadrature = Quadrature(
            self.integration.weights, values.apply, lambda at: self.free * values.apply_transpose(at)
        )
        if cellwise:
            self._coupling = Matrix.assemble(self.dofs.trial * state.test * state.measure())
            self._state_mass = Inverse(_mass(state), plan, ~pinned, uses=_USES, name="state's mass")

    @cached_property
    def of_states(self) -> "FieldSpace":
        """The nodal space, in which the state and its model error lie."""
        return FieldSpace(*self._nodal, self._symbols, False, self.plan) if self.cellwise else self

    @cached_property
    def lumped_mass(self) -> Array:
        """The mass matrix's diagonal, scaled to the domain's volume. It is positive at any degree."""
        diagonal = self.mass.diagonal()
        return diagonal * self.space.sum(self.integration.weights.sum()) / self.space.sum(diagonal.sum())

    def white_load(self, noise: Array) -> Array:
        """Turn standard normal entries into a load vector whose covariance is the mass matrix.

        That is white noise in L². The mass matrix's square root is applied as a Chebyshev polynomial.
        """
        scale = np.sqrt(self.mass.diagonal())
        low, high = _ROOT.domain

        def centred(vectors: Array) -> Array:
            return (2 * self.mass.apply(vectors / scale) / scale - (high + low) * vectors) / (high - low)

        root = np.zeros_like(noise)
        for coefficient, term in zip(_ROOT.coef, chebyshev_terms(centred, noise), strict=False):
            root += coefficient * term
        return self.free * root * scale

    def embed(self, control: Array) -> Array:
        """Return the first state y(0) for an initial unknown u, or for each row of a batch."""
        return self._state_mass.solve(self._coupling.apply(control)) if self.cellwise else self.free * control

    def restrict(self, dual: Array) -> Array:
        """Turn a derivative in y(0) into one in u. It is the transpose of ``embed``."""
        return (
            self._coupling.apply_transpose(self._state_mass.solve(dual))
            if self.cellwise
            else self.free * dual
        )

    def interpolate(self, field: Coefficient) -> Array:
        """Return a coefficient's values at the nodes, or at the cells' centres."""
        self._symbols.set_time(self._symbols.times.origin)
        values = pointwise(self._symbols.scalar(field), self.dofs, self._symbols)()
        require_finite(values, self.dofs, "it")
        return values

    def is_foreign(self, field: Coefficient) -> bool:
        """Return whether a field is a function on another mesh."""
        return (
            isinstance(field, fem.Function)
            and field.function_space.mesh.topology is not self.dofs.mesh.topology
        )

    def project(self, field: Coefficient | StoredField) -> Array:
        """Return a field's L² projection, set to zero where the boundary holds the state at zero.

        A field with a pole has a projection, though it has no value at that point.
        """
        dofs = self.dofs
        if isinstance(field, Real) and np.isfinite(float(field)):
            return self.free * float(field)
        if isinstance(field, fem.Function) and field.function_space == dofs.space:
            return self.free * field.x.array[: dofs.size]
        if self.is_foreign(field):
            field = StoredField.of(field)
        if isinstance(field, StoredField):
            degree = 2 * max(dofs.degree, 1)
            expression = field.on(dofs.mesh, degree)
            load = dofs.assemble(expression * dofs.test * dofs.measure(degree=degree))
            mass = Matrix.assemble(dofs.trial * dofs.test * dofs.measure(degree=degree))
        else:
            self._symbols.set_time(self._symbols.times.origin)
            load = dofs.assemble(
                self._symbols.scalar(field) * dofs.test * dofs.measure(degree=_PROJECTION_DEGREE)
            )
            mass = self.mass
        require_finite(load, dofs, "it")
        return self.free * Inverse(mass, self.plan, uses=1).solve(load)


def _mass(dofs: Dofs) -> Matrix:
    return Matrix.assemble(dofs.trial * dofs.test * dofs.measure())

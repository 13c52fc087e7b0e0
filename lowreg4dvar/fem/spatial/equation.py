"""The equation after discretisation in space: ``M y′ + K y + T g(Q y) = f``.

M is the mass matrix, K the stiffness matrix and f the load. Q takes the state to the points at which the
reaction g is evaluated, and T integrates values at those points against the test functions. This is all that
the time stepping knows of space.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ...optim.space import Array
from ..linalg import Matrix
from ..resources import Plan
from .capacity import Capacity
from .dofs import Dofs
from .integration import Integration
from .reaction import Reaction


@dataclass(frozen=True)
class Operators:
    """M, K and T at one time. Stabilisation changes the test functions, and so all three."""

    mass: Matrix
    stiffness: Matrix
    test: Matrix


@dataclass(frozen=True)
class Equation:
    """The system of ODEs for the state's dofs. It holds on the ``free`` ones, which no boundary fixes.

    Attributes:
        operators: by time. What it returns is valid until the next call.
        load: f by time; None for zero.
        boundary: the Dirichlet values by time; None for zero.
        autonomous: the operators do not depend on time.
        symmetric: M and K are symmetric, and K is not negative.
        capacity: what M is weighted by; None for 1.
    """

    dofs: Dofs
    free: Array
    integration: Integration
    operators: Callable[[float], Operators]
    load: Callable[[float], Array] | None
    boundary: Callable[[float], Array] | None
    reaction: Reaction | None
    autonomous: bool
    symmetric: bool
    plan: Plan
    capacity: Capacity | None = None

    @property
    def forced(self) -> bool:
        """Whether the equation has a source or boundary values that are not zero."""
        return self.load is not None or self.boundary is not None

    @property
    def uniform_capacity(self) -> bool:
        """Whether M, apart from stabilisation, is a multiple of the plain mass matrix."""
        return self.capacity is None or self.capacity.uniform

    def stiffness(self, time: float, slope: Array | None) -> Matrix:
        """Return ``K + T diag(slope) Q`` at one time as a new matrix, where ``slope`` is g′ or None."""
        operators = self.operators(time)
        if slope is None:
            return operators.stiffness.scaled(1.0)
        return operators.stiffness + operators.test @ self.integration.values.scaled(slope)

    def frozen(self, time: float, slope: Array | None) -> "Equation":
        """Return the linear, unforced equation with one time's coefficients, and ``g(y) = slope · y``."""
        now = self.operators(time)
        operators = Operators(now.mass.scaled(1.0), self.stiffness(time, slope), now.test)
        return replace(
            self, operators=lambda _: operators, load=None, boundary=None, reaction=None, autonomous=True
        )

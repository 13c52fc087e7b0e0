"""The equation after discretisation in space: ``M y′ + K y + T g(Q y) = f``."""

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
    """It holds on the ``free`` dofs.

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
        return self.load is not None or self.boundary is not None

    @property
    def uniform_capacity(self) -> bool:
        """Whether M, apart from stabilisation, is a multiple of the plain mass matrix."""
        return self.capacity is None or self.capacity.uniform

    def stiffness(self, time: float, slope: Array | None) -> Matrix:
        """``K + T diag(slope) Q``, as a matrix of its own."""
        operators = self.operators(time)
        if slope is None:
            return operators.stiffness.scaled(1.0)
        return operators.stiffness + operators.test @ self.integration.values.scaled(slope)

    def frozen(self, time: float, slope: Array | None) -> "Equation":
        """The linear, unforced equation with the coefficients of one time, and ``g(y) = slope · y``."""
        now = self.operators(time)
        operators = Operators(now.mass.scaled(1.0), self.stiffness(time, slope), now.test)
        return replace(
            self, operators=lambda _: operators, load=None, boundary=None, reaction=None, autonomous=True
        )

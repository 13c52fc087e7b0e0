"""The capacity c in ``c ∂y/∂t``, such as a heat capacity by volume or a storativity.

It weights the mass matrix. Where it varies in space, diffusion is self-adjoint in the weighted inner product
and not in plain L², which the expansion in time must allow for.
"""

from functools import cached_property

import ufl

from ...optim.space import Array
from ..linalg import Matrix
from .checks import check_diffusivity
from .coefficients import Coefficient, Symbols, is_uniform
from .dofs import Dofs
from .pointwise import pointwise


class Capacity:
    """A capacity that has been checked to be positive.

    Attributes:
        expression: c in UFL.
        uniform: c is the same at every point, so that a step is as symmetric in L² as it is without c.
    """

    def __init__(self, capacity: Coefficient, dofs: Dofs, symbols: Symbols) -> None:
        self._dofs = dofs
        self._symbols = symbols
        self.expression = symbols.scalar(capacity)
        self.uniform = is_uniform(self.expression)
        check_diffusivity(self.expression * ufl.Identity(symbols.domain.dimension), dofs, symbols)

    @cached_property
    def gram(self) -> Matrix:
        """The matrix of ``∫ c y φ dx`` in mid-window. Diffusion is self-adjoint in this inner product."""
        dofs = self._dofs
        clock = self._symbols.times.clock()
        self._symbols.set_time(clock[(len(clock) + 1) // 2])
        return Matrix.assemble(self.expression * dofs.trial * dofs.test * dofs.measure())

    def at(self, points: Dofs, time: float) -> Array:
        """Return the capacity at the dofs of a space, at one time."""
        self._symbols.set_time(time)
        return pointwise(self.expression, points, self._symbols)()

"""How g(y) and |u|^β are integrated: from values ``Q u`` at points, with weights.

Both are functions of the state's value at each point. So they are evaluated on plain arrays at these points,
and no form is assembled during a sweep.
"""

import basix.ufl

from ...optim.space import Array
from ..linalg import Identity, Matrix
from .dofs import Dofs


class Integration:
    """A quadrature rule. Degrees 0 and 1 use their nodes, with the weights ``∫ φ``; degree 2 Gauss points.

    At degree 1 Jensen's inequality makes this overestimate ``∫ |u|^β``, so feasible is truly feasible.

    Attributes:
        values: Q.
        test: ``Qᵀ diag(weights)``, from values at the points to their integrals against each φ.
    """

    def __init__(self, dofs: Dofs) -> None:
        if dofs.degree <= 1:
            self.points = dofs
            self.measure = dofs.measure()
            self.weights = dofs.assemble(dofs.test * self.measure)
            self.values: Matrix = Identity(dofs.size, dofs.comm)
        else:
            degree = 2 * dofs.degree
            self.points = Dofs(dofs.mesh, basix.ufl.quadrature_element(dofs.mesh.basix_cell(), degree=degree))
            self.measure = dofs.measure(degree=degree)
            self.weights = self.points.assemble(self.points.test * self.measure)
            self.values = Matrix.assemble(dofs.trial * self.points.test * self.measure).scaled(
                1 / self.weights
            )
        self.test = self.values.scaled(self.weights).transposed()

    def weighted(self, diagonal: Array) -> Matrix:
        """Return the matrix ``Qᵀ diag(diagonal) Q``."""
        return self.values.transposed() @ self.values.scaled(diagonal)

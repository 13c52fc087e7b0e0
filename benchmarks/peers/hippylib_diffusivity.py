"""The heat equation with a known initial state and an unknown diffusivity, as ``hippylib.Model`` asks for it.

The parameter is m, with ``k = k₀ exp(m)``. The residuals are ``(M + Δt K(m)) yₙ − M yₙ₋₁``, and ``Cₙ`` is
the derivative of the nth in m.
"""

import math
from itertools import pairwise
from typing import Any

import dolfin as dl
from hippylib import ADJOINT, PARAMETER, STATE, TimeDependentVector
from hippylib_model import Factor, Matrices, Stepped
from problem import Problem, nodes

_DEGREE = 4  # of the product's quadrature
_ROBIN = 1.42  # as in hIPPYlib's BiLaplacianPrior


class RobinMatrices(Matrices):
    """``M + a K`` on all nodes, with the boundary term that keeps a Matérn field's variance level."""

    def __init__(self, space: dl.FunctionSpace) -> None:
        super().__init__(space)
        self._edge = dl.assemble(dl.TrialFunction(space) * dl.TestFunction(space) * dl.ds)

    def matrix(self, stiffness: float = 0.0, *, boundary_diagonal: float = 0.0) -> dl.Matrix:
        matrix = self._mass.copy()
        matrix.axpy(stiffness, self._stiffness, True)
        matrix.axpy(math.sqrt(stiffness) / _ROBIN, self._edge, False)
        return matrix


class DiffusivityEquation(Stepped):
    """Each field is factored once, and each Newton step assembles the ``Cₙ`` once.

    So a Hessian action takes only back-solves and products with matrices.
    """

    def __init__(self, problem: Problem, matrices: Matrices) -> None:
        super().__init__(problem, matrices)
        space = matrices.space
        self._initial = matrices.vector()
        self._initial.set_local(problem.initial[nodes(space.tabulate_dof_coordinates(), problem.cells)])
        self._boundary = list(dl.DirichletBC(space, 0.0, "on_boundary").get_boundary_values())
        self._field = dl.Function(space)
        self._state = dl.Function(space)
        trial = dl.TrialFunction(space)
        test = dl.TestFunction(space)
        dx = dl.dx(metadata={"quadrature_degree": _DEGREE})
        weight = dl.Constant(problem.step * problem.diffusivity) * dl.exp(self._field)
        self._step_form = dl.Form((trial * test + weight * dl.dot(dl.grad(trial), dl.grad(test))) * dx)
        self._slope_form = dl.Form(weight * trial * dl.dot(dl.grad(self._state), dl.grad(test)) * dx)
        self._slopes = [self._mass.copy() for _ in problem.readings]

    def solveFwd(self, out: TimeDependentVector, x: list[Any]) -> None:
        self._field.vector()[:] = x[PARAMETER]
        matrix = dl.assemble(self._step_form)
        dl.as_backend_type(matrix).mat().zeroRowsColumns(self._boundary, 1.0)
        self._factor = Factor(matrix)
        out.data[0][:] = self._initial
        for old, new in pairwise(out.data):
            self._mass.mult(old, self._rhs)
            self._factor.solve(new, self._rhs)

    def solveAdj(self, out: TimeDependentVector, x: list[Any], rhs: TimeDependentVector) -> None:
        """It assembles the ``Cₙ``, which serve the gradient and then the Hessian at the same state."""
        for slope, state in zip(self._slopes, x[STATE].data[1:], strict=True):
            self._state.vector()[:] = state
            dl.assemble(self._slope_form, tensor=slope)
            dl.as_backend_type(slope).mat().zeroRows(self._boundary, 0.0)
        self.solveIncremental(out, rhs, is_adjoint=True)

    def solveIncremental(self, out: TimeDependentVector, rhs: TimeDependentVector, is_adjoint: bool) -> None:
        previous = out.data[0]
        previous.zero()
        levels = range(1, len(self._times))
        for level in reversed(levels) if is_adjoint else levels:
            self._mass.mult(previous, self._rhs)
            self._rhs.axpy(1.0, rhs.data[level])
            previous = out.data[level]
            self._factor.solve(previous, self._rhs)

    def apply_ij(self, i: int, j: int, direction: Any, out: Any) -> None:
        """The residuals' derivative in m, or its transpose. Gauss-Newton asks for no other block."""
        if (i, j) == (ADJOINT, PARAMETER):
            for slope, residual in zip(self._slopes, out.data[1:], strict=True):
                slope.mult(direction, residual)
        elif (i, j) == (PARAMETER, ADJOINT):
            out.zero()
            for slope, adjoint in zip(self._slopes, direction.data[1:], strict=True):
                slope.transpmult(adjoint, self._rhs)
                out.axpy(1.0, self._rhs)
        else:
            raise NotImplementedError

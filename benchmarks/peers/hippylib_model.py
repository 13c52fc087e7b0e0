"""The equation, the prior and the misfit, in the form that ``hippylib.Model`` asks for.

Its state is the trajectory y₀ … y_N and its parameter is u. The equation's residuals are ``y₀ − u`` and
``(M + Δt k K) yₙ − M yₙ₋₁ + Δt W g(yₙ₋₁)``, with the lumped mass W. An implicit reaction takes g(yₙ).
"""

from itertools import pairwise
from typing import Any

import dolfin as dl
import hippylib as hp
import numpy as np
from hippylib import ADJOINT, PARAMETER, STATE, TimeDependentVector
from petsc4py import PETSc
from problem import Array, Problem

_STEP_TOLERANCE = 1e-10  # on the last correction of an implicit step, relative


class Matrices:
    """``M + a K`` on the inner nodes. Vectors that are zero on the boundary stay so."""

    def __init__(self, space: dl.FunctionSpace) -> None:
        self.space = space
        u, v = dl.TrialFunction(space), dl.TestFunction(space)
        self._mass = dl.assemble(u * v * dl.dx)
        self._stiffness = dl.assemble(dl.dot(dl.grad(u), dl.grad(v)) * dl.dx)
        self._boundary = list(dl.DirichletBC(space, 0.0, "on_boundary").get_boundary_values())
        self.lumped_mass = dl.assemble(v * dl.dx).get_local()
        self.lumped_mass[self._boundary] = 0

    def vector(self) -> dl.Vector:
        return dl.Function(self.space).vector().copy()

    def matrix(self, stiffness: float = 0.0, *, boundary_diagonal: float = 0.0) -> dl.Matrix:
        matrix = self._mass.copy()
        matrix.axpy(stiffness, self._stiffness, True)
        dl.as_backend_type(matrix).mat().zeroRowsColumns(self._boundary, boundary_diagonal)
        return matrix

    def factor(self, stiffness: float = 0.0) -> "Factor":
        return Factor(self.matrix(stiffness, boundary_diagonal=1.0))


class Factor:
    """PETSc's own Cholesky factor, whose back-solve is several times faster than MUMPS's or CHOLMOD's."""

    def __init__(self, matrix: dl.Matrix) -> None:
        self._solver = PETSc.PC().create()
        self._solver.setOperators(_petsc_matrix(matrix))
        self._solver.setType("cholesky")
        self._solver.setFactorOrdering("amd")
        self._solver.setUp()

    def solve(self, out: dl.Vector, rhs: dl.Vector) -> None:
        self._solver.apply(_petsc(rhs), _petsc(out))


class ShiftedFactor(Factor):
    """The factor of a matrix plus a diagonal. A new diagonal keeps the ordering and the symbolic factor."""

    def __init__(self, matrix: dl.Matrix) -> None:
        super().__init__(matrix)
        self._matrix = _petsc_matrix(matrix)
        self._diagonal = self._matrix.getDiagonal()

    def shift(self, diagonal: Array) -> None:
        shifted = self._diagonal.copy()
        shifted.array[:] += diagonal
        self._matrix.setDiagonal(shifted)
        self._solver.setUp()


class Stepped:
    """What every equation in time has. Each adds its own sweeps and ``apply_ij``."""

    def __init__(self, problem: Problem, matrices: Matrices) -> None:
        self._matrices = matrices
        self._mass = matrices.matrix()
        self._times = problem.step * np.arange(len(problem.readings) + 1)
        self._rhs = matrices.vector()

    def generate_state(self) -> TimeDependentVector:
        trajectory = TimeDependentVector(self._times)
        trajectory.initialize(self._matrices.space)
        return trajectory

    def generate_parameter(self) -> dl.Vector:
        return self._matrices.vector()

    def evalGradientParameter(self, x: list[Any], out: dl.Vector) -> None:
        self.apply_ij(PARAMETER, ADJOINT, x[ADJOINT], out)

    def setLinearizationPoint(self, x: list[Any], gauss_newton_approx: bool) -> None:
        """``solveAdj`` has kept all that the Gauss-Newton Hessian needs."""


class Equation(Stepped):
    """One factorisation serves the forward, adjoint and incremental sweeps."""

    def __init__(self, problem: Problem, matrices: Matrices) -> None:
        super().__init__(problem, matrices)
        self._factor = matrices.factor(problem.step * problem.diffusivity)
        self._weights = problem.step * problem.reaction * matrices.lumped_mass
        self._semilinear = bool(problem.reaction)
        self._slopes: list[Array] = []
        self._factors: list[Factor | ShiftedFactor] = [self._factor] * len(problem.readings)

    def solveFwd(self, out: TimeDependentVector, x: list[Any]) -> None:
        _assign(out.data[0], x[PARAMETER])
        for old, new in pairwise(out.data):
            self._mass.mult(old, self._rhs)
            if self._semilinear:
                _values(self._rhs)[:] -= self._weights * np.arctan(_values(old))
            self._factor.solve(new, self._rhs)

    def solveAdj(self, out: TimeDependentVector, x: list[Any], rhs: TimeDependentVector) -> None:
        """It keeps ``Δt W g′`` for the incremental sweeps, which follow at the same state."""
        if self._semilinear:
            self._slopes = [self._weights / (1 + _values(y) ** 2) for y in x[STATE].data]
        self._sweep_back(out.data, rhs.data)

    def solveIncremental(self, out: TimeDependentVector, rhs: TimeDependentVector, is_adjoint: bool) -> None:
        (self._sweep_back if is_adjoint else self._sweep_forward)(out.data, rhs.data)

    def apply_ij(self, i: int, j: int, direction: Any, out: Any) -> None:
        """The residuals' derivative in u, or its transpose. Gauss-Newton asks for no other block."""
        if (i, j) == (ADJOINT, PARAMETER):
            _assign(out.data[0], direction, -1.0)
        elif (i, j) == (PARAMETER, ADJOINT):
            _assign(out, direction.data[0], -1.0)
        else:
            raise NotImplementedError

    def _sweep_forward(self, out: list[dl.Vector], rhs: list[dl.Vector]) -> None:
        """Only the first residual has a right-hand side, as u enters no other."""
        _assign(out[0], rhs[0])
        for level, (old, new) in enumerate(pairwise(out)):
            self._carry(old, level)
            self._factors[level].solve(new, self._rhs)

    def _sweep_back(self, out: list[dl.Vector], rhs: list[dl.Vector]) -> None:
        _assign(self._rhs, rhs[-1])
        for level in reversed(range(len(out) - 1)):
            self._factors[level].solve(out[level + 1], self._rhs)
            self._carry(out[level + 1], level)
            self._rhs.axpy(1.0, rhs[level])
        _assign(out[0], self._rhs)

    def _carry(self, vector: dl.Vector, level: int) -> None:
        """Put ``(M − Δt W g′) vector`` into the right-hand side."""
        self._mass.mult(vector, self._rhs)
        if self._semilinear:
            _values(self._rhs)[:] -= self._slopes[level] * _values(vector)


class ImplicitEquation(Equation):
    """Each Newton step factors every time step's Jacobian, so a Hessian action takes one solve a step."""

    def __init__(self, problem: Problem, matrices: Matrices) -> None:
        super().__init__(problem, matrices)
        matrix = matrices.matrix(problem.step * problem.diffusivity, boundary_diagonal=1.0)
        self._factors = [ShiftedFactor(matrix.copy()) for _ in problem.readings]

    def solveFwd(self, out: TimeDependentVector, x: list[Any]) -> None:
        """The chord method, on the one factor without the reaction."""
        _assign(out.data[0], x[PARAMETER])
        for old, new in pairwise(out.data):
            self._mass.mult(old, self._rhs)
            carried = self._rhs.get_local()
            guess = old.get_local()
            change = np.inf
            while change > _STEP_TOLERANCE * np.abs(guess).max():
                _values(self._rhs)[:] = carried - self._weights * np.arctan(guess)
                self._factor.solve(new, self._rhs)
                change = np.abs(_values(new) - guess).max()
                guess = new.get_local()

    def solveAdj(self, out: TimeDependentVector, x: list[Any], rhs: TimeDependentVector) -> None:
        for factor, state in zip(self._factors, x[STATE].data[1:], strict=True):
            factor.shift(self._weights / (1 + _values(state) ** 2))
        self._sweep_back(out.data, rhs.data)

    def _carry(self, vector: dl.Vector, level: int) -> None:
        self._mass.mult(vector, self._rhs)


class Misfit(hp.Misfit):
    """With hIPPYlib's sparse matrix of point evaluations."""

    def __init__(self, problem: Problem, space: dl.FunctionSpace) -> None:
        self._sensors = hp.assemblePointwiseObservation(space, problem.points)
        self._readings, self._variance = problem.readings, problem.noise**2
        self._seen = dl.Vector()
        self._sensors.init_vector(self._seen, 0)

    def cost(self, x: list[Any]) -> float:
        return np.sum((self._observe(x[STATE]) - self._readings) ** 2) / (2 * self._variance)

    def grad(self, i: int, x: list[Any], out: Any) -> None:
        if i == STATE:
            self._spread(self._observe(x[STATE]) - self._readings, out)
        else:
            out.zero()

    def setLinearizationPoint(self, x: list[Any], gauss_newton_approx: bool = False) -> None:
        """It is quadratic."""

    def apply_ij(self, i: int, j: int, direction: Any, out: Any) -> None:
        if i == j == STATE:
            self._spread(self._observe(direction), out)
        else:
            out.zero()

    def _observe(self, trajectory: TimeDependentVector) -> Array:
        table = np.empty_like(self._readings)
        for row, state in zip(table, trajectory.data[1:], strict=True):
            self._sensors.mult(state, self._seen)
            row[:] = _values(self._seen)
        return table

    def _spread(self, residuals: Array, out: TimeDependentVector) -> None:
        out.data[0].zero()
        for row, source in zip(residuals / self._variance, out.data[1:], strict=True):
            _values(self._seen)[:] = row
            self._sensors.transpmult(self._seen, source)


class Prior:
    """``B = s A⁻¹ M A⁻¹``. hIPPYlib's own priors take no Dirichlet condition.

    hIPPYlib wants B⁻¹ as ``R.mult``, B as ``Rsolver.solve``, and the gradient's norm from ``Msolver``.
    """

    def __init__(self, problem: Problem, matrices: Matrices) -> None:
        self._scale, stiffness = problem.background
        self._mass, self._mass_factor = matrices.matrix(), matrices.factor()
        self._operator = matrices.matrix(stiffness)
        self._factor = matrices.factor(stiffness) if stiffness else self._mass_factor
        self._work = matrices.vector()
        self.R = self.Rsolver = self
        self.Msolver = self._mass_factor

    def mpi_comm(self) -> Any:
        return self._mass.mpi_comm()

    def init_vector(self, x: dl.Vector, dim: int) -> None:
        self._mass.init_vector(x, dim)

    def cost(self, control: dl.Vector) -> float:
        image = control.copy()
        self.mult(control, image)
        return control.inner(image) / 2

    def mult(self, control: dl.Vector, out: dl.Vector) -> None:
        self._operator.mult(control, out)
        self._mass_factor.solve(self._work, out)
        self._operator.mult(self._work, out)
        out *= 1 / self._scale

    grad = mult

    def solve(self, out: dl.Vector, derivative: dl.Vector) -> None:
        self._factor.solve(out, derivative)
        self._mass.mult(out, self._work)
        self._factor.solve(out, self._work)
        out *= self._scale


class PenalisedPrior(Prior):
    """The ``l2`` prior plus ``penalty · ∫ |u|^β``. The inverse of their joint Hessian preconditions CG."""

    def __init__(self, problem: Problem, matrices: Matrices) -> None:
        super().__init__(problem, matrices)
        self._beta = problem.beta
        self._weights = problem.penalty * matrices.lumped_mass
        self._curvature = np.zeros_like(self._weights)
        self._hessian_factor = ShiftedFactor(matrices.matrix(boundary_diagonal=1.0))

    def cost(self, control: dl.Vector) -> float:
        self._mass.mult(control, self._work)
        penalty = self._weights @ np.abs(_values(control)) ** self._beta
        return control.inner(self._work) / (2 * self._scale) + penalty

    def grad(self, control: dl.Vector, out: dl.Vector) -> None:
        self._product(control, self._secant(control), out)

    def setLinearizationPoint(self, control: dl.Vector, gauss_newton_approx: bool) -> None:
        self._curvature = (self._beta - 1) * self._secant(control)
        self._hessian_factor.shift(self._scale * self._curvature)

    def mult(self, control: dl.Vector, out: dl.Vector) -> None:
        self._product(control, self._curvature, out)

    def solve(self, out: dl.Vector, derivative: dl.Vector) -> None:
        self._hessian_factor.solve(out, derivative)
        out *= self._scale

    def _secant(self, control: dl.Vector) -> Array:
        """The penalty's derivative at each node, over u there."""
        return self._beta * self._weights * np.abs(_values(control)) ** (self._beta - 2)

    def _product(self, vector: dl.Vector, diagonal: Array, out: dl.Vector) -> None:
        self._mass.mult(vector, out)
        _values(out)[:] = _values(out) / self._scale + diagonal * _values(vector)


def _petsc_matrix(matrix: dl.Matrix) -> PETSc.Mat:
    return dl.as_backend_type(matrix).mat()


def _petsc(vector: dl.Vector) -> PETSc.Vec:
    return dl.as_backend_type(vector).vec()


def _values(vector: dl.Vector) -> Array:
    """A view, where ``get_local`` would copy."""
    return _petsc(vector).array


def _assign(out: dl.Vector, vector: dl.Vector, factor: float = 1.0) -> None:
    out.zero()
    out.axpy(factor, vector)

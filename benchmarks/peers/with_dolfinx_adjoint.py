"""dolfinx-adjoint with pyadjoint's L-BFGS. Run it with the Python in .peers/dolfinx-adjoint."""

import h5py  # noqa: F401 (it fails to load after DOLFINx, which brings another HDF5)

# isort: split
from typing import Any

from mpi4py import MPI

import dolfinx_adjoint as da
import numpy as np
import pyadjoint
import ufl
from dolfinx import fem, geometry, mesh
from problem import Array, Mask, Problem
from pyadjoint_blocks import Colouring, colour, half_square, power_sum
from referee import Referee, main
from scipy import sparse

# PETSc's own Cholesky factor has a faster back-solve than MUMPS's. It is made once and kept.
_ONE_FACTORISATION = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_ordering_type": "nd",
    "ksp_reuse_preconditioner": True,
}
# An implicit step takes the chord method on that factor, and its adjoint takes CG.
_CHORD = _ONE_FACTORISATION | {
    "snes_type": "newtonls",
    "snes_linesearch_type": "none",
    "snes_lag_jacobian": -2,
    "snes_lag_jacobian_persists": True,
    "snes_rtol": 1e-10,
    "snes_stol": 1e-11,
}
_CG = _ONE_FACTORISATION | {"ksp_type": "cg", "ksp_rtol": 1e-10}
_COMPILER = {"cffi_extra_compile_args": ["-O3", "-march=native"]}
_HISTORY = 1000  # more than the iterations, so that L-BFGS forgets nothing


class DolfinxAdjoint:
    def __init__(self, problem: Problem) -> None:
        square = mesh.create_unit_square(MPI.COMM_WORLD, problem.cells, problem.cells)
        space = fem.functionspace(square, ("Lagrange", 1))
        self.coordinates = space.tabulate_dof_coordinates()[:, :2]
        inner = np.abs(self.coordinates - 0.5).max(axis=1) < 0.5 - 0.5 / problem.cells
        self._colouring, self._white = _colouring(problem, space, inner), da.Function(space)

        old, new = colour(self._colouring, self._white), da.Function(space)
        self._stepper = _stepper(problem, old, new, inner)  # the tape's reference to it is weak
        sensors = _evaluation(space, problem.points) / problem.noise
        cost = half_square(sparse.eye_array(len(inner), format="csr"), self._white, 0.0)
        if problem.penalty:
            lumped_mass = fem.assemble_vector(fem.form(ufl.TestFunction(space) * ufl.dx)).array
            cost += power_sum(problem.penalty * lumped_mass, old, problem.beta)
        for readings in problem.readings / problem.noise:
            self._stepper.solve()
            cost += half_square(sensors, new, readings)
            da.assign(new, old)
        pyadjoint.pause_annotation()
        self._cost, self._control = cost, pyadjoint.Control(self._white)

    def minimise(self, referee: Referee) -> None:
        def watch(_cost: float, derivatives: list[Any], controls: list[da.Function]) -> list[Any]:
            referee.iterated(lambda: self._colouring.apply(controls[0].x.array))
            return derivatives

        watched = pyadjoint.ReducedFunctional(self._cost, self._control, derivative_cb_post=watch)
        options = {"maxcor": _HISTORY, "ftol": 0, "gtol": 0, "maxiter": 10**6, "maxfun": 10**6}
        pyadjoint.minimize(watched, "L-BFGS-B", options=options)

    def examine(self, control: Array) -> tuple[float, float]:
        white = da.Function(self._white.function_space)
        white.x.array[:] = self._colouring.inverse(control)
        reduced = pyadjoint.ReducedFunctional(self._cost, self._control)
        cost, derivative = reduced(white), reduced.derivative(apply_riesz=True)
        return float(cost), np.linalg.norm(derivative.x.array) / np.linalg.norm(white.x.array)


def _stepper(
    problem: Problem, old: da.Function, new: da.Function, inner: Mask
) -> da.LinearProblem | da.NonlinearProblem:
    """One time step. The vertex rule lumps the reaction at the nodes."""
    space = old.function_space
    v = ufl.TestFunction(space)
    boundary = fem.dirichletbc(0.0, np.flatnonzero(~inner).astype(np.int32), space)
    common = {"u": new, "bcs": [boundary], "jit_options": _COMPILER}
    u = new if problem.implicit else ufl.TrialFunction(space)
    lhs = (u * v + problem.step * problem.diffusivity * ufl.dot(ufl.grad(u), ufl.grad(v))) * ufl.dx
    rhs = old * v * ufl.dx
    if problem.reaction:
        at_vertices = ufl.dx(scheme="vertex", degree=1)
        rhs -= problem.step * problem.reaction * ufl.atan(new if problem.implicit else old) * v * at_vertices
    if problem.implicit:
        return da.NonlinearProblem(lhs - rhs, petsc_options=_CHORD, adjoint_petsc_options=_CG, **common)
    return da.LinearProblem(
        lhs, rhs, petsc_options=_ONE_FACTORISATION, adjoint_petsc_options=_ONE_FACTORISATION, **common
    )


def _colouring(problem: Problem, space: fem.FunctionSpace, inner: Mask) -> Colouring:
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    mass, stiffness = (
        sparse.csr_array(fem.assemble_matrix(fem.form(integrand * ufl.dx)).to_scipy(), copy=True)
        for integrand in (u * v, ufl.dot(ufl.grad(u), ufl.grad(v)))
    )
    scale, weight = problem.background
    return Colouring(scale, mass + weight * stiffness, mass, inner)


def _evaluation(space: fem.FunctionSpace, points: Array) -> sparse.csr_array:
    """A row for each point, with its barycentric coordinates in its cell."""
    square, spatial = space.mesh, np.pad(points, ((0, 0), (0, 1)))
    candidates = geometry.compute_collisions_points(geometry.bb_tree(square, 2), spatial)
    cells = geometry.compute_colliding_cells(square, candidates, spatial)
    dofs = space.dofmap.list[cells.array[cells.offsets[:-1]]]
    corners = space.tabulate_dof_coordinates()[dofs]
    corners[..., 2] = spatial[:, 2] = 1
    weights = np.linalg.solve(corners.mT, spatial[..., None])
    shape = len(points), space.dofmap.index_map.size_local
    return sparse.csr_array((weights.ravel(), dofs.ravel(), 3 * np.arange(len(points) + 1)), shape)


if __name__ == "__main__":
    main(DolfinxAdjoint)

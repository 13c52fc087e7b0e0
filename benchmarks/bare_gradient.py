"""Print Y in seconds: 2 × steps × (a product with the mass matrix + a MUMPS Cholesky back-solve).

    python benchmarks/bare_gradient.py DIMENSION CELLS STEPS

It uses DOLFINx and PETSc alone. Assembly and factorisation are not counted. A short Y is the mean over
three seconds.
"""

import sys
import time

from mpi4py import MPI

import ufl
from cases import DIFFUSIVITY
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

dimension, cells, steps = map(int, sys.argv[1:])
create = mesh.create_unit_square if dimension == 2 else mesh.create_unit_cube
space = fem.functionspace(create(MPI.COMM_SELF, *[cells] * dimension), ("Lagrange", 1))
u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
mass = assemble_matrix(fem.form(u * v * ufl.dx))
system = assemble_matrix(fem.form((u * v + DIFFUSIVITY / steps * ufl.dot(ufl.grad(u), ufl.grad(v))) * ufl.dx))
mass.assemble()
system.assemble()
solver = PETSc.KSP().create(MPI.COMM_SELF)
solver.setOperators(system)
solver.setType("preonly")
solver.pc.setType("cholesky")
solver.pc.setFactorSolverType("mumps")
solver.setUp()
state, rhs = system.createVecs()

began, repeats = time.perf_counter(), 0
while time.perf_counter() - began < 3:
    state.set(1.0)
    for _ in range(2 * steps):
        mass.mult(state, rhs)
        solver.solve(rhs, state)
    repeats += 1
print((time.perf_counter() - began) / repeats)

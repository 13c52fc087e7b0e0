"""A release carried past obstacles: the product beside prior-preconditioned CG with one factorisation.

CG runs on the product's own steps and kernels, so only the method differs. It stops 1% from the minimiser,
and the product converges fully. Both CPU times start from the assembled model.
"""

from contextlib import suppress
from functools import partial

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from scipy.sparse.linalg import LinearOperator, cg

import lowreg4dvar as lr

from .harness.benchmark import Benchmark, Figures, Row
from .harness.measuring import cpu_seconds
from .peers.problem import GOAL

OBSTACLES = [((0.25, 0.125), (0.5, 0.375)), ((0.625, 0.5625), (0.75, 0.8125)), ((0.375, 0.625), (0.5, 0.75))]
RELEASE = "3 * ((x - 0.15)^2 + (y - 0.5)^2 < 0.08^2)"
DIFFUSIVITY = 0.001
NOISE = 0.01
BACKGROUND = lr.Matern(sigma=0.5, length=0.1)


def town(cells: int) -> mesh.Mesh:
    square = mesh.create_unit_square(MPI.COMM_SELF, cells, cells)
    every = np.arange(2 * cells**2, dtype=np.int32)
    middles = mesh.compute_midpoints(square, 2, every)[:, :2]
    built = np.any([((middles > low) & (middles < high)).all(axis=1) for low, high in OBSTACLES], axis=0)
    return mesh.create_submesh(square, 2, every[~built])[0]


def wind(domain: mesh.Mesh) -> ufl.core.expr.Expr:
    """The potential flow from left to right."""
    space = fem.functionspace(domain, ("Lagrange", 1))
    u, v, ends = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
    ends.interpolate(lambda x: x[0])
    held = fem.dirichletbc(
        ends, fem.locate_dofs_geometrical(space, lambda x: np.isclose(abs(x[0] - 0.5), 0.5))
    )
    forms = ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, fem.Constant(domain, 0.0) * v * ufl.dx
    options = {"ksp_type": "preonly", "pc_type": "lu"}
    return ufl.grad(
        LinearProblem(*forms, bcs=[held], petsc_options_prefix="wind_", petsc_options=options).solve()
    )


def model(cells: int, steps: int) -> lr.ParabolicModel:
    domain, inflow = town(cells), lr.Dirichlet(0, "x == 0")
    return lr.ParabolicModel(
        domain, diffusivity=DIFFUSIVITY, velocity=wind(domain), boundary=inflow, times=lr.TimeGrid(1.0, steps)
    )


def prior_preconditioned(
    plain: lr.ParabolicModel, readings: lr.Readings, minimiser: np.ndarray
) -> list[float]:
    """The distance from the minimiser after each iteration."""
    cost = lr.cost_function(plain, readings, BACKGROUND)
    start, shape, distances = cost(cost.mean), (cost.mean.size,) * 2, []

    def check(x: np.ndarray) -> None:
        distances.append(cost.space.norm(x - minimiser) / cost.space.norm(minimiser))
        if distances[-1] <= GOAL:
            raise StopIteration

    hessian, prior = (
        LinearOperator(shape, action, dtype=float) for action in (start.hessian, cost.covariance.apply)
    )
    with suppress(StopIteration):
        cg(hessian, -start.derivative, M=prior, rtol=0, maxiter=20_000, callback=check)
    return distances


def compare(tiny: bool) -> Figures:
    """Solve by both methods, on readings from a mesh and a time grid twice as fine."""
    cells, steps, sensors = (8, 4, 4) if tiny else (96, 200, 48)
    fine = model(2 * cells, 2 * steps)
    times = np.arange(1, steps + 1) / steps
    readings = lr.synthetic_readings(fine, RELEASE, lr.scatter_sensors(fine, sensors), times, sigma=NOISE)
    if not tiny:
        compare(tiny=True)  # compiles the forms
    analysis, seconds = cpu_seconds(partial(lr.assimilate, model(cells, steps), readings, BACKGROUND))
    plain = partial(prior_preconditioned, model(cells, steps), readings, analysis.result.x)
    distances, plain_seconds = cpu_seconds(plain)
    if not analysis.converged or distances[-1] > GOAL:
        raise RuntimeError(
            f"CG ended {distances[-1]:.1%} from the product's result. {analysis.result.message}"
        )
    return {
        "seconds": seconds,
        "cg": analysis.result.inner_iterations,
        "plain_seconds": plain_seconds,
        "plain_cg": len(distances),
        "ratio": plain_seconds / seconds,
    }


ADVECTION = Benchmark(
    "case",
    {
        "our CPU seconds (CG)": "{seconds} ({cg})",
        "CG preconditioned by B, to 1%": "{plain_seconds} ({plain_cg})",
        "times as long": "{ratio:2s}",
    },
    {"obstacles": Row("a release past obstacles", compare)},
)

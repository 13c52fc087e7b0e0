"""A semilinear twin experiment on any mesh file: recover a pole from scattered sensors.

    mpirun -n 2 python demos/examples/twin_on_a_mesh.py meshes/plate.msh [--out DIR]

The readings are synthetic, from a mesh and a time grid twice as fine. Each material diffuses three times
as fast as the one before it.
"""

import argparse
from pathlib import Path

import numpy as np
import ufl

from lowreg4dvar import (
    Domain,
    Matern,
    ParabolicModel,
    Robin,
    TimeGrid,
    assimilate,
    reactions,
    read_mesh,
    scatter_sensors,
    synthetic_readings,
)

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("mesh", type=Path)
parser.add_argument("--out", type=Path, default=Path("out/twin"))
options = parser.parse_args()

domain = read_mesh(options.mesh)
size = np.ptp(domain.corners, axis=0).max()


def build(domain: Domain, steps: int) -> ParabolicModel:
    by_material = {tag: 0.02 * size**2 * 3**rank for rank, tag in enumerate(domain.cells.groups)}
    return ParabolicModel(
        domain,
        diffusivity=by_material or 0.02 * size**2,
        reaction=reactions.arctan(1.0),
        boundary=Robin(transfer=0.01 * size),
        times=TimeGrid(0.5, steps),
        scheme="imex",
    )


model = build(domain, 50)
finer = build(read_mesh(options.mesh, refine=1), 100)
points = scatter_sensors(model, 41)
pole, *sensors = sorted(points, key=lambda point: np.linalg.norm(point - points.mean(axis=0)))


def truth(x: ufl.SpatialCoordinate) -> ufl.core.expr.Expr:
    """Unbounded, and in L^β for β < 2.5 times the dimension."""
    offset = (x - ufl.as_vector(pole.tolist())) / size
    return ufl.dot(offset, offset) ** -0.2 * ufl.exp(-4 * ufl.dot(offset, offset))


readings = synthetic_readings(finer, truth, sensors, np.linspace(0.02, 0.5, 25), sigma=0.03)
analysis = assimilate(model, readings, Matern(sigma=0.7, length=0.4 * size), progress=True)
analysis.save(options.out, truth=truth, overwrite=True)
error = analysis.error(truth)

if domain.mesh.comm.rank == 0:
    print(analysis.summary())
    print(f"Distance from the truth in L2: {error:.1%} (the background's is 100%)")
    print(f"Report: {options.out / 'report.html'}")

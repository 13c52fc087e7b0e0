"""Recover an unbounded initial state on the unit square, within an L³ ball, from synthetic readings.

mpirun -n 2 python demos/examples/rough_initial_state.py
"""

import numpy as np
import ufl

from lowreg4dvar import L2, LebesgueBall, ParabolicModel, TimeGrid, assimilate, grid_mesh, synthetic_readings


def build(cells: int, steps: int) -> ParabolicModel:
    mesh = grid_mesh([[0, 0], [1, 1]], [cells, cells])
    return ParabolicModel(
        mesh, diffusivity=0.02, reaction=lambda y: 2 * ufl.atan(y), times=TimeGrid(0.5, steps), scheme="imex"
    )


truth = "((x - 0.31)^2 + (y - 0.62)^2)^-0.2 * sin(pi*x) * sin(pi*y)"
sensors = np.random.default_rng(0).uniform(0.1, 0.9, (40, 2))
readings = synthetic_readings(build(96, 100), truth, sensors, np.linspace(0.01, 0.5, 50), sigma=0.02)

model = build(48, 50)
analysis = assimilate(
    model, readings, L2(sigma=0.06), constraint=LebesgueBall(beta=3, bound=1.5), progress=True
)
analysis.save("out/rough_initial_state", truth=truth, overwrite=True)

if model.mesh.comm.rank == 0:
    print(analysis.summary())

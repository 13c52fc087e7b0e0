"""The synthetic twin on the unit square that the studies of the optimal control share."""

from types import FunctionType
from typing import Any

import numpy as np

from lowreg4dvar import ParabolicModel, TimeGrid, grid_mesh, reactions

DIFFUSIVITY = 0.05
END = 0.5
BETA = 5  # above 4, where the thesis has a second derivative
REACTION = reactions.arctan(4)
TRUTH = "((x - 0.31)^2 + (y - 0.62)^2)^-0.175 * sin(pi*x) * sin(pi*y)"  # in L^β for β < 5.7
SENSORS = np.random.default_rng(0).uniform(0.1, 0.9, (16, 2))
SETTING = (
    f"The unit square with y = 0 on its boundary, k = {DIFFUSIVITY}, T = {END} and β = {BETA}. The "
    "semilinear model has g = 4 atan y. The true initial state has a pole |x − x₀|^−0.35."
)


def square_model(cells: int, steps: int, grading: float = 1, **options: Any) -> ParabolicModel:
    """Return the twin's model. ``options`` are further arguments of ``ParabolicModel``."""
    mesh = grid_mesh([[0, 0], [1, 1]], [cells, cells])
    times = TimeGrid(END, steps, grading=grading)
    return ParabolicModel(mesh, diffusivity=DIFFUSIVITY, times=times, **options)


def nodes(cells: int) -> np.ndarray:
    """Return the nodes of the square's mesh, ordered so that values at them take the shape ``[x, y]``."""
    line = np.linspace(0, 1, cells + 1)
    return np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1).reshape(-1, 2)


def owned_values(model: ParabolicModel, field: Any) -> np.ndarray:
    """Return this rank's part of an initial state. A function of ``x[coordinate, point]`` is interpolated."""
    if isinstance(field, FunctionType):
        values = field
        field = model.project(0.0)
        field.interpolate(values)
    function = model.project(field)
    return function.x.array[: function.function_space.dofmap.index_map.size_local].copy()

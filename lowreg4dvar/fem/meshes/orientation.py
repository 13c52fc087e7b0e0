"""Cells as VTK wants them.

DOLFINx takes a cell in either orientation, but ParaView gives a mirrored one a negative volume.
"""

import numpy as np
from dolfinx import fem, io
from dolfinx import mesh as dmesh

from ...optim.space import Array
from .domain import owned_cells
from .geometry import cell_nodes
from .raw_mesh import lagrange

_CELLS_AT_ONCE = 100_000  # keeps the Jacobians' memory far below the mesh's own


def vtk_cells(space: fem.FunctionSpace) -> Array:
    """Return the dofs of each owned cell of a Lagrange space, in VTK's order and positively oriented."""
    cells = space.dofmap.list[owned_cells(space.mesh)]
    mirrored = _is_mirrored(space.mesh)
    cells[mirrored] = cells[mirrored][:, _reflection(space.element.basix_element.points)]
    return cells[:, np.argsort(io.utils.cell_perm_vtk(space.mesh.topology.cell_type, cells.shape[1]))]


def _is_mirrored(mesh: dmesh.Mesh) -> Array:
    """Say for each owned cell whether its Jacobian's determinant is negative at its centre."""
    linear = lagrange(mesh.topology.cell_name(), 1)
    slopes = linear.tabulate(1, linear.points.mean(axis=0, keepdims=True))[1:, 0, :, 0]
    vertices = cell_nodes(mesh)[: len(owned_cells(mesh)), : linear.dim]
    mirrored = np.empty(len(vertices), dtype=bool)
    for start in range(0, len(vertices), _CELLS_AT_ONCE):
        run = slice(start, start + _CELLS_AT_ONCE)
        places = mesh.geometry.x[vertices[run], : mesh.topology.dim]
        mirrored[run] = np.linalg.det(slopes @ (places - places[:, :1])) < 0
    return mirrored


def _reflection(nodes: Array) -> Array:
    """Return the order of a reference cell's nodes after its axes are reversed, or an interval's ends."""
    images = 1 - nodes if nodes.shape[1] == 1 else nodes[:, ::-1]
    return np.linalg.norm(images[:, None] - nodes, axis=2).argmin(axis=1)

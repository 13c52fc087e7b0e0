"""Fields that carry their own mesh, so that any run on any number of ranks can take them up.

A result stores its fields this way. A later run, on another mesh perhaps, evaluates such a field at its own
quadrature points and projects it.
"""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx import mesh as dmesh

from ...inputs.errors import InputError, choose
from ...optim.space import Array
from ...outputs.folder import FIELDS, read_arrays
from ..meshes.domain import point_text
from ..meshes.geometry import geometry_degree
from ..meshes.original_order import field_rows, mesh_rows
from ..meshes.raw_mesh import RawMesh, distribute
from ..parallel import together
from ..streamed_gather import StreamedGather
from .dofs import Dofs
from .points import evaluation

_OVERHANG = 0.25  # of a cell: two meshes of one curved body differ by this much at its boundary
_CELLS_AT_ONCE = 100_000
PARAMETER = "parameters."  # comes before the name of a stored field that is no state


@dataclass(frozen=True, eq=False)
class StoredField:
    """A Lagrange or cellwise constant function. Every rank sees all of it, in memory or in a file.

    Attributes:
        values: for each cell, the values at its dofs.
    """

    mesh: RawMesh
    degree: int
    values: Array

    @classmethod
    def of(cls, function: fem.Function) -> Self:
        """Return a DOLFINx function as a stored field, gathered with its mesh on every rank."""
        space = function.function_space
        values = np.concatenate(space.mesh.comm.allgather(field_rows(function)))
        return cls(RawMesh.gather(space.mesh), space.ufl_element().degree, values)

    def on(self, mesh: dmesh.Mesh, degree: int) -> fem.Function:
        """Return the field's values at another mesh's quadrature points of this degree, as a function."""
        target = Dofs(mesh, basix.ufl.quadrature_element(mesh.basix_cell(), degree=degree))
        if self.mesh.dimension != mesh.topology.dim:
            raise InputError(f"is a {self.mesh.dimension}D field, on a {mesh.topology.dim}D mesh.")
        points = target.coordinates.T
        values = self._around(points)._at(points) if len(points) else np.empty(0)  # noqa: SLF001
        with together(mesh.comm):
            if np.isnan(values).any():
                place = point_text(points[np.isnan(values).argmax()])
                raise InputError(f"has no value at {place}. Use a field whose mesh covers this one.")
        return target.function(values)

    def _around(self, points: Array) -> Self:
        """Only the cells that may reach into the points' bounding box, and one more so that there is one."""
        mesh = self.mesh
        low = points.min(axis=0)
        high = points.max(axis=0)
        near = np.zeros(len(mesh.cells), dtype=bool)
        for start in range(0, len(near), _CELLS_AT_ONCE):
            nodes = mesh.points[mesh.cells[start : start + _CELLS_AT_ONCE].T]
            first = nodes.min(axis=0)
            last = nodes.max(axis=0)
            widths = last - first
            near[start : start + _CELLS_AT_ONCE] = ((first - widths <= high) & (last + widths >= low)).all(
                axis=1
            )
        near[0] = True
        used, cells = np.unique(mesh.cells[near], return_inverse=True)
        part = replace(mesh, points=mesh.points[used], cells=cells.reshape(near.sum(), -1))
        return replace(self, mesh=part, values=self.values[near])

    def _at(self, points: Array) -> Array:
        """NaN where it has no value."""
        own = Dofs(distribute(self.mesh, MPI.COMM_SELF).mesh, ("DG", self.degree))
        field = own.from_rows(self.values)
        matrix, inside = evaluation(own, points)
        values = matrix @ field
        if not inside.all():
            matrix, near = evaluation(own, points[~inside], _OVERHANG)
            values[~inside] = np.where(near, matrix @ field, np.nan)
        return values


def field_arrays(gather: StreamedGather, functions: dict[str, fem.Function]) -> dict[str, Any]:
    """Return the arrays that ``load_field`` reads, for functions on one mesh."""
    mesh = next(iter(functions.values())).function_space.mesh
    arrays: dict[str, Any] = {"shape": mesh.topology.cell_name(), "degree": geometry_degree(mesh)}
    arrays["points"], arrays["cells"] = map(gather.rows, mesh_rows(mesh))
    for name, function in functions.items():
        arrays[name] = gather.rows(field_rows(function))
        arrays[f"{name}_degree"] = function.function_space.ufl_element().degree
    return arrays


def load_field(folder: str | PathLike[str], field: str = "initial") -> StoredField:
    """Read a field from an earlier result, to use as a prior's mean or as a first guess.

    The new run may have another mesh, if the old one covers it, and any number of ranks.

    Args:
        folder: the earlier result's folder.
        field: ``"initial"`` for the initial state u, ``"final"`` for the state at the window's end, or the
            name of a parameter that was estimated as a field.
    """
    arrays = read_arrays(Path(folder, FIELDS))
    stored = {key.removeprefix(PARAMETER): key for key in arrays if f"{key}_degree" in arrays}
    field = stored[field if field in stored else choose("field", field, stored)]
    mesh = RawMesh(str(arrays["shape"]), int(arrays["degree"]), arrays["points"], arrays["cells"])
    return StoredField(mesh, int(arrays[f"{field}_degree"]), arrays[field])

"""Fields that carry their own mesh, so that any run on any number of ranks can take them up."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Self

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx import mesh as dmesh

from ..inputs.errors import InputError, require_choice
from ..optim.space import Array
from ..outputs.folder import FIELDS, read_arrays
from .dofs import Dofs
from .domain import point_text
from .parallel import together
from .points import evaluation
from .raw_mesh import RawMesh, distribute, gather_by_cell

_OVERHANG = 0.25  # of a cell: two meshes of one curved body differ by this much at its boundary


@dataclass(frozen=True, eq=False)
class StoredField:
    """A Lagrange or cellwise constant function, whole on every rank.

    Attributes:
        values: for each cell, the values at its dofs.
    """

    mesh: RawMesh
    degree: int
    values: Array

    @classmethod
    def of(cls, function: fem.Function) -> Self:
        space = function.function_space
        values = gather_by_cell(space.mesh, function.x.array[space.dofmap.list])
        return cls(*space.mesh.comm.bcast((RawMesh.gather(space.mesh), space.ufl_element().degree, values)))

    def on(self, mesh: dmesh.Mesh, degree: int) -> fem.Function:
        """Its values at another mesh's quadrature points of this degree."""
        target = Dofs(mesh, basix.ufl.quadrature_element(mesh.basix_cell(), degree=degree))
        if self.mesh.dimension != mesh.topology.dim:
            raise InputError(f"is a {self.mesh.dimension}D field, on a {mesh.topology.dim}D mesh.")
        own = Dofs(distribute(self.mesh, MPI.COMM_SELF).mesh, ("DG", self.degree))
        points = target.coordinates.T
        matrix, inside = evaluation(own, points)
        values = matrix @ own.scatter(self.values)
        if not inside.all():
            matrix, near = evaluation(own, points[~inside], _OVERHANG)
            values[~inside] = np.where(near, matrix @ own.scatter(self.values), np.nan)
        with together(mesh.comm):
            if np.isnan(values).any():
                place = point_text(points[np.isnan(values).argmax()])
                raise InputError(f"has no value at {place}. Use a field whose mesh covers this one.")
        return target.function(values)


def field_arrays(functions: dict[str, fem.Function]) -> dict[str, Array]:
    """What ``load_field`` reads, on rank 0, for functions on one mesh."""
    mesh = next(iter(functions.values())).function_space.mesh
    raw, arrays = RawMesh.gather(mesh), {}
    for name, function in functions.items():
        space = function.function_space
        arrays[name] = np.asarray(gather_by_cell(mesh, function.x.array[space.dofmap.list]))
        arrays[f"{name}_degree"] = np.array(space.ufl_element().degree)
    if raw is None:
        return {}
    return arrays | {name: np.asarray(getattr(raw, name)) for name in ("shape", "degree", "points", "cells")}


def load_field(folder: str | PathLike[str], field: str = "initial") -> StoredField:
    """The ``"initial"`` state u or the ``"final"`` state of an earlier result, to use as a background."""
    require_choice("field", field, ["initial", "final"])
    arrays = read_arrays(Path(folder, FIELDS))
    mesh = RawMesh(str(arrays["shape"]), int(arrays["degree"]), arrays["points"], arrays["cells"])
    return StoredField(mesh, int(arrays[f"{field}_degree"]), arrays[field])

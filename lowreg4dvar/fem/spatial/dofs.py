"""A function space, seen as this rank's array of the values that it owns.

The algorithms work on plain NumPy arrays without ghost values. ``Dofs`` is where those meet DOLFINx's
functions and forms.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la

from ...optim.space import Array
from ..compiling import compiled_expression, compiled_form
from ..meshes.domain import owned_cells
from ..meshes.original_order import field_rows
from ..meshes.outline import Outline


class Dofs:
    """The degrees of freedom of a scalar element on a mesh.

    Attributes:
        size: how many this rank owns.
        total: how many all ranks do.
        outline: the mesh's boundary; that of its ``Domain``, which knows the file that it came from.
    """

    def __init__(self, mesh: Any, element: Any, outline: Outline | None = None) -> None:
        self.space = fem.functionspace(mesh, element)
        self.outline = outline or Outline(mesh)
        self.mesh = mesh
        self.comm = mesh.comm
        self.size = self.space.dofmap.index_map.size_local
        self.total = self.space.dofmap.index_map.size_global
        self.degree = self.space.ufl_element().degree
        self.trial = ufl.TrialFunction(self.space)
        self.test = ufl.TestFunction(self.space)

    @cached_property
    def coordinates(self) -> Array:
        """The dofs' coordinates, with a row for each axis.

        Those within rounding of zero or of the mesh's edge are put exactly there, or a root in a formula
        might fail.
        """
        coordinates = self.space.tabulate_dof_coordinates()[: self.size, : self.mesh.geometry.dim]
        nodes = self.mesh.geometry.x[:, : self.mesh.geometry.dim]
        noise = 1e-14 * np.abs(nodes).max(axis=0, initial=0.0)
        for edge in (0 * noise, nodes.min(axis=0, initial=np.inf), nodes.max(axis=0, initial=-np.inf)):
            coordinates = np.where(np.abs(coordinates - edge) <= noise, edge, coordinates)
        return coordinates.T.copy()

    def measure(self, kind: str = "dx", degree: int | None = None, **options: Any) -> ufl.Measure:
        """Return a UFL measure with a fixed quadrature degree, as UFL's own estimate explodes on formulas."""
        metadata = {"quadrature_degree": degree or 2 * self.degree + 2}
        return ufl.Measure(kind, domain=self.mesh, metadata=metadata, **options)

    def function(self, values: Array, name: str = "f") -> fem.Function:
        """Return a DOLFINx function with these owned values, and with its ghost values filled in."""
        function = fem.Function(self.space, name=name)
        function.x.array[: self.size] = values
        function.x.scatter_forward()
        return function

    def assemble(self, form: Any) -> Array:
        """Assemble a linear form, compiled or not, into this rank's part of its vector."""
        vector = fem.assemble_vector(form if isinstance(form, fem.Form) else compiled_form(form))
        vector.scatter_reverse(la.InsertMode.add)
        return vector.array[: self.size].copy()

    def interpolator(self, expression: Any) -> Callable[[], Array]:
        """Return a function that gives an expression's present values at the dofs.

        Where the cells around a dof disagree, it takes their mean by volume.
        """
        cells = owned_cells(self.mesh)
        compiled = compiled_expression(expression, self.space.element.interpolation_points, self.comm)
        constants = Dofs(self.mesh, ("DG", 0))
        volumes = constants.assemble(constants.test * constants.measure())[:, None]
        vector = la.vector(self.space.dofmap.index_map)

        def total(by_cell: Array | float) -> Array:
            vector.array[:] = 0
            np.add.at(vector.array, self.space.dofmap.list[cells], by_cell * volumes)
            vector.scatter_reverse(la.InsertMode.add)
            return vector.array[: self.size].copy()

        volume = total(1.0)
        return lambda: total(compiled.eval(self.mesh, cells)) / volume

    def to_rows(self, values: Array) -> Array:
        """Return values as a row for each cell in the mesh's original order, of which this rank gets a run.

        Any number of ranks can read that form back.
        """
        return field_rows(self.function(values))

    def from_rows(self, rows: Array) -> Array:
        """Return this rank's values from all the rows that ``to_rows`` gave."""
        values = fem.Function(self.space).x.array
        values[self.space.dofmap.list] = rows[self.mesh.topology.original_cell_index]
        return values[: self.size].copy()

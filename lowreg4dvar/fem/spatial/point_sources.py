"""Point sources and wells, as Dirac masses in the weak form.

UFL has no point evaluation. But on the cell that holds the point, one polynomial d of the elements' degree
has ``∫ d φ dx = φ(point)`` for every test function φ. So ``rate · d · φ · dx`` on that cell is exactly the
Dirac mass, and it is differentiated in the parameters like any other term.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from ...inputs.errors import InputError, located
from ...optim.space import Array
from ..compiling import compiled_expression
from ..meshes.domain import owned_cells, point_text
from .coefficients import Coefficient, Symbols, is_uniform
from .dofs import Dofs
from .points import checked_evaluation

_NEGLIGIBLE = 1e-9  # of a unit mass


@dataclass(frozen=True)
class PointSource:
    """A well or another point source, which adds ``rate · δ(x − at)`` to the source ℓ.

    Attributes:
        at: its coordinates.
        rate: positive into the domain. It is a number, a formula in t and the parameters, a function of
            ``(x, t)`` and the parameters that does not use x, or a ``Record``.
    """

    at: ArrayLike
    rate: Coefficient


class DiracMasses:
    """A unit mass at the place of each source. It depends on neither the parameters nor the times.

    Attributes:
        notes: on sources that rounding had kept outside the mesh.
    """

    def __init__(self, sources: Sequence[PointSource], dofs: Dofs) -> None:
        self._dofs = dofs
        self._sources = sources
        self._points = np.array([_place(each, number, dofs) for number, each in enumerate(sources)])
        self.notes: list[str] = []
        self._masses = checked_evaluation(dofs, self._points, _name, notes=self.notes)[0]
        self._densities, cells = self._represent()
        self._measure = dofs.measure(subdomain_data=list(enumerate(cells)))

    def loads(self, symbols: Symbols, free: Array) -> list[ufl.Form]:
        """Return each source's term of the weak form, where ``free`` marks the dofs without a fixed value."""
        felt = self._dofs.comm.allreduce(abs(self._masses) @ free.astype(float))
        forms = []
        for number, source in enumerate(self._sources):
            with located(_name(number)):
                if felt[number] < _NEGLIGIBLE:
                    raise InputError(
                        f"{point_text(self._points[number])} is where a boundary condition fixes the state, "
                        "so the source would have no effect. Move it, or give that boundary a flux."
                    )
                with located("rate"):
                    rate = symbols.scalar(source.rate)
                    if not is_uniform(rate):
                        raise InputError("depends on the place. Let it depend on t and on numbers alone.")
            if not symbols.is_zero(rate):
                forms.append(rate * self._densities[number] * self._dofs.test * self._measure(number))
        return forms

    def _represent(self) -> tuple[list[fem.Function], list[Array]]:
        """Return each source's d, and its cell if this rank owns it. Sources in other cells share a d."""
        dofs = self._dofs
        mesh = dofs.mesh
        broken = Dofs(mesh, ("DG", dofs.degree), dofs.outline)
        values = checked_evaluation(broken, self._points, _name)[0]
        by_cell = broken.space.dofmap.list[owned_cells(mesh)]
        cell_of = np.empty(broken.size, dtype=np.int32)
        cell_of[by_cell] = owned_cells(mesh)[:, None]
        cells = [np.unique(cell_of[values[[row]].indices]) for row in range(len(self._points))]
        holders = np.array([own.sum() + len(own) for own in cells])  # 0 for another rank's
        earlier = np.tril((holders[:, None] == holders) & (holders > 0), -1).sum(axis=1)
        layers = dofs.comm.allreduce(earlier)

        nodes, weights = basix.make_quadrature(mesh.basix_cell(), 2 * dofs.degree + 2)
        basis = broken.space.element.basix_element.tabulate(0, nodes)[0, :, :, 0]
        volumes = compiled_expression(abs(ufl.JacobianDeterminant(mesh)), nodes, dofs.comm)
        functions = [fem.Function(broken.space) for _ in range(layers.max() + 1)]
        for row, own in enumerate(cells):
            if own.size:
                entries = by_cell[own[0]]
                mass = basis.T * (weights * volumes.eval(mesh, own).ravel()) @ basis
                load = values[[row]][:, entries].toarray()[0]
                functions[layers[row]].x.array[entries] = np.linalg.solve(mass, load)
        return [functions[layer] for layer in layers], cells


def _name(number: int) -> str:
    return f"point source {number + 1}"


def _place(source: Any, number: int, dofs: Dofs) -> Array:
    dimension = dofs.mesh.topology.dim
    if not isinstance(source, PointSource):
        raise InputError(f"{_name(number)} is {source!r}. Give a PointSource(at, rate).")
    try:
        point = np.asarray(source.at, dtype=float).ravel()
    except (TypeError, ValueError):
        point = np.array([np.nan])
    if len(point) != dimension or not np.isfinite(point).all():
        raise InputError(
            f"{_name(number)}: at is {source.at!r}. Give a number for each axis of the {dimension}D mesh. To "
            "estimate a place, write the source as a formula, such as a Gaussian that is a few cells wide."
        )
    return point

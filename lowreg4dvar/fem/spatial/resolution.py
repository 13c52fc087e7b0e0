"""Whether the mesh resolves a source that is given as a formula.

The load is integrated by a fixed rule in each cell. A source that is narrower than the gaps between that
rule's points loses or gains mass by chance, and a finer rule then disagrees with it.
"""

from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from ufl.corealg.traversal import traverse_unique_terminals

from ...optim.space import Array
from ..compiling import compiled_expression
from ..meshes.domain import owned_cells
from .coefficients import Symbols
from .dofs import Dofs

_TOLERANCE = 0.02  # of ∫|ℓ|, which is about the accuracy to which a source's strength is ever known
_MOMENTS = 5  # at which a source that changes is looked at
_FINEST = {1: 60, 2: 24, 3: 12}  # by dimension, the degree of the finer rule
_MOST_VALUES = 2e7  # on a mesh where that rule has more points, any other rule has to serve
_CELLS_AT_ONCE = 5000
_REMEDY = "Refine the mesh there, widen the source, or give it as a point source."


def unresolved_source(source: Any, dofs: Dofs, symbols: Symbols) -> list[str]:
    """Return a warning if the quadrature of the load misjudges this expression's integral."""
    terminals = [] if source is None else list(traverse_unique_terminals(source))
    if not any(isinstance(each, ufl.SpatialCoordinate) for each in terminals):
        return []
    taken, finer = _integrals(source, dofs, symbols)
    if abs(taken - finer) > _TOLERANCE * max(taken, finer):
        return [
            f"The source is too narrow for the mesh: the model takes the integral of its absolute value to "
            f"be {taken:.3g}, and a finer rule finds {finer:.3g}. {_REMEDY}"
        ]
    switched_off = symbols.varies(source) or any(
        isinstance(each, fem.Function) or (isinstance(each, fem.Constant) and not each.value.any())
        for each in terminals
    )
    if taken == 0 and not switched_off:
        return [f"The source is zero wherever the mesh samples it, so it may be too narrow. {_REMEDY}"]
    return []


def _integrals(source: Any, dofs: Dofs, symbols: Symbols) -> Array:
    """Return the mean over some times of ``∫ |ℓ| dx``, by the load's own rule and by a finer one."""
    mesh = dofs.mesh
    clock = symbols.times.clock()[1:]
    count = _MOMENTS if symbols.varies(source) else 1
    moments = clock[np.unique(np.linspace(0, len(clock) - 1, count).astype(int))]
    degree = 2 * dofs.degree + 2
    own = basix.make_quadrature(mesh.basix_cell(), degree)
    finer = basix.make_quadrature(mesh.basix_cell(), _FINEST[mesh.topology.dim])
    if len(finer[1]) * len(moments) * mesh.topology.index_map(mesh.topology.dim).size_global > _MOST_VALUES:
        finer = basix.make_quadrature(mesh.basix_cell(), degree + 2)
    integrand = abs(source * ufl.JacobianDeterminant(mesh))
    compiled = compiled_expression(integrand, np.vstack([own[0], finer[0]]), dofs.comm)

    cells = owned_cells(mesh)
    totals = np.zeros(2)
    for time in moments:
        symbols.set_time(time)
        for first in range(0, len(cells), _CELLS_AT_ONCE):
            sums = compiled.eval(mesh, cells[first : first + _CELLS_AT_ONCE]).sum(axis=0).ravel()
            totals += sums[: len(own[1])] @ own[1], sums[len(own[1]) :] @ finer[1]
    return dofs.comm.allreduce(totals) / len(moments)

"""Rows in the order in which the mesh was first given, which does not depend on the partition.

Each rank gets a run of consecutive rows, and the runs follow each other in the order of the ranks.
"""

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx import mesh as dmesh

from ...optim.space import Array
from .domain import owned_cells
from .geometry import cell_nodes


def field_rows(function: fem.Function) -> Array:
    """Return this rank's run of rows of a function: for each cell, the values at its dofs."""
    space = function.function_space
    return _by_cell(space.mesh, function.x.array[space.dofmap.list])


def mesh_rows(mesh: dmesh.Mesh) -> tuple[Array, Array]:
    """Return this rank's runs of the nodes' coordinates (0 if unused) and of the cells' nodes."""
    geometry = mesh.geometry
    numbers = geometry.input_global_indices
    owned = geometry.index_map().size_local
    points, _ = _deal(mesh.comm, numbers[:owned], geometry.x[:owned, : geometry.dim])
    return points, _by_cell(mesh, numbers[cell_nodes(mesh)])


def _by_cell(mesh: dmesh.Mesh, rows: Array) -> Array:
    owned = len(owned_cells(mesh))
    run, given = _deal(mesh.comm, mesh.topology.original_cell_index[:owned], rows[:owned])
    return run if given.all() else run[given]


def _deal(comm: MPI.Comm, numbers: Array, rows: Array) -> tuple[Array, Array]:
    """This rank's run of the numbered rows, and which of its rows any rank gave."""
    total = comm.allreduce(int(numbers.max(initial=-1)) + 1, op=MPI.MAX)
    bounds = total * np.arange(comm.size + 1) // comm.size
    ranks = np.searchsorted(bounds, numbers, side="right") - 1
    parcels = np.split(
        np.argsort(ranks, kind="stable"), np.bincount(ranks, minlength=comm.size).cumsum()[:-1]
    )
    start, stop = bounds[comm.rank : comm.rank + 2]
    run = np.zeros((stop - start, rows.shape[1]), rows.dtype)
    given = np.zeros(stop - start, dtype=bool)
    for places, values in comm.alltoall([(numbers[parcel], rows.take(parcel, axis=0)) for parcel in parcels]):
        run[places - start] = values
        given[places - start] = True
    return run, given

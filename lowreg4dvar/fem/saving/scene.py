"""From fields to pixels. Each rank paints its own cells, and only the images are put together."""

from itertools import permutations
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ...optim.space import Array
from ...outputs.raster import rasterise, touching
from ...outputs.scene import Scene, View
from ..meshes.domain import owned_cells
from ..spatial.dofs import Dofs

_PIXELS = {1: 2000, 2: 600, 3: 400}  # along the longest side, by dimension
_FEWEST_PIXELS = 24


def scene_of(dofs: Dofs, functions: dict[str, fem.Function], focus: fem.Function) -> Scene:
    """The functions are in the space of ``dofs``, or cellwise. A body is cut where ``|focus|`` peaks."""
    comm, dimension = dofs.comm, dofs.mesh.topology.dim
    points = dofs.space.tabulate_dof_coordinates()[:, :dimension]
    corners = _extent(comm, points)
    boxes = [corners]
    if dimension == 3:
        peak = 0.9999 * _peak(focus) + 0.0001 * corners.mean(axis=0)
        boxes = [np.where(across, peak, corners) for across in np.eye(3, dtype=bool)]
    pitch = np.ptp(corners, axis=0).max() / _PIXELS[dimension]
    views = [_view(dofs, points, functions, box, pitch) for box in boxes]
    return Scene(corners, views, {name: tuple(_extent(comm, f.x.array)) for name, f in functions.items()})


def _extent(comm: MPI.Comm, rows: Array) -> Array:
    low, high = rows.min(axis=0, initial=np.inf), rows.max(axis=0, initial=-np.inf)
    return np.array([comm.allreduce(low, np.minimum), comm.allreduce(high, np.maximum)])


def _peak(function: fem.Function) -> Array:
    space, sizes = function.function_space, np.abs(function.x.array)
    places = space.tabulate_dof_coordinates()
    own = [(sizes.max(), places[sizes.argmax()].tolist())] if sizes.size else []
    return np.array(max(space.mesh.comm.allreduce(own))[1])


def _view(dofs: Dofs, points: Array, functions: dict[str, fem.Function], box: Array, pitch: float) -> View:
    sides = box[1] - box[0]
    counts = np.where(sides > 0, np.rint(sides / pitch).clip(_FEWEST_PIXELS), 1).astype(int)
    places = (points - box[0]) / np.where(sides > 0, sides / counts, pitch) - (sides > 0) / 2
    order = np.argsort(counts > 1, kind="stable")  # across a cut first, so that the lines lie in it
    places, shape = places[:, order], tuple(counts[order])

    nodes, split = dofs.space.dofmap.list, _split(dofs.space.element.basix_element)
    cells = touching(places, nodes[owned_cells(dofs.mesh)], shape)
    simplices = nodes[cells][:, split].reshape(-1, split.shape[1])
    pixels, owners, weights = rasterise(places, simplices, shape)
    vertices, images = simplices.T.take(owners, axis=1), {}
    for name, function in functions.items():
        space, image = function.function_space, np.full(counts.prod(), -np.inf)
        if space.ufl_element().degree == 0:
            image[pixels] = function.x.array[space.dofmap.list[cells[owners // len(split)], 0]]
        else:
            image[pixels] = np.einsum("vp,vp->p", weights, function.x.array.take(vertices))
        dofs.comm.Allreduce(MPI.IN_PLACE, image, op=MPI.MAX)
        images[name] = np.where(image > -np.inf, image, np.nan).reshape(counts)
    return View(box, images)


def _split(element: Any) -> Array:
    """Simplices that fill a Lagrange element, as rows of its nodes.

    The nodes form a lattice, and each of Kuhn's simplices climbs from a node by one step along each axis.
    """
    lattice = np.rint(element.degree * element.points).astype(int)
    dimension, shape = lattice.shape[1], element.cell_type.name
    lattices = [lattice.cumsum(axis=1) if shape in ("triangle", "tetrahedron") else lattice]
    if shape == "hexahedron":  # a warped face needs both diagonals, or it may gape from its neighbour's
        lattices += [lattice * [-1, 1, 1], lattice * [1, -1, 1]]
    steps = np.eye(dimension + 1, dimension, -1, dtype=int)
    climbs = [steps[:, axes].cumsum(axis=0) for axes in permutations(range(dimension))]
    simplices = []
    for nodes in lattices:
        number = {tuple(node): index for index, node in enumerate(nodes)}
        simplices += [[number.get(tuple(at)) for at in node + climb] for node in nodes for climb in climbs]
    return np.array([simplex for simplex in simplices if None not in simplex])

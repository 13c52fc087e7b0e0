"""From fields to pixels. Each rank paints its own cells, and only the images are put together.

The report shows fields as images, so no rank ever needs the whole mesh. A map covers a 2D mesh, and three
cuts stand for a 3D one. A *film* is a field at several times.
"""

from itertools import permutations
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, la
from scipy import sparse

from ...inputs.timegrid import TimeGrid
from ...optim.space import Array
from ...outputs.raster import rasterise, touching
from ...outputs.scene import Scene, View, drawn_sides
from ..meshes.domain import owned_cells
from ..spatial.dofs import Dofs

_PIXELS = {1: 700, 2: 400, 3: 280}  # along the longest side, by dimension
_FRAMES = {1: 500, 2: 11, 3: 9}  # of a film, at most
_HUDDLED = 0.2  # of a map's shorter side: sensors that span less get a map of their surroundings
_FEWEST_FOR_A_CROP = 4  # sensors
_FEWEST_FRAMES = 5
_MOST_FILMED = 2_000_000  # values of all frames together, so that a large mesh has few


def frame_levels(dofs: Dofs, times: TimeGrid) -> Array:
    """Return the time levels of a film's frames: all if they are few, or else some at even intervals."""
    count = min(_FRAMES[dofs.mesh.topology.dim], max(_MOST_FILMED // dofs.total, _FEWEST_FRAMES))
    levels = np.arange(times.steps + 1.0)
    if len(levels) <= count:
        return levels
    clock = times.clock()
    return np.unique(np.interp(np.linspace(clock[0], clock[-1], count), clock, levels).round())


def scene_of(
    dofs: Dofs,
    functions: dict[str, fem.Function],
    focus: fem.Function,
    films: dict[str, Array] | None = None,
    sensors: Array | None = None,
) -> Scene:
    """Sample functions that are in the space of ``dofs``, or cellwise.

    Args:
        focus: a body is cut where the size of this function peaks.
        films: for each field that changes, a batch of its frames.
        sensors: their places. The cuts then go through the one that is nearest to that peak, and a map
            is cropped to those that huddle.
    """
    comm = dofs.comm
    dimension = dofs.mesh.topology.dim
    points = dofs.space.tabulate_dof_coordinates()[:, :dimension]
    corners = _extent(comm, points)
    window = None
    if dimension == 2 and sensors is not None and len(sensors) >= _FEWEST_FOR_A_CROP:
        window = _surroundings(corners, sensors, focus)
    corners = corners if window is None else window
    sides = np.ptp(corners, axis=0)
    boxes = [corners]
    if dimension == 3:
        peak = _peak(focus)
        if sensors is not None and len(sensors):
            peak = sensors[np.linalg.norm((sensors - peak) / sides, axis=1).argmin()]
        peak = peak.clip(*(0.9999 * corners + 0.0001 * corners.mean(axis=0)))
        boxes = [np.where(across, peak, corners) for across in np.eye(3, dtype=bool)]
    pitch = sides / np.rint(drawn_sides(sides) * _PIXELS[dimension])
    frames = {name: _with_ghosts(dofs, batch) for name, batch in (films or {}).items()}
    views = [_view(dofs, points, functions, frames, box, pitch) for box in boxes]
    values = {name: function.x.array for name, function in functions.items()} | frames
    extents = {name: tuple(_extent(comm, each.ravel())) for name, each in values.items()}
    return Scene(corners, views, extents, cropped=window is not None)


def _surroundings(corners: Array, sensors: Array, focus: fem.Function) -> Array | None:
    """Return a square about the sensors and the peak, if they huddle in a far wider mesh."""
    most = _HUDDLED * np.ptp(corners, axis=0).min()
    if not 0 < np.ptp(sensors, axis=0).max() < most:
        return None
    points = np.vstack([sensors, _peak(focus)[:2]])
    span = np.ptp(points, axis=0).max()
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    return np.clip([centre - 1.25 * span, centre + 1.25 * span], *corners) if span < most else None


def _with_ghosts(dofs: Dofs, batch: Array) -> Array:
    vector = la.vector(dofs.space.dofmap.index_map)
    whole = np.empty((len(batch), vector.array.size))
    for values, row in zip(batch, whole, strict=True):
        vector.array[: dofs.size] = values
        vector.scatter_forward()
        row[:] = vector.array
    return whole


def _extent(comm: MPI.Comm, rows: Array) -> Array:
    low = rows.min(axis=0, initial=np.inf)
    high = rows.max(axis=0, initial=-np.inf)
    return np.array([comm.allreduce(low, np.minimum), comm.allreduce(high, np.maximum)])


def _peak(function: fem.Function) -> Array:
    space = function.function_space
    sizes = np.abs(function.x.array)
    places = space.tabulate_dof_coordinates()
    own = [(sizes.max(), places[sizes.argmax()].tolist())] if sizes.size else []
    return np.array(max(space.mesh.comm.allreduce(own))[1])


def _view(
    dofs: Dofs,
    points: Array,
    functions: dict[str, fem.Function],
    films: dict[str, Array],
    box: Array,
    pitch: Array,
) -> View:
    sides = box[1] - box[0]
    counts = np.rint(sides / pitch).clip(1).astype(int)
    places = (points - box[0]) / pitch - (sides > 0) / 2
    order = np.argsort(counts > 1, kind="stable")  # across a cut first, so that the lines lie in it
    places = places[:, order]
    shape = tuple(counts[order])

    nodes = dofs.space.dofmap.list
    split = _split(dofs.space.element.basix_element)
    cells = touching(places, nodes[owned_cells(dofs.mesh)], shape)
    simplices = nodes[cells][:, split].reshape(-1, split.shape[1])
    pixels, owners, weights = rasterise(places, simplices, shape)
    entries = np.full(counts.prod(), -1)
    entries[pixels] = np.arange(len(pixels))  # a pixel on an edge is in several simplices, and keeps one
    pixels = np.flatnonzero(entries >= 0)
    single = entries[pixels]
    owners = owners[single]
    starts = np.zeros(counts.prod() + 1, dtype=int)
    starts[pixels + 1] = split.shape[1]
    sampling = sparse.csr_array(
        (weights.T[single].ravel(), simplices[owners].ravel(), starts.cumsum()), (counts.prod(), len(points))
    )
    blank = np.flatnonzero(starts[1:] == 0)

    def joined(images: Array) -> Array:
        """Put the ranks' parts of a batch of images together."""
        if dofs.comm.size > 1:
            images[:, blank] = -np.inf
            dofs.comm.Allreduce(MPI.IN_PLACE, images, op=MPI.MAX)
            images[images == -np.inf] = np.nan
        else:
            images[:, blank] = np.nan
        return images.reshape(-1, *counts)

    images = {}
    for name, function in functions.items():
        space = function.function_space
        if space.ufl_element().degree == 0:
            image = np.empty(counts.prod())
            image[pixels] = function.x.array[space.dofmap.list[cells[owners // len(split)], 0]]
        else:
            image = sampling @ function.x.array
        [images[name]] = joined(image[None])
    sampled = {}
    for name, film in films.items():
        frames = np.empty((len(film), counts.prod()))
        for values, frame in zip(film, frames, strict=True):
            frame[:] = sampling @ values
        sampled[name] = joined(frames)
    return View(box, images, sampled)


def _split(element: Any) -> Array:
    """Simplices that fill a Lagrange element, as rows of its nodes.

    The nodes form a lattice, and each of Kuhn's simplices climbs from a node by one step along each axis.
    """
    lattice = np.rint(element.degree * element.points).astype(int)
    dimension = lattice.shape[1]
    shape = element.cell_type.name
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

"""A mesh's boundary, and the points that lie on the body's though they are just outside the mesh.

A sensor on the surface of a curved body lies outside the mesh, whose flat facets cut the curve short. Such a
point is moved onto the boundary if the gap is no more than the local curvature and rounding explain.
"""

from functools import cached_property
from itertools import combinations

import basix
import basix.ufl
import numpy as np
from dolfinx import mesh as dmesh
from scipy import sparse

from ...optim.space import Array
from .geometry import cell_nodes, geometry_degree

# The relative change of a number that is written with six digits, as many programs write coordinates.
SIX_DIGITS = 5e-6
_ROUNDING = (1e-6, 1e-3)  # the least and the most that is put down to rounding, as shares of the mesh's size
_CORNER = 0.55  # the cosine between two facets' normals, below which the boundary has a corner, and no bend


class Outline:
    """The exterior facets. They are gathered on every rank when first needed, so all ranks ask together.

    Attributes:
        plane: the coordinates that the mesh lacks, as its file had them: the z of a flat one.
        file_axes: the file's names for the mesh's axes, in words, if they differ: "x and z" for a section.
    """

    def __init__(self, mesh: dmesh.Mesh, plane: tuple[float, ...] = (), file_axes: str = "") -> None:
        self.file_axes = file_axes
        self._mesh = mesh
        self._dimension = mesh.topology.dim
        self.plane = np.pad(np.array(plane, dtype=float), (0, 3 - self._dimension - len(plane)))

    def off_plane(self, points: Array) -> Array:
        """Return a mask of the points whose extra coordinates are neither a flat mesh's own nor 0."""
        extra = points[:, self._dimension :]
        if not extra.any():
            return np.zeros(len(points), dtype=bool)
        plane = self.plane[: extra.shape[1]]
        slack = SIX_DIGITS * np.abs(plane) + _ROUNDING[0] * self._facets.size
        return ~((extra == 0) | (np.abs(extra - plane) <= slack)).all(axis=1)

    def distance(self, point: Array) -> float:
        """Return the distance from a point to the mesh's boundary."""
        facets = self._facets
        gaps = np.linalg.norm(facets.centres - point, axis=1)
        near = np.flatnonzero(gaps - facets.widths <= (gaps + facets.widths).min())
        return float(np.linalg.norm(facets.offsets(near, point[None]), axis=1).min())

    def settle(self, points: Array) -> Array:
        """Move points onto the boundary. Those whose gap rounding and curvature do not explain become NaN."""
        from scipy.spatial import KDTree

        facets = self._facets
        settled = np.full_like(points, np.nan)
        least, most = facets.size * np.array(_ROUNDING)
        reached = KDTree(points).query_ball_point(facets.centres, facets.widths + most)
        near = np.repeat(np.arange(len(reached)), [len(found) for found in reached])
        if not near.size:
            return settled
        which = np.concatenate(reached).astype(int)
        offsets = facets.offsets(near, points[which])
        gaps = np.linalg.norm(offsets, axis=1)
        rounding = np.clip(SIX_DIGITS * np.linalg.norm(points[which], axis=1), least, most)
        best = least_of_each(which, gaps)
        best = best[np.isin(which[best], which[gaps <= rounding + facets.bulges(near)])]
        settled[which[best]] = points[which[best]] + offsets[best]
        return settled

    @cached_property
    def _facets(self) -> "_Facets":
        return _Facets(self._mesh)


class _Facets:
    """Each is a map from the reference facet, given by its ``nodes``.

    Attributes:
        size: the mesh's longest side.
        widths: each facet's diameter.
        normals: outward, of unit length.
    """

    def __init__(self, mesh: dmesh.Mesh) -> None:
        dimension = mesh.topology.dim
        topology = mesh.topology
        geometry = mesh.geometry
        topology.create_connectivity(dimension - 1, dimension)
        exterior = dmesh.exterior_facet_indices(topology)
        links = topology.connectivity(dimension - 1, dimension)
        cells = cell_nodes(mesh)[links.array[links.offsets[exterior]]]
        own = dmesh.entities_to_geometry(mesh, dimension - 1, exterior)
        numbers, self.nodes, inner = (
            np.concatenate(mesh.comm.allgather(part))
            for part in (
                geometry.input_global_indices[own],
                geometry.x[own, :dimension],
                geometry.x[cells, :dimension].mean(axis=1),
            )
        )
        self._degree = geometry_degree(mesh)
        self.centres = self.nodes.mean(axis=1)
        self._shape = basix.cell.sub_entity_type(mesh.basix_cell(), dimension - 1, 0)
        self.size = np.ptp(self.nodes.reshape(-1, dimension), axis=0).max()
        self.widths = np.zeros(len(inner))
        for one, other in combinations(self.nodes.swapaxes(0, 1), 2):
            self.widths = np.maximum(self.widths, np.linalg.norm(one - other, axis=1))
        self._touches = sparse.csr_array(
            (np.ones(numbers.size), numbers.ravel(), np.arange(0, numbers.size + 1, numbers.shape[1]))
        )
        normals = self.centres - inner
        if dimension > 1:
            tangents = np.linalg.qr((self.nodes[:, 1:dimension] - self.nodes[:, :1]).mT).Q
            normals -= (tangents @ (tangents.mT @ normals[..., None]))[..., 0]
        self.normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def bulges(self, facets: Array) -> Array:
        """How far a smooth boundary through the nodes may lie outside each: twice an arc's height, h θ / 8.

        θ is the angle by which the boundary turns along the facet, as its neighbours tell. A straight facet
        cuts nothing off where the boundary is hollow. A curved one is closer by another factor of θ / 8.
        """
        rows, others = (self._touches[facets] @ self._touches.T).nonzero()
        own = facets[rows]
        smooth = (own != others) & (np.vecdot(self.normals[own], self.normals[others]) > _CORNER)
        rows = rows[smooth]
        own = own[smooth]
        others = others[smooth]
        steps = self.centres[others] - self.centres[own]
        turns = np.vecdot(self.normals[others] - self.normals[own], steps) / np.vecdot(steps, steps)
        curvatures = np.zeros(len(facets))
        np.maximum.at(curvatures, rows, turns if self._degree == 1 else np.abs(turns))
        angles = np.minimum(curvatures * self.widths[facets], 1)
        return self.widths[facets] * angles / 4 * (1 if self._degree == 1 else angles / 8)

    def offsets(self, facets: Array, points: Array) -> Array:
        """From each point to the nearest place on its facet, which is inside it or on one of its edges."""
        nodes = self.nodes[facets] - points[:, None]
        if self._shape == basix.CellType.point:
            return nodes[:, 0]
        element = basix.ufl.element("Lagrange", self._shape.name, self._degree).basix_element
        corners = basix.geometry(self._shape)
        found = []
        edges = [(corners[a], corners[[b]] - corners[a]) for a, b in basix.topology(self._shape)[1]]
        for origin, axes in edges + [(corners[0], np.eye(2))] * (len(edges) > 1):
            along = np.full((len(nodes), len(axes)), 1 / 3)
            for _ in range(12):  # Gauss-Newton, held within the reference facet
                table = np.einsum("dpn,pnx->pdx", element.tabulate(1, origin + along @ axes)[..., 0], nodes)
                step = (table[:, :1] @ np.linalg.pinv(axes @ table[:, 1:]))[:, 0]
                before = along
                along = np.clip(along - step, 0, 1)
                if self._shape == basix.CellType.triangle:
                    along /= np.maximum(along.sum(axis=1, keepdims=True), 1)
                if np.abs(along - before).max() < 1e-12:
                    break
            found.append(table[:, 0])
        return np.array(found)[np.linalg.norm(found, axis=2).argmin(axis=0), np.arange(len(nodes))]


def least_of_each(groups: Array, values: Array) -> Array:
    """Return the index of the least value in each group."""
    order = np.lexsort((values, groups))
    return order[np.diff(groups[order], prepend=-1) > 0]

"""One numbering for the nodes of a file's blocks, which may each have points of their own.

A second file, or a second grid in one file, may list the same nodes again in another order or precision. They
are matched by their coordinates.
"""

import numpy as np

from ...inputs.errors import InputError
from ...inputs.meshes.contents import CellBlock
from ...optim.space import Array
from .outline import SIX_DIGITS

_SINGLE_PRECISION = 2e-7  # one of two files may hold its coordinates in it
_SAMPLES = 8  # cells by which a block is found to lie within another


class Numbering:
    """The body's points, in 3D: those of its first block, and then each other set of points."""

    def __init__(self) -> None:
        self._sets: list[Array] = []
        self._starts: dict[int, int] = {}
        self._blocks: list[tuple[Array, Array]] = []

    @property
    def points(self) -> Array:
        return np.vstack([_in_space(points) for points in self._sets])

    def add(self, block: CellBlock) -> Array:
        """Return the nodes of a block of the body, whose points are added if they are new."""
        points = self._points_of(block)
        if self._start(points) is None:
            self._starts[id(points)] = sum(map(len, self._sets))
            self._sets.append(points)
        self._blocks.append((points, block.nodes))
        return self.find(points, block.nodes)

    def find(self, points: Array | None, rows: Array) -> Array:
        """Return the body's nodes at these rows of some points, and -1 where it has none."""
        from scipy.spatial import KDTree

        points = self._sets[0] if points is None else points
        _require_rows(rows, points)
        if (start := self._start(points)) is not None:
            return rows.astype(np.int64) + start
        own = self.points
        used = np.unique(np.concatenate([self.find(*block).ravel() for block in self._blocks]))
        # A file of a plane mesh may leave out the z that another has.
        axes = min(points.shape[1], *(each.shape[1] for each in self._sets))
        own = own[used, :axes]
        tolerance = SIX_DIGITS * np.ptp(own, axis=0).max() + _SINGLE_PRECISION * np.abs(own).max()
        _, nearest = KDTree(own, balanced_tree=False).query(
            points[rows, :axes], distance_upper_bound=tolerance
        )
        return np.append(used, -1)[nearest]

    def covers(self, block: CellBlock) -> bool:
        """Say whether a block with points of its own lies within the body, as a second mesh of it does."""
        points = self._points_of(block)
        if not self._blocks or self._start(points) is not None:
            return False
        samples = block.nodes[np.linspace(0, len(block.nodes) - 1, _SAMPLES).astype(int)]
        centres = _in_space(points)[samples].mean(axis=1)
        return all(any(_holds(*earlier, centre) for earlier in self._blocks) for centre in centres)

    def _points_of(self, block: CellBlock) -> Array:
        if block.points is None and not self._sets:
            raise InputError("has cells but no coordinates. If it holds facet tags, give it as facet_file.")
        points = self._sets[0] if block.points is None else block.points
        _require_rows(block.nodes, points)
        return points

    def _start(self, points: Array) -> int | None:
        """Return the number of the first of these points, if the body has the very same ones."""
        if id(points) in self._starts:
            return self._starts[id(points)]
        same = (each for each in self._sets if len(each) == len(points))
        found = (each for each in same if np.array_equal(_in_space(each), _in_space(points)))
        return next((self._starts[id(each)] for each in found), None)


def _in_space(points: Array) -> Array:
    points = np.asarray(points, dtype=float)
    return points if points.shape[1] == 3 else np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _require_rows(rows: Array, points: Array) -> None:
    if (absent := (rows < 0) | (rows >= len(points))).any():
        raise InputError(
            f"uses the node {rows[absent][0]}, but its nodes are numbered from 0 to {len(points) - 1}. "
            "Correct it."
        )


def _holds(points: Array, cells: Array, place: Array) -> bool:
    """Say whether the place is in the convex hull of one of the cells."""
    from scipy.optimize import nnls

    offsets = _in_space(points) - place
    slack = 1e-9 * np.abs(offsets).max()
    for axis in offsets.T:
        cells = cells[(axis <= slack)[cells].any(axis=1) & (axis >= -slack)[cells].any(axis=1)]
    for nodes in offsets[cells]:
        system = np.vstack([nodes.T / np.abs(nodes).max(), np.ones(len(nodes))])
        if nnls(system, np.array([0.0, 0, 0, 1]))[1] < 1e-6:
            return True
    return False

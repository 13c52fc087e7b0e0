"""The files that VTK reads: its own formats through PyVista, and Exodus II with its sets.

VTK returns cells of all types in one list. They are parted here into blocks of one shape, with their nodes in
VTK's order.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .contents import Array, CellBlock, Group, MeshContents, rows_by_value, shape_of_polygon

#: VTK's types of cell by shape: linear, quadratic and Lagrange. The first two orders share their numbering.
_TYPES = {
    "point": (1, 2),
    "interval": (3, 4, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "polygon": (6, 7),
    "quadrilateral": (8, 9, 23, 28, 30, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 33, 72),
    "prism": (13, 26, 31, 32, 73),
    "pyramid": (14, 27, 37, 74),
    "polyhedron": (15, 16, 41, 42),
}
_SHAPES = {number: shape for shape, numbers in _TYPES.items() for number in numbers}
_EMPTY_CELL = 0
_POLYLINE = 4
_POLYGON = 7
#: A pixel and a voxel list their corners axis by axis, and the other cells go round.
_ROUND = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}
_HIDDEN = 32  # the bit of vtkGhostType that blanks a cell
_MOST_NODES = 2**20  # of a cell, so that its type and its count of nodes make one key


def read_with_vtk(path: Path) -> MeshContents:
    """Read all blocks of a file that PyVista opens, at its first time."""
    import pyvista

    with _errors_raised():
        return _contents(pyvista.get_reader(path).read())


def read_xdmf_with_vtk(path: Path) -> MeshContents:
    """Read an XDMF file without PyVista's reader, which fails on one that has no times."""
    import pyvista
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    reader = vtkXdmfReader()
    with _errors_raised():
        reader.SetFileName(str(path))
        reader.Update()
        contents = _contents(pyvista.wrap(reader.GetOutputDataObject(0)))
    contents.notes.append('is read by VTK, which keeps 7 digits of numbers that lack Precision="8".')
    return contents


def read_exodus(path: Path) -> MeshContents:
    """Read the element blocks and the side sets as groups of cells, and the node sets."""
    import pyvista
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    reader = vtkExodusIIReader()
    kinds = reader.ELEM_BLOCK, reader.SIDE_SET, reader.NODE_SET
    with _errors_raised():
        reader.SetFileName(str(path))
        reader.SetSqueezePoints(False)  # so that all blocks and sets number the nodes alike
        reader.SetApplyDisplacements(False)
        reader.UpdateInformation()
        for kind in kinds:
            for index in range(reader.GetNumberOfObjects(kind)):
                reader.SetObjectStatus(kind, index, 1)
        reader.Update()
    output = pyvista.wrap(reader.GetOutput())
    contents = MeshContents([])
    for kind, title in zip(kinds, ("Element Blocks", "Side Sets", "Node Sets"), strict=True):
        for index, part in enumerate(output[title]):
            number = reader.GetObjectId(kind, index)
            name = reader.GetObjectName(kind, index)
            name = None if name.startswith("Unnamed ") else name
            for block in [] if part is None else _blocks(part, ""):
                assert block.points is not None
                if kind == reader.NODE_SET:
                    contents.node_groups.append((block.points, Group(number, name, block.nodes.ravel())))
                else:
                    group = Group(number, name, np.arange(len(block.nodes)))
                    contents.blocks.append(replace(block, arrays={}, groups=[group]))
    return contents


@contextmanager
def _errors_raised() -> Iterator[None]:
    """VTK only logs an error, and goes on with a part of the data."""
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow

    window = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(window)
    try:
        yield
    finally:
        # Some readers log an error as a warning. A message's first line is its place in VTK's source.
        for message in window.GetOutput().split("\n\n"):
            if re.match(r"ERROR|.*\n.*\bError", message.strip()):
                cause = re.sub(r"^.*\n(\w+ \(\w+\): )?", "", message.strip()).partition("\n")[0]
                raise InputError(f"cannot be read by VTK ({cause.rstrip('. ')}). Save or copy it again.")


def _contents(data: Any) -> MeshContents:
    return MeshContents([block for name, part in _parts(data, "") for block in _blocks(part, name)])


def _parts(data: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Yield the data sets in a tree of them, each with its name."""
    import pyvista

    if isinstance(data, pyvista.MultiBlock):
        for index, part in enumerate(data):
            yield from _parts(part, data.get_block_name(index) or name)
    elif isinstance(data, pyvista.PartitionedDataSet):
        for part in data:
            yield from _parts(part, name)
    elif data is not None:
        yield name, data


def _blocks(part: Any, name: str) -> Iterator[CellBlock]:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    if not part.n_cells:
        return
    grid = part.cast_to_unstructured_grid()
    points = np.asarray(grid.points, dtype=float)
    offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray())
    connectivity = vtk_to_numpy(grid.GetCells().GetConnectivityArray())
    arrays = {key: np.asarray(values) for key, values in grid.cell_data.items() if values.ndim == 1}
    types = grid.celltypes.astype(np.int64)
    if "vtkGhostType" in arrays:
        types[arrays["vtkGhostType"] & _HIDDEN > 0] = _EMPTY_CELL
    for key, rows in rows_by_value(types * _MOST_NODES + np.diff(offsets)).items():
        number, count = divmod(key, _MOST_NODES)
        if number == _EMPTY_CELL:
            continue
        if number not in _SHAPES:
            raise InputError(f"has cells of VTK's type {number}. Save linear or quadratic cells.")
        nodes = connectivity[offsets[rows, None] + np.array(_ROUND.get(number, range(count)))]
        if number == _POLYLINE:
            nodes = _segments(nodes)
            rows = rows.repeat(count - 1)
        shape = shape_of_polygon(count) if number == _POLYGON else _SHAPES[number]
        yield CellBlock(
            shape, points, nodes, {key: values[rows] for key, values in arrays.items()}, name=name
        )


def _segments(lines: Array) -> Array:
    return np.stack([lines[:, :-1], lines[:, 1:]], axis=2).reshape(-1, 2)

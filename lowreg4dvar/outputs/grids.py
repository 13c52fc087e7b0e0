"""Fields on a mesh, and the files in which ParaView opens them."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import numpy as np

from .folder import write_blocks, write_text
from .rows import Rows

#: VTK's numbers, by the cell's dimension and its number of nodes.
CELL_TYPES = {
    (1, 2): 3,
    (1, 3): 21,
    (2, 3): 5,
    (2, 6): 22,
    (2, 4): 9,
    (2, 9): 28,
    (3, 4): 10,
    (3, 10): 24,
    (3, 8): 12,
    (3, 27): 29,
}
_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}


@dataclass(frozen=True)
class Grid:
    """Points in 3D; and for each cell its points in VTK's order, where they end among all, and its type."""

    points: Rows
    connectivity: Rows
    offsets: Rows
    types: Rows


@dataclass(frozen=True)
class Field:
    """Values at a grid's points, or on its cells."""

    values: Rows
    cellwise: bool


def write_fields(path: Path, grid: Grid, fields: dict[str, Field]) -> None:
    """One .vtu file."""
    write_blocks(path, _vtu(grid, fields))


def write_series(path: Path, grid: Grid, name: str, series: dict[float, Field]) -> None:
    """A .pvd file, and a folder of the same name with a .vtu file for each time."""
    path.with_suffix("").mkdir(exist_ok=True)
    entries = []
    for number, (time, field) in enumerate(series.items()):
        file = f"{path.stem}/{name}_{number:04}.vtu"
        write_fields(path.parent / file, grid, {name: field})
        entries.append(f'<DataSet timestep="{time:.15g}" part="0" file="{file}"/>')
    lines = ['<VTKFile type="Collection" version="0.1"><Collection>', *entries, "</Collection></VTKFile>\n"]
    write_text(path, "\n".join(lines))


def _vtu(grid: Grid, fields: dict[str, Field]) -> Iterator[bytes]:
    """XML that describes the arrays, and then each array's length and its raw bytes."""
    sections = {
        "Points": {"Points": grid.points},
        "Cells": {"connectivity": grid.connectivity, "offsets": grid.offsets, "types": grid.types},
        "PointData": {name: field.values for name, field in fields.items() if not field.cellwise},
        "CellData": {name: field.values for name, field in fields.items() if field.cellwise},
    }
    # Last array first: meshio renumbers the offsets as it reads, and in the other order can confuse two.
    stored = [rows for section in sections.values() for rows in section.values()][::-1]
    offsets = list(accumulate((8 + rows.nbytes for rows in stored[:-1]), initial=0))
    lines = [
        '<?xml version="1.0"?>',
        f'<VTKFile type="UnstructuredGrid" version="1.0" byte_order="{sys.byteorder.title()}Endian" '
        'header_type="UInt64"><UnstructuredGrid>',
        f'<Piece NumberOfPoints="{grid.points.shape[0]}" NumberOfCells="{grid.types.shape[0]}">',
    ]
    for tag, section in sections.items():
        components = ' NumberOfComponents="3"' * (tag == "Points")
        arrays = [
            f'<DataArray type="{_KINDS[rows.dtype.kind]}{8 * rows.dtype.itemsize}" Name="{name}"{components} '
            f'format="appended" offset="{offsets.pop()}"/>'
            for name, rows in section.items()
        ]
        lines += [f"<{tag}>", *arrays, f"</{tag}>"]
    yield "\n".join([*lines, "</Piece></UnstructuredGrid>", '<AppendedData encoding="raw">', "_"]).encode()
    for rows in stored:
        yield np.uint64(rows.nbytes).tobytes()
        yield from rows
    yield b"\n</AppendedData>\n</VTKFile>\n"

"""Fields on a mesh, and the files in which ParaView opens them.

They are VTK's XML formats, written here directly so that the arrays can come as streams from all ranks.
"""

import sys
from base64 import b64encode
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
#: The bytes up to which a file's arrays are base64, as meshio cannot read raw ones on Python 3.14. A larger
#: file is for ParaView, and is raw to save a quarter of its size.
_MOST_ENCODED = 100_000_000


@dataclass(frozen=True)
class Grid:
    """A mesh as VTK's arrays: its points in 3D, and the cells' points, their ends in that list, and types."""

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
    """Write fields on a grid as one .vtu file."""
    write_blocks(path, _vtu(grid, fields))


def series_names(path: Path, name: str, count: int) -> list[str]:
    """Name the .vtu files of a series, relative to the folder of its .pvd file."""
    return [f"{path.stem}/{name}_{number:04}.vtu" for number in range(count)]


def write_series(path: Path, grid: Grid, name: str, series: dict[float, dict[str, Field]]) -> None:
    """Write fields at several times: a .pvd file, and a folder of that name with a .vtu file for each."""
    path.with_suffix("").mkdir(exist_ok=True)
    entries = []
    for file, (time, fields) in zip(series_names(path, name, len(series)), series.items(), strict=True):
        write_fields(path.parent / file, grid, fields)
        entries.append(f'<DataSet timestep="{time:.15g}" part="0" file="{file}"/>')
    lines = ['<VTKFile type="Collection" version="0.1"><Collection>', *entries, "</Collection></VTKFile>\n"]
    write_text(path, "\n".join(lines))


def _vtu(grid: Grid, fields: dict[str, Field]) -> Iterator[bytes]:
    """Yield XML that describes the arrays, with each one's bytes inside it as base64 or after it raw."""
    sections = {
        "Points": {"Points": grid.points},
        "Cells": {"connectivity": grid.connectivity, "offsets": grid.offsets, "types": grid.types},
        "PointData": {name: field.values for name, field in fields.items() if not field.cellwise},
        "CellData": {name: field.values for name, field in fields.items() if field.cellwise},
    }
    # Last array first: meshio renumbers the offsets as it reads, and in the other order can confuse two.
    stored = [rows for section in sections.values() for rows in section.values()][::-1]
    offsets = list(accumulate((8 + rows.nbytes for rows in stored[:-1]), initial=0))
    raw = sum(rows.nbytes for rows in stored) > _MOST_ENCODED
    yield (
        '<?xml version="1.0"?>\n'
        f'<VTKFile type="UnstructuredGrid" version="1.0" byte_order="{sys.byteorder.title()}Endian" '
        'header_type="UInt64"><UnstructuredGrid>\n'
        f'<Piece NumberOfPoints="{grid.points.shape[0]}" NumberOfCells="{grid.types.shape[0]}">\n'
    ).encode()
    for tag, section in sections.items():
        yield f"<{tag}>\n".encode()
        for name, rows in section.items():
            start = f'<DataArray type="{_KINDS[rows.dtype.kind]}{8 * rows.dtype.itemsize}" Name="{name}"'
            start += ' NumberOfComponents="3"' * (tag == "Points")
            if raw:
                yield f'{start} format="appended" offset="{offsets.pop()}"/>\n'.encode()
            else:
                yield f'{start} format="binary">'.encode()
                yield from _base64(_with_length(rows))
                yield b"</DataArray>\n"
        yield f"</{tag}>\n".encode()
    yield b"</Piece></UnstructuredGrid>\n"
    if raw:
        yield b'<AppendedData encoding="raw">\n_'
        for rows in stored:
            yield from _with_length(rows)
        yield b"\n</AppendedData>\n"
    yield b"</VTKFile>\n"


def _with_length(rows: Rows) -> Iterator[bytes]:
    yield np.uint64(rows.nbytes).tobytes()
    yield from rows


def _base64(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Encode the blocks as one stream, which has padding only at its end."""
    left = b""
    for block in blocks:
        data = memoryview(left + block)
        whole = len(data) - len(data) % 3
        yield b64encode(data[:whole])
        left = bytes(data[whole:])
    yield b64encode(left)

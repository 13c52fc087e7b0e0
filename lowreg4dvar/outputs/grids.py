"""Fields on a whole mesh, as plain arrays, and the files in which ParaView opens them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from .folder import atomically, write_text

#: meshio's names and VTK's numbers, by the cell's dimension and its number of nodes.
CELL_TYPES = {
    (1, 2): ("line", 3),
    (1, 3): ("line3", 21),
    (2, 3): ("triangle", 5),
    (2, 6): ("triangle6", 22),
    (2, 4): ("quad", 9),
    (2, 9): ("quad9", 28),
    (3, 4): ("tetra", 10),
    (3, 10): ("tetra10", 24),
    (3, 8): ("hexahedron", 12),
    (3, 27): ("hexahedron27", 29),
}


@dataclass(frozen=True)
class Grid:
    """Points in 3D, and each cell's points in VTK's order."""

    dimension: int
    points: NDArray[Any]
    cells: NDArray[Any]

    @property
    def cell_type(self) -> tuple[str, int]:
        return CELL_TYPES[self.dimension, self.cells.shape[1]]


@dataclass(frozen=True)
class Field:
    """Values at a grid's points, or on its cells."""

    values: NDArray[Any]
    cellwise: bool


def write_fields(path: Path, grid: Grid, fields: dict[str, Field]) -> None:
    """One .vtu file."""
    import meshio

    mesh = meshio.Mesh(
        grid.points,
        [(grid.cell_type[0], grid.cells)],
        point_data={name: field.values for name, field in fields.items() if not field.cellwise},
        cell_data={name: [field.values] for name, field in fields.items() if field.cellwise},
    )
    with atomically(path) as partial:
        meshio.vtu.write(partial, mesh, compression=None)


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

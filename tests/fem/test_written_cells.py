"""The cells in a result, as VTK measures them and meshio reads them."""

from mpi4py import MPI

import meshio
import numpy as np
import pytest
import pyvista
from dolfinx import mesh as dmesh
from meshing import measures
from support import ROOT

from lowreg4dvar import read_mesh
from lowreg4dvar.fem.meshes.raw_mesh import RawMesh, distribute
from lowreg4dvar.fem.saving.contents import _grid
from lowreg4dvar.fem.spatial.dofs import Dofs
from lowreg4dvar.fem.streamed_gather import StreamedGather
from lowreg4dvar.outputs import grids
from lowreg4dvar.outputs.rows import Rows

COMM = MPI.COMM_WORLD


def written(mesh, degree, folder):
    gather = StreamedGather(COMM)
    grid = _grid(gather, Dofs(mesh, ("Lagrange", degree)))
    gather.write(lambda: grids.write_fields(folder / "m.vtu", grid, {}))
    return pyvista.read(folder / "m.vtu")


def signed_sizes(grid, dimension):
    if dimension == 3:
        return grid.compute_cell_sizes()["Volume"]
    corners = np.array([cell.points[:3] - cell.points[0] for cell in grid.linear_copy().cell])
    if dimension == 1:
        return corners[:, 1, 0]
    return grid.compute_cell_sizes()["Area"] * np.sign(np.cross(corners[:, 1], corners[:, 2])[:, 2])


@pytest.mark.parallel
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_written_cells_are_positive_in_a_mesh_and_in_its_mirror_image(shared_path, shape, degree):
    kind = dmesh.CellType[shape]
    dimension = dmesh.cell_dim(kind)
    if dimension == 1:
        unit = dmesh.create_unit_interval(COMM, 6)
    elif dimension == 2:
        unit = dmesh.create_unit_square(COMM, 3, 2, kind)
    else:
        unit = dmesh.create_unit_cube(COMM, 3, 2, 1, kind)
    raw = RawMesh.gather(unit)
    for stretch in (2, -2):
        points = raw.points * [stretch, 1, 1][:dimension]
        mesh = distribute(RawMesh(shape, 1, points, raw.cells) if COMM.rank == 0 else None, COMM).mesh
        sizes = signed_sizes(written(mesh, degree, shared_path), dimension)
        COMM.barrier()
        np.testing.assert_allclose(sizes, 2 / len(raw.cells))


def test_paraview_s_integral_over_a_refined_mesh_is_its_volume(tmp_path):
    domain = read_mesh(ROOT / "meshes/bracket.msh", refine=1)
    volume = written(domain.mesh, 1, tmp_path).integrate_data()["Volume"]
    assert volume == pytest.approx(measures(domain)["all"])


@pytest.mark.parametrize("raw", [False, True], ids=["base64", "raw"])
@pytest.mark.parametrize("cells", [1, 2, 3])
def test_both_encodings_hold_the_numbers_whatever_their_length(tmp_path, monkeypatch, cells, raw):
    if raw:
        monkeypatch.setattr(grids, "_MOST_ENCODED", 0)
    points = np.random.default_rng(0).random((3 * cells, 3))
    values = points[:, 0].copy()
    in_blocks = Rows(values.dtype, values.shape, lambda: (value.tobytes() for value in values))
    parts = points, np.arange(3 * cells), 3 * np.arange(1, cells + 1), np.full(cells, 5, dtype=np.uint8)
    grid = grids.Grid(*map(Rows.of, parts))
    grids.write_fields(tmp_path / "m.vtu", grid, {"u": grids.Field(in_blocks, cellwise=False)})
    for read in [pyvista.read] if raw else [pyvista.read, meshio.read]:
        found = read(tmp_path / "m.vtu")
        np.testing.assert_array_equal(found.points, points)
        np.testing.assert_array_equal(found.point_data["u"], values)

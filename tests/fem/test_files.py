"""Files and pictures that are made from the ranks' parts."""

import errno
from io import BytesIO

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from dolfinx import mesh as dmesh
from PIL import Image
from support import ROOT

from lowreg4dvar import L2, InputError, ParabolicModel, Readings, TimeGrid, assimilate, grid_mesh, load_field
from lowreg4dvar.fem.meshes.files import read_mesh
from lowreg4dvar.fem.meshes.raw_mesh import RawMesh, distribute
from lowreg4dvar.fem.saving.scene import scene_of
from lowreg4dvar.fem.spatial.dofs import Dofs
from lowreg4dvar.fem.spatial.stored_field import field_arrays
from lowreg4dvar.fem.streamed_gather import StreamedGather
from lowreg4dvar.outputs.colours import STATE, Scale
from lowreg4dvar.outputs.folder import read_arrays, write_arrays, write_blocks

COMM = MPI.COMM_WORLD
SLOPES = np.array([1.0, -2.0, 4.0])


def linear(dofs):
    return dofs.function(SLOPES[: len(dofs.coordinates)] @ dofs.coordinates)


def centres(view):
    """Of the pixels, with a last axis for the coordinates."""
    shape = next(iter(view.images.values())).shape
    return view.corners[0] + (np.moveaxis(np.indices(shape), 0, -1) + 0.5) / shape * np.ptp(
        view.corners, axis=0
    )


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("lowreg4dvar.fem.streamed_gather._BLOCK", 100)


@pytest.mark.parallel
def test_stored_rows_are_in_the_order_that_was_given(shared_path, small_blocks):
    raw = RawMesh.gather(grid_mesh([[0, 0], [1, 1]], [5, 4]))
    random = np.random.default_rng(0)
    points = np.insert(raw.points, 7, 0, axis=0)
    cells = random.permutation(raw.cells + (raw.cells >= 7))
    given = RawMesh("triangle", 1, points, cells)
    dofs = Dofs(distribute(given if COMM.rank == 0 else None, COMM).mesh, ("Lagrange", 1))
    gather = StreamedGather(COMM)
    arrays = field_arrays(gather, {"initial": linear(dofs)})
    gather.write(lambda: write_arrays(shared_path / "fields.npz", arrays))

    with np.load(shared_path / "fields.npz") as file:
        assert file["format"] == 1
        assert file["shape"] == "triangle"
        assert file["initial_degree"] == 1
        np.testing.assert_array_equal(file["points"], points)
        np.testing.assert_array_equal(file["cells"], cells)
        np.testing.assert_allclose(file["initial"], points[cells] @ SLOPES[:2], atol=1e-14)
    rows = read_arrays(shared_path / "fields.npz")["initial"]
    np.testing.assert_array_equal(dofs.from_rows(rows), linear(dofs).x.array[: dofs.size])

    corner = load_field(shared_path).on(grid_mesh([[0.7, 0.8], [1, 1]], [3, 3]), 2)
    places = corner.function_space.tabulate_dof_coordinates()
    np.testing.assert_allclose(corner.x.array, places @ SLOPES, atol=1e-12)


@pytest.mark.parallel
def test_a_full_disk_is_one_error_on_every_rank_and_keeps_the_old_file(shared_path, small_blocks):
    path = shared_path / "file"
    gather = StreamedGather(COMM)
    rows = gather.rows(np.full(100, COMM.rank))

    def until_full():
        for count, block in enumerate(rows):
            if count == 8 * COMM.size - 3:
                raise OSError(errno.ENOSPC, "No space left")
            yield block

    gather.write(lambda: write_blocks(path, rows))
    with pytest.raises(InputError, match="No space left"):
        gather.write(lambda: write_blocks(path, until_full()))
    assert list(shared_path.iterdir()) == [path]
    np.testing.assert_array_equal(np.fromfile(path, dtype=int), np.arange(COMM.size).repeat(100))


@pytest.mark.parallel
@pytest.mark.parametrize("control", ["nodal", "cellwise"])
def test_a_result_with_fewer_cells_than_ranks(shared_path, control):
    model = ParabolicModel(grid_mesh([0, 1], [2]), diffusivity=1 / 12, times=TimeGrid(1, 1), control=control)
    analysis = assimilate(model, Readings.from_arrays([0.4], [1.0], [[1.0]], 1.0), L2(1.0))
    analysis.save(shared_path)

    grid = meshio.read(shared_path / "states/state_0001.vtu")
    np.testing.assert_allclose(
        grid.point_data["state"], analysis.simulate(grid.points[:, 0], 1.0)[0], atol=1e-14
    )
    grid = meshio.read(shared_path / "analysis.vtu")
    assert sorted(grid.points[grid.cells_dict["line"], 0].mean(axis=1)) == [0.25, 0.75]
    assert "initial_state" in (grid.point_data if control == "nodal" else grid.cell_data)
    again = model.project(load_field(shared_path))
    np.testing.assert_allclose(again.x.array, analysis.initial_state.x.array, atol=1e-12)
    assert (shared_path / "fit.csv").read_text().count("\n") == 2
    assert (shared_path / "report.html").read_text(encoding="utf-8").count('<svg class="chart"') == 8


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    "shape",
    ["triangle", "quadrilateral", pytest.param("tetrahedron", marks=pytest.mark.parallel), "hexahedron"],
)
def test_every_pixel_has_the_value_at_its_centre(monkeypatch, shape, degree):
    monkeypatch.setattr("lowreg4dvar.fem.saving.scene._PIXELS", {2: 60, 3: 60})
    dimension = 2 if shape in ("triangle", "quadrilateral") else 3
    create = dmesh.create_unit_square if dimension == 2 else dmesh.create_unit_cube
    mesh = create(COMM, *[3] * dimension, dmesh.CellType[shape])
    x = mesh.geometry.x[:, :dimension]
    x += 0.1 * np.sin(np.pi * x).prod(axis=1, keepdims=True) * np.cos(9 * x[:, ::-1])  # it warps the faces
    x *= [2, 1, 0.5][:dimension]
    dofs = Dofs(mesh, ("Lagrange", degree))
    focus = dofs.function(np.exp(-np.sum((dofs.coordinates - 0.3) ** 2, axis=0)))
    scene = scene_of(dofs, {"f": linear(dofs)}, focus)
    assert len(scene.views) == (1 if dimension == 2 else 3)
    assert scene.extents["f"] == pytest.approx((-2, 2 if dimension == 2 else 4))
    for view in scene.views:
        np.testing.assert_allclose(view.images["f"], centres(view) @ SLOPES[:dimension], atol=1e-12)


@pytest.mark.parallel
def test_a_cellwise_map_with_a_corner_cut_out():
    mesh = read_mesh(ROOT / "meshes/l_shape.msh").mesh
    dofs = Dofs(mesh, ("Lagrange", 1))
    cellwise = linear(Dofs(mesh, ("DG", 0)))
    scene = scene_of(dofs, dict.fromkeys(["initial_state", "adjoint", "final"], cellwise), cellwise)
    [view] = scene.views
    values = view.images["final"]
    size = COMM.allreduce(mesh.h(2, np.arange(1, dtype=np.int32)).max(), max)
    blank = np.isnan(values)
    assert blank.mean() == 0.25
    assert np.abs(values - centres(view) @ SLOPES[:2])[~blank].max() < 3 * size
    assert len(np.unique(values[~blank])) <= mesh.topology.index_map(2).size_global

    image = Scale.over(scene.extents["final"], STATE).png(values)
    opaque = np.asarray(Image.open(BytesIO(image)).convert("RGBA"))[..., 3] > 0
    np.testing.assert_array_equal(opaque, ~blank.T[::-1])

"""Mesh files, refinement and point location."""

from dataclasses import replace

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from dolfinx import io
from dolfinx import mesh as dmesh
from meshing import measures
from support import ROOT

from lowreg4dvar import (
    L2,
    Dirichlet,
    InputError,
    Matern,
    ParabolicModel,
    Readings,
    TimeGrid,
    assimilate,
    grid_mesh,
    read_mesh,
)
from lowreg4dvar.fem.meshes.raw_mesh import RawMesh, distribute
from lowreg4dvar.fem.spatial.dofs import Dofs
from lowreg4dvar.fem.spatial.points import evaluation

COMM = MPI.COMM_WORLD


@pytest.mark.parallel
@pytest.mark.parametrize("refine", [0, 1])
def test_the_plates_tags_have_their_sizes(refine):
    domain = read_mesh(ROOT / "meshes/plate.msh", refine=refine)
    hole = np.pi * 0.18**2
    expected = [2 - hole, 1.2 - hole, 0.8, 1, 1, 2 * np.pi * 0.18]
    assert list(measures(domain).values()) == pytest.approx(expected, rel=5e-3)
    assert domain.cells.names == {"steel": 1, "copper": 2}


@pytest.mark.parametrize("name", ["annulus", "mesh-3d-box-innersphere", "quadratic_tri", "square_quad"])
def test_refinement_keeps_the_shape_and_the_tags(public_data, name):
    coarse, fine = (read_mesh(public_data / "meshes" / f"{name}.msh", refine=level) for level in (0, 1))
    assert measures(fine) == pytest.approx(measures(coarse), rel=1e-9)
    cells, skin = (
        [count(domain.mesh.topology) for domain in (coarse, fine)]
        for count in (
            lambda t: t.index_map(t.dim).size_global,
            lambda t: len(dmesh.exterior_facet_indices(t)),
        )
    )
    assert cells[1] / cells[0] == 2**coarse.dimension
    assert skin[1] / skin[0] == 2 ** (coarse.dimension - 1)
    if name == "quadratic_tri":
        assert measures(coarse)["all"] == pytest.approx(np.pi / 4, rel=1e-4)


@pytest.mark.parallel
def test_xdmf_with_tags(shared_path):
    mesh = dmesh.create_unit_cube(COMM, 4, 2, 2, dmesh.CellType.hexahedron)
    mesh.topology.create_connectivity(2, 3)
    with io.XDMFFile(COMM, shared_path / "m.xdmf", "w") as file:
        file.write_mesh(mesh)
        for dim, tag, marker in ((3, 4, lambda x: x[0] < 0.3), (2, 7, lambda x: x[0] > 0.99)):
            tags = dmesh.meshtags(mesh, dim, dmesh.locate_entities(mesh, dim, marker), tag)
            tags.name = f"tags{dim}"
            file.write_meshtags(tags, mesh.geometry)
    COMM.barrier()
    found = measures(read_mesh(shared_path / "m.xdmf", refine=1))
    assert found == pytest.approx({"all": 1, ("cell", 4): 0.25, ("facet", 7): 1})


def test_doubly_tagged_cells_unused_nodes_and_a_z_column(tmp_path):
    points = [[9, 9, 9], [0, 0, 5], [1, 0, 5], [1, 1, 5], [0, 1, 5]]
    tags = {"gmsh:physical": [[1, 0, 2]], "gmsh:geometrical": [[1, 1, 1]]}
    mesh = meshio.Mesh(
        np.array(points, float), [("triangle", [[1, 2, 3], [1, 3, 4], [1, 2, 3]])], cell_data=tags
    )
    meshio.write(tmp_path / "m.msh", mesh, "gmsh22")
    assert measures(read_mesh(tmp_path / "m.msh")) == pytest.approx(
        {"all": 1, ("cell", 1): 0.5, ("cell", 2): 0.5}
    )


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["absent.msh", "cut.msh", "cut.xdmf", "cut.stl"])
def test_an_unreadable_mesh_is_named(shared_path, name):
    if COMM.rank == 0 and name.startswith("cut"):
        (shared_path / name).write_bytes((ROOT / "meshes/plate.msh").read_bytes()[:30000])
    with pytest.raises(InputError, match=name):
        read_mesh(shared_path / name)


@pytest.mark.parallel
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_each_node_and_edge_counts_once(shape):
    dofs = Dofs(dmesh.create_unit_square(COMM, 5, 5, dmesh.CellType[shape]), ("Lagrange", 2))
    lattice = np.mgrid[0:1:21j, 0:1:21j].reshape(2, -1).T
    matrix, inside = evaluation(dofs, np.vstack([lattice, [[1.0001, 0.5]]]))
    x, y = dofs.coordinates
    assert inside.tolist() == [True] * len(lattice) + [False]
    np.testing.assert_allclose(COMM.allreduce(matrix @ (1 + x * y))[:-1], 1 + lattice.prod(axis=1))


def test_points_in_curved_cells(public_data):
    dofs = Dofs(read_mesh(public_data / "meshes/quadratic_tri.msh").mesh, ("Lagrange", 2))
    ring = np.column_stack([np.cos(np.arange(50)), np.sin(np.arange(50))])
    matrix, inside = evaluation(dofs, np.vstack([0.4999 * ring, 0.5001 * ring]))
    assert inside.tolist() == [True] * 50 + [False] * 50
    np.testing.assert_allclose((matrix @ dofs.coordinates.T)[:50], 0.4999 * ring, atol=1e-9)


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0.0), (100.0, 5e6)], ids=["micrometres", "utm"])
@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.slow
def test_the_unit_of_length_changes_nothing(scale, shift, smooth):
    raw = RawMesh.gather(grid_mesh([[0, 0], [1, 1]], [8, 8]))
    points = np.array([[0.3, 0.4], [0.5, 0.5], [1.0, 0.21]])
    values = np.arange(6.0).reshape(2, 3)

    def cost(scale, shift):
        domain = distribute(replace(raw, points=shift + scale * raw.points), COMM)
        model = ParabolicModel(
            domain,
            diffusivity=0.1 * scale**2,
            reaction="atan(state)",
            times=TimeGrid(1, 4),
            scheme="imex",
            boundary=Dirichlet(0, f"x == {shift}"),
        )
        readings = Readings.from_arrays(shift + scale * points, [0.3, 1], values, 0.1)
        return assimilate(model, readings, Matern(1.0, 0.3 * scale) if smooth else L2(scale)).cost

    assert cost(scale, shift) == pytest.approx(cost(1.0, 0.0), rel=1e-7)


@pytest.mark.parallel
def test_more_ranks_than_cells():
    """One free dof with the hat φ: J is a scalar quadratic."""
    model = ParabolicModel(grid_mesh([0, 1], [2]), diffusivity=1 / 12, times=TimeGrid(1, 1))
    analysis = assimilate(model, Readings.from_arrays([0.5], [1.0], [[1.0]], 1.0), L2(1.0))
    assert analysis.simulate([0.5], 0.0) == pytest.approx(0.5 / (0.25 + 1 / 3))


@pytest.mark.parallel
def test_two_materials_in_series():
    mesh = grid_mesh([[0, 0], [1, 1]], [4, 4])
    cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    tags = dmesh.meshtags(mesh, 2, cells, 1 + (dmesh.compute_midpoints(mesh, 2, cells)[:, 0] > 0.5))
    from lowreg4dvar import Domain

    model = ParabolicModel(
        Domain(mesh, tags, names={"left": 1}),
        diffusivity={"left": 1, 2: [[3, 0], [0, 7]]},
        boundary=[Dirichlet(0, "x == 0"), Dirichlet(1, "x == 1")],
        times=TimeGrid(1e6, 3),
    )
    assert model.simulate(0, [[0.5, 0.3]], 1e6) == pytest.approx(0.75)

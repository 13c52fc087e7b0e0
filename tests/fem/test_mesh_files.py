"""Mesh files as gmsh, meshio and people write them, and the limits on their size."""

import re

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from dolfinx.io import XDMFFile
from meshing import gmsh_model, measures, msh, two_blocks
from support import ROOT, python

from lowreg4dvar import Flux, InputError, ParabolicModel, TimeGrid, grid_mesh, read_mesh
from lowreg4dvar.fem.meshes.geometry import cell_nodes
from lowreg4dvar.fem.meshes.raw_mesh import RawMesh, distribute, lagrange

FORMATS = pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
SQUARE = "1 0 0 0, 2 1 0 0, 3 1 1 0, 4 0 1 0"
HALVES = "1 2 2 1 1 1 2 3, 2 2 2 2 1 1 3 4"


def written(folder, text, encoding="utf-8"):
    (folder / "m.msh").write_bytes(text.encode(encoding))
    return read_mesh(folder / "m.msh")


@FORMATS
@pytest.mark.parametrize(
    "options",
    [{}, {"parts": 3}, {"FirstNodeTag": 2e9, "FirstElementTag": 500}, {"ElementOrder": 2, "RecombineAll": 1}],
    ids=["plain", "partitioned", "high numbers", "quad9"],
)
def test_tags_that_overlap_or_share_a_name(tmp_path, version, binary, options):
    path = tmp_path / "m.msh"
    with gmsh_model(path, 2, MshFileVersion=version, Binary=binary, MeshSizeMin=0.5, **options) as model:
        left = two_blocks(model)
        model.addPhysicalGroup(2, [1, 2], 1, "béton armé")
        model.addPhysicalGroup(2, [2], 2)
        model.addPhysicalGroup(1, [-left[0]], 1, "béton armé")
        model.addPhysicalGroup(1, left, 5)
        model.addPhysicalGroup(0, [1], 9, "corner")
    domain = read_mesh(path)
    assert measures(domain) == pytest.approx(
        {"all": 3, ("cell", 1): 3, ("cell", 2): 2, ("facet", 1): 1, ("facet", 5): 1}
    )
    assert domain.cells.names == domain.facets.names == {"béton armé": 1}
    assert not domain.notes


@FORMATS
@pytest.mark.parametrize("grouped", [False, True])
def test_one_file_of_a_split_mesh_is_refused(tmp_path, version, binary, grouped):
    options = {"MshFileVersion": version, "Binary": binary, "PartitionSplitMeshFiles": 1}
    with gmsh_model(tmp_path / "m.msh", 2, parts=3, **options) as model:
        two_blocks(model)
        if grouped:
            model.addPhysicalGroup(2, [1, 2], 1)
    missing = "the partitions 1, 3" if version == 4.1 else "all partitions but 2"
    with pytest.raises(InputError, match=f"lacks {missing}.*PartitionSplitMeshFiles = 0"):
        read_mesh(tmp_path / "m_2.msh")


def test_a_partitioned_file_with_only_some_groups_is_whole(tmp_path):
    with gmsh_model(tmp_path / "m.msh", 2, parts=5) as model:
        two_blocks(model)
        model.addPhysicalGroup(2, [2], 7)
    assert measures(read_mesh(tmp_path / "m.msh")) == pytest.approx({"all": 2, ("cell", 7): 2})


@pytest.mark.parametrize(
    ("nodes", "axes"),
    [("1 0 5 0, 2 2 5 0, 3 2 5 1, 4 0 5 1", "x and z"), ("1 5 0 0, 2 5 2 0, 3 5 2 1, 4 5 0 1", "y and z")],
)
def test_a_vertical_section_is_plane(tmp_path, nodes, axes):
    domain = written(tmp_path, msh(nodes, HALVES + ", 3 1 2 7 1 1 2"))
    assert measures(domain) == pytest.approx({"all": 2, ("cell", 1): 1, ("cell", 2): 1, ("facet", 7): 2})
    assert f"only along {axes}, which the model calls x and y" in domain.notes[0]
    model = ParabolicModel(domain, diffusivity=1, times=TimeGrid(1, 1), boundary=Flux(0))
    assert model.simulate("x + 10 * y", [[1.5, 0.25]], 0) == pytest.approx(4)
    with pytest.raises(InputError, match=f"Give it only the file's {axes}, as its x and y"):
        model.simulate(0, [[1.5, 0, 0.25]], 0)


def test_a_column_along_z_and_a_tagged_facet_that_no_cell_has(tmp_path):
    column = written(tmp_path, msh("1 3 4 0, 2 3 4 -2, 3 3 4 -5", "1 1 0 1 2, 2 1 0 2 3"))
    assert column.corners.tolist() == [[-5], [0]]
    square = written(tmp_path, msh(SQUARE, HALVES + ", 3 1 1 7 1 2, 4 1 1 7 2 4"))
    assert measures(square)["facet", 7] == pytest.approx(1)
    assert "1 of the 2 facets of tag 7 belong to no cell, as at (0.5, 0.5)" in square.notes[0]


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("save_all", [0, 1])
def test_a_partly_tagged_model(tmp_path, binary, save_all):
    with gmsh_model(tmp_path / "m.msh", 2, Binary=binary, SaveAll=save_all, SaveParametric=1) as model:
        two_blocks(model)
        model.addPhysicalGroup(2, [2], 7)
    domain = read_mesh(tmp_path / "m.msh")
    assert measures(domain) == pytest.approx({"all": 2 + save_all, ("cell", 7): 2})
    assert ["no cells in surface 1" in note for note in domain.notes] == [True] * (1 - save_all)


@FORMATS
def test_an_untagged_periodic_mesh(tmp_path, version, binary):
    with gmsh_model(tmp_path / "m.msh", 2, MshFileVersion=version, Binary=binary) as model:
        left = two_blocks(model)
        [(_, right)] = model.getEntitiesInBoundingBox(2.9, -1, -1, 3.1, 2, 2, 1)
        model.mesh.setPeriodic(1, [right], left, (np.eye(4) + 3 * np.eye(4, k=3)).ravel())
    domain = read_mesh(tmp_path / "m.msh")
    assert measures(domain) == pytest.approx({"all": 3})
    assert "is periodic, but the model is not" in domain.notes[0]


@pytest.mark.parametrize(("order", "hexahedra"), [(1, 0), (2, 0), (1, 2), (2, 2)])
@pytest.mark.parametrize("fused", [True, False])
def test_solids(tmp_path, order, hexahedra, fused):
    with gmsh_model(tmp_path / "m.msh", 3, ElementOrder=order, MeshSizeMin=2) as model:
        model.addPhysicalGroup(2, two_blocks(model, 3, fused), 4)
        model.addPhysicalGroup(3, [1, 2], 1)
        if hexahedra:
            model.mesh.setTransfiniteAutomatic()
    domain = read_mesh(tmp_path / "m.msh", refine=1)
    assert domain.mesh.topology.cell_name() == ("hexahedron" if hexahedra else "tetrahedron")
    assert measures(domain) == pytest.approx({"all": 3, ("cell", 1): 3, ("facet", 4): 1})
    assert ["are merged" in note for note in domain.notes] == [True] * (not fused)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ElementOrder": 3}, "ElementOrder = 1 or 2"),
        ({"ElementOrder": 2, "RecombineAll": 1, "SecondOrderIncomplete": 1}, "SecondOrderIncomplete = 0"),
        ({"MshFileVersion": 4.0}, "format 4. Save it with"),
        ({"MshFileVersion": 1}, "not a gmsh mesh"),
    ],
)
def test_other_forms_name_gmshs_option(tmp_path, options, message):
    with gmsh_model(tmp_path / "m.msh", 2, **options) as model:
        two_blocks(model)
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / "m.msh")


@pytest.mark.parametrize(
    ("encoding", "end", "name"),
    [
        ("utf-8-sig", "\r\n", "côté sud"),
        ("utf-16", "\r\n", "côté sud"),
        ("cp1252", " \r\n", "côté sud"),
        ("utf-8", "\r", "co\u0302te\u0301 sud"),
    ],
)
def test_a_file_written_by_hand(tmp_path, encoding, end, name):
    """Gaps in the numbers, an unused node, a clockwise cell, and a cell without tags."""
    nodes = "900000000000 1 1 0, 7 0 0 0, 3 9 9 9, 20 1 0 0, 0 0 1 0"
    elements = "1 2 0 7 20 900000000000, 5 1 1 3 7 20, 9 2 4 2 1 1 1 7 0 900000000000"
    text = msh(nodes, elements, f'1 3 "{name}"').replace("$Nodes", "\n$Comments\nmine\n$EndComments\n$Nodes")
    domain = written(tmp_path, text.replace("\n", end), encoding)
    assert measures(domain) == pytest.approx({"all": 1, ("cell", 2): 0.5, ("facet", 3): 1})
    assert len(domain.facets.find("côté sud")) == len(domain.facets.find(name)) == 1


@pytest.mark.parametrize(
    ("nodes", "elements", "vertices", "note"),
    [
        (", 5 0 0 0, 6 1 1 0", "1 2 0 1 2 3, 2 2 0 5 6 4", 4, "are merged"),
        (", 5 0 0 0", "1 2 0 1 2 3, 2 2 0 5 3 4", 5, r"slit: nodes coincide at \(0, 0\)"),
        (", 5 3 0 0, 6 4 0 0, 7 3 1 0", "1 2 0 1 2 3, 2 2 0 5 6 7", 6, "2 separate parts"),
    ],
)
def test_coinciding_nodes_and_separate_parts(tmp_path, nodes, elements, vertices, note):
    domain = written(tmp_path, msh(SQUARE + nodes, elements))
    assert domain.mesh.topology.index_map(0).size_global == vertices
    assert len(domain.notes) == 1
    assert re.search(note, domain.notes[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (msh(SQUARE, "1 2 0 1 2 3, 2 2 0 1 2 4"), "cells that overlap"),
        (msh(SQUARE, "1 2 0 1 2 3, 2 2 0 1 3 3"), "no volume"),
        (msh("1 5e5 5000000.1 0, 2 500001 5000000.4 0, 3 500002 5000000.7 0", "1 2 0 1 2 3"), "no volume"),
        (msh(SQUARE.replace("3 1 1", "3 1 2"), "1 3 0 1 2 4 3"), "folds over itself"),
        (msh(SQUARE + ", 5 2 0 0", "1 3 0 1 2 3 4, 2 2 0 2 5 3"), "triangle of 3 nodes, quadrilateral"),
        (msh(SQUARE + ", 5 1 0 0, 6 2 0 0, 7 1 .5 0", "1 2 0 1 2 3, 2 2 0 5 6 7"), "share no facet"),
        (msh(SQUARE, "1 6 0 1 2 3 4 1 2"), "prisms"),
        (msh(SQUARE, "1 2 0 1 2 8"), "the node 8"),
        (msh(SQUARE + ", 4 2 2 0", HALVES), "two nodes of the number 4"),
        (msh(SQUARE, "1 15 0 1"), "no cells"),
        (msh(SQUARE, ""), "no cells"),
        (msh(SQUARE.replace("3 1 1 0", "3 1 1 1"), HALVES), "plane of constant x, y or z"),
        (msh(SQUARE.replace("3 1 1", "3 nan 1"), HALVES), "not numbers"),
        (msh(SQUARE, HALVES).replace("3 1 1 0", "3 1,5 1 0"), "decimal comma"),
        (msh(SQUARE, HALVES).replace("$Elements\n2", "$Elements\n1"), r"\$Elements does not hold"),
        (msh(SQUARE, HALVES).replace("$Nodes\n4", f"$Nodes\n{10**12}"), r"\$Nodes does not hold"),
        (msh(SQUARE, HALVES)[:-16], r"ends inside \$Elements"),
        ("", "is empty"),
        ("solid\n", "not a gmsh mesh"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_an_unsound_file_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"m\.msh: .*{message}"):
        written(tmp_path, text)


@FORMATS
@pytest.mark.slow
def test_damage_gives_a_mesh_or_a_plain_error(tmp_path, version, binary):
    path = tmp_path / "m.msh"
    random = np.random.default_rng(0)
    with gmsh_model(path, 2, MshFileVersion=version, Binary=binary, MeshSizeMin=1) as model:
        two_blocks(model)
    whole = path.read_bytes()
    for place in random.integers(len(whole) - 20, size=40):
        path.write_bytes(whole[:place])
        with pytest.raises(InputError, match=r"cut short|has no \$|is empty"):
            read_mesh(path)
        path.write_bytes(whole[:place] + bytes([random.choice(list(b"9-\0\x7f\xff "))]) + whole[place + 1 :])
        try:
            assert read_mesh(path).dimension == 2
        except InputError as error:
            assert "Error" not in str(error)


@pytest.mark.parametrize("form", ["XML", "HDF"])
@pytest.mark.slow
def test_xdmf_from_meshio(tmp_path, form):
    """With a z column, an unused node and a cell that is there once for each of its tags."""
    script = f"""import meshio
points = [[9., 9, 9], [0, 0, 5], [1, 0, 5], [1, 1, 5], [0, 1, 5]]
cells = [("triangle", [[1, 2, 3], [1, 3, 4], [1, 2, 3]])]
meshio.Mesh(points, cells, cell_data={{"tag": [[1, 3, 2]]}}).write("m.xdmf", data_format="{form}")"""
    python("-c", script, cwd=tmp_path)  # h5py cannot share a process with DOLFINx
    found = measures(read_mesh(tmp_path / "m.xdmf"))
    assert found == pytest.approx({"all": 1, ("cell", 1): 0.5, ("cell", 2): 0.5, ("cell", 3): 0.5})
    if form == "HDF":
        (tmp_path / "m.h5").write_bytes((tmp_path / "m.h5").read_bytes()[:2000])
        with pytest.raises(InputError, match=r"m\.h5 cannot be read .*truncated"):
            read_mesh(tmp_path / "m.xdmf")


@pytest.mark.parametrize("shape", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_curved_cells_through_dolfinxs_xdmf(tmp_path, shape):
    """One reference cell, with each coordinate x taken to x + x² / 4."""
    places = lagrange(shape, 2).points
    domain = distribute(
        RawMesh(shape, 2, places + places**2 / 4, np.arange(len(places))[None]), MPI.COMM_SELF
    )
    with XDMFFile(MPI.COMM_SELF, tmp_path / "m.xdmf", "w", XDMFFile.Encoding.ASCII) as file:
        file.write_mesh(domain.mesh)
    again = read_mesh(tmp_path / "m.xdmf").mesh
    nodes = again.geometry.x[cell_nodes(again)[0], : again.geometry.dim]
    np.testing.assert_allclose(nodes, places + places**2 / 4)


@pytest.mark.parametrize(
    ("cells", "change", "message"),
    [
        ([("triangle", [[0, 1, 2]]), ("quad", [[0, 1, 2, 0]])], ("", ""), "mixes kinds of cells"),
        ([("triangle", [[1, 2, 3]])], ("", ""), "numbered from 0 to 2"),
        ([("triangle", [[0, 1, 2]])], ('"3 2"', '"4 2"'), "claims 8 numbers where it has 6"),
        ([("triangle", [[0, 1, 2]])], ('"3 2"', f'"{10**12} 2"'), "2,000,000,000,000 numbers, and the limit"),
    ],
)
def test_an_unsound_xdmf_is_refused(tmp_path, cells, change, message):
    path = tmp_path / "m.xdmf"
    meshio.xdmf.write(path, meshio.Mesh(np.eye(3, 2), cells), data_format="XML")
    path.write_text(path.read_text().replace(*change))
    with pytest.raises(InputError, match=message):
        read_mesh(path)


@pytest.mark.parallel
def test_the_stated_limits(shared_path):
    with (shared_path / "m.msh").open("ab") as file:
        file.truncate(21 * 10**9)  # a hole, which takes no room
    for make, message in [
        (lambda: read_mesh(shared_path / "m.msh"), "limit is 20 GB"),
        (lambda: read_mesh(ROOT / "meshes/bracket.msh", refine=8), "refine = 8: .* limit is 2,000,000,000"),
        (lambda: read_mesh(ROOT / "meshes/plate.msh", refine=-1), "whole number"),
        (lambda: grid_mesh([[0, 0], [1, 1]], [10**6] * 2), "2,000,000,000,000 cells"),
        (lambda: grid_mesh([0, 1], [2.5]), "whole numbers"),
        (lambda: TimeGrid(1, 10**12), "limit of 100,000,000"),
    ]:
        with pytest.raises(InputError, match=message):
            make()


@pytest.mark.slow
def test_a_cap_on_memory_is_heeded():
    script = f"""import resource
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9))
from lowreg4dvar import *
for make in (
    lambda: grid_mesh([[0, 0], [1, 1]], [4000, 4000]),
    lambda: read_mesh({str(ROOT / "meshes/plate.msh")!r}, refine=7),
    lambda: ParabolicModel(grid_mesh([0, 1], [2]), diffusivity=1, times=TimeGrid(1, 20_000_000)),
):
    try:
        make()
    except InputError as error:
        print(error)"""
    run = python("-c", script)
    assert re.fullmatch(r"making .* may have.*\n.*7: refining .*\nwith 20,000,000 steps.*\n", run.stdout), run

"""The formats of VTK, Exodus, Abaqus, MED and others, as gmsh, VTK and people write them."""

from mpi4py import MPI

import meshio
import numpy as np
import pytest
import pyvista
from dolfinx import io
from dolfinx import mesh as dmesh
from meshing import gmsh_model, measures, two_blocks
from scipy.io import netcdf_file

from lowreg4dvar import InputError, read_mesh
from lowreg4dvar.fem.meshes import files
from lowreg4dvar.inputs.meshes import formats

COMM = MPI.COMM_WORLD


@pytest.fixture
def in_process(monkeypatch):
    """Sound files without HDF5 need no process of their own, which saves the tests' time."""
    monkeypatch.setattr(files, "read_contents", lambda path, _: formats._LIBRARIES[path.suffix](path))


def named_measures(domain):
    found = measures(domain)
    tags = {"cell": domain.cells, "facet": domain.facets}
    return {(kind, name): found[kind, tag] for kind in tags for name, tag in tags[kind].names.items()}


def from_gmsh(path, dimension, order=1, boxes=False):
    with gmsh_model(path, dimension, ElementOrder=order, MeshSizeMin=2) as model:
        model.addPhysicalGroup(dimension - 1, two_blocks(model, dimension), 7, "inlet")
        model.addPhysicalGroup(dimension, [1], 1, "clay")
        model.addPhysicalGroup(dimension, [2], 2, "sand")
        if boxes:
            model.mesh.setTransfiniteAutomatic()
    return read_mesh(path)


@pytest.mark.parametrize(
    ("suffix", "dimension", "order", "boxes"),
    [
        ("inp", 2, 2, False),
        ("inp", 2, 2, True),
        ("inp", 3, 2, False),
        ("inp", 3, 1, True),
        ("med", 3, 2, False),
        ("med", 2, 2, True),
    ],
)
@pytest.mark.slow
def test_named_groups_from_gmsh(tmp_path, suffix, dimension, order, boxes):
    found = named_measures(from_gmsh(tmp_path / f"m.{suffix}", dimension, order, boxes))
    assert [found["cell", "clay"], found["cell", "sand"], found["facet", "inlet"]] == pytest.approx([1, 2, 1])


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize(
    ("suffix", "order", "boxes"),
    [("vtk", 2, False), ("vtk", 2, True), ("mesh", 1, True), ("bdf", 1, False), ("bdf", 2, False)],
)
def test_numbered_groups_from_gmsh(tmp_path, suffix, order, boxes):
    found = measures(from_gmsh(tmp_path / f"m.{suffix}", 3, order, boxes))
    assert [found["cell", 1], found["cell", 2]] == pytest.approx([1, 2])
    assert list(found.values()) == pytest.approx([3, 1, 2, 1])


@pytest.mark.usefixtures("in_process")
def test_su2_s_markers_keep_their_names(tmp_path):
    domain = from_gmsh(tmp_path / "m.su2", 2)
    assert named_measures(domain) == pytest.approx({("facet", "inlet"): 1})
    assert not domain.notes


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize("name", ["m.vol", "m.avs", "m.node", "m.meshb"])
def test_meshio_s_own_files(tmp_path, name):
    points = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 6], [0, 0, -12]])
    key = "netgen:index" if name == "m.vol" else "zone"
    names = {"rock": np.array([2, 3])} if name == "m.vol" else {}
    cells = [("tetra", [[0, 1, 2, 3], [0, 2, 1, 4]])]
    meshio.Mesh(points, cells, cell_data={key: [[1, 2]]}, field_data=names).write(tmp_path / name)
    domain = read_mesh(tmp_path / name)
    assert measures(domain) == pytest.approx({"all": 3, ("cell", 1): 1, ("cell", 2): 2})
    assert domain.cells.names == dict.fromkeys(names, 2)


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize("binary", [False, True])
def test_meshio_s_legacy_vtk_with_short_integers(tmp_path, binary):
    path = tmp_path / "m.vtk"
    cells = [("triangle", [[0, 1, 2]]), ("line", [[0, 1]])]
    tags = {"zone": [np.array([4], "i4"), np.array([7], "i4")]}
    meshio.Mesh(np.array([[0.0, 0, 0], [2, 0, 0], [0, 1, 0]]), cells, cell_data=tags).write(
        path, binary=binary
    )
    assert measures(read_mesh(path)) == pytest.approx({"all": 1, ("cell", 4): 1, ("facet", 7): 2})
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(InputError, match=r"m\.vtk: "):
        read_mesh(path)


@pytest.mark.usefixtures("in_process")
def test_the_old_dolfins_xml_with_its_regions(tmp_path):
    meshio.Mesh(np.eye(3, 2), [("triangle", [[0, 1, 2]])]).write(tmp_path / "m.xml")
    tags = (
        '<dolfin><mesh_function type="uint" size="{}"><entity index="0" value="4"/></mesh_function></dolfin>'
    )
    (tmp_path / "m_physical_region.xml").write_text(tags.format(1))
    (tmp_path / "m_facet_region.xml").write_text(tags.format(3))
    domain = read_mesh(tmp_path / "m.xml")
    assert measures(domain) == pytest.approx({"all": 0.5, ("cell", 4): 0.5})
    assert "m_facet_region.xml, which are not read" in domain.notes[0]


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize("suffix", ["vtr", "vtu", "vtk"])
def test_a_grid_of_voxels_with_vtk_s_own_arrays(tmp_path, suffix):
    grid = pyvista.RectilinearGrid([0.0, 1, 3], [0.0, 1], [0.0, 1])
    grid.cell_data.update({"vtkOriginalCellIds": np.array([8, 9]), "MaterialIDs": np.array([1, 2])})
    (grid if suffix == "vtr" else grid.cast_to_unstructured_grid()).save(tmp_path / f"m.{suffix}")
    domain = read_mesh(tmp_path / f"m.{suffix}")
    assert measures(domain) == pytest.approx({"all": 3, ("cell", 1): 1, ("cell", 2): 2})
    assert not domain.notes


@pytest.mark.usefixtures("in_process")
def test_the_names_of_blocks_are_tags(tmp_path):
    blocks = {
        "clay": pyvista.RectilinearGrid([0.0, 1], [0.0, 1], [0.0]),
        "sand": pyvista.RectilinearGrid([1.0, 3], [0.0, 1], [0.0]),
        "floor": pyvista.lines_from_points([[0.0, 0, 0], [1, 0, 0], [3, 0, 0]]),
    }
    pyvista.MultiBlock(blocks).save(tmp_path / "m.vtm")
    found = named_measures(read_mesh(tmp_path / "m.vtm"))
    assert found == pytest.approx({("cell", "clay"): 1, ("cell", "sand"): 2, ("facet", "floor"): 3})
    assert len(formats.companion_files(tmp_path / "m.vtm")) == 3


@pytest.mark.parallel
def test_dolfinxs_pieces_with_their_ghosts(shared_path):
    with io.VTKFile(COMM, shared_path / "m.pvd", "w") as file:
        file.write_mesh(dmesh.create_unit_cube(COMM, 3, 2, 2, dmesh.CellType.hexahedron))
    COMM.barrier()
    domain = read_mesh(shared_path / "m.pvd")
    assert measures(domain) == pytest.approx({"all": 1})
    assert COMM.allreduce(len(dmesh.exterior_facet_indices(domain.mesh.topology))) == 32
    assert len(formats.companion_files(shared_path / "m.pvd")) == 1 + COMM.size


def write_exodus(path, shift):
    """Two hexahedra in a block each, with a side set at the left end and a node set on the floor."""
    points = np.array([[x, y, z] for x in (0, 1, 3) for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))]) + shift
    sizes = {
        "len_name": 33,
        "num_dim": 3,
        "num_nodes": 12,
        "num_elem": 2,
        "num_el_blk": 2,
        "num_side_sets": 1,
    }
    sizes |= {"num_node_sets": 1, "num_side_ss1": 1, "num_nod_ns1": 6}
    with netcdf_file(path, "w", version=2) as file:

        def put(name, dimensions, values, kind="i", **attributes):
            variable = file.createVariable(name, kind, dimensions.split())
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)

        file.title = "two blocks"
        file.api_version = file.version = np.float32(6.3)
        file.floating_point_word_size = 8
        file.file_size = 1
        file.createDimension("time_step", None)
        for name, size in sizes.items():
            file.createDimension(name, size)
        for axis, values in zip("xyz", points.T, strict=True):
            put(f"coord{axis}", "num_nodes", values, "d")
        for block in (1, 2):
            file.createDimension(f"num_el_in_blk{block}", 1)
            file.createDimension(f"num_nod_per_el{block}", 8)
            nodes = np.arange(1, 9) + 4 * (block - 1)
            put(f"connect{block}", f"num_el_in_blk{block} num_nod_per_el{block}", nodes, elem_type="HEX8")
        for kind, count, numbers, names in [
            ("eb", "num_el_blk", [20, 10], ["clay", ""]),
            ("ss", "num_side_sets", [7], ["inlet"]),
            ("ns", "num_node_sets", [7], ["floor"]),
        ]:
            put(f"{kind}_prop1", count, numbers, name_="ID")
            put(f"{kind}_status", count, 1)
            put(f"{kind}_names", f"{count} len_name", np.array(names, "S33").view("S1").reshape(-1, 33), "c")
        put("elem_ss1", "num_side_ss1", 1)
        put("side_ss1", "num_side_ss1", 5)
        put("node_ns1", "num_nod_ns1", [1, 2, 5, 6, 9, 10])


@pytest.mark.parallel
def test_exodus_with_its_blocks_and_sets_far_from_the_origin(shared_path):
    if COMM.rank == 0:
        write_exodus(shared_path / "m.exo", 5_000_000.1)
    domain = read_mesh(shared_path / "m.exo", refine=1)
    expected = {"all": 3, ("cell", 20): 1, ("cell", 10): 2, ("facet", 7): 1, ("facet", 8): 3}
    assert measures(domain) == pytest.approx(expected)
    assert domain.cells.names == {"clay": 20}
    assert domain.facets.names == {"inlet": 7, "floor": 8}
    assert domain.corners[0] == pytest.approx(5_000_000.1, abs=1e-6)
    assert not domain.notes


@pytest.mark.parametrize("name", ["m.vtu", "m.vtk", "m.exo"])
@pytest.mark.slow
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    path = tmp_path / name
    if name == "m.exo":
        write_exodus(path, 0.0)
    else:
        grid = pyvista.ImageData(dimensions=(9, 3, 3)).cast_to_unstructured_grid()
        grid.cell_data["zone"] = np.arange(32) % 2
        grid.save(path, binary=False)
    path.write_bytes(path.read_bytes()[: -30 if name == "m.vtk" else -150])
    with pytest.raises(InputError, match=rf"{name}: "):
        read_mesh(path)


TEXTS = {
    "m.mesh": "MeshVersionFormatted 2\nDimension 2\n"
    "Vertices\n3\n0 0 0\n2 0 0\n0 1 0\nTriangles\n1\n1 2 3 1\n",
    "m.inp": "** côté\n*Node\n1, 0, 0\n2, 2, 0\n3, 0, 1\n*Element, type=CPS3, elset=a\n1, 1, 2, 3\n",
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(("encoding", "end"), [("utf-16", "\r\n"), ("utf-8-sig", "\r"), ("cp1252", " \n\n")])
def test_text_as_editors_save_it(tmp_path, request, name, encoding, end):
    if name != "m.inp":
        request.getfixturevalue("in_process")
    (tmp_path / name).write_bytes(TEXTS[name].replace("\n", end).encode(encoding))
    domain = read_mesh(tmp_path / name)
    assert measures(domain) == pytest.approx({"all": 1, ("cell", 1): 1})
    assert not domain.notes
    (tmp_path / name).write_bytes(TEXTS[name].rstrip().encode(encoding))
    assert "ends in the middle of a line" in read_mesh(tmp_path / name).notes[0]


@pytest.mark.slow
def test_a_reader_that_would_never_end_is_stopped(tmp_path):
    (tmp_path / "m.node").write_text("# no more than a comment\n")
    (tmp_path / "m.ele").write_text("")
    with pytest.raises(InputError, match="cut short"):
        read_mesh(tmp_path / "m.node")


ASSEMBLY = """*Heading
** Two copies of a square. The second is moved by 1 and then turned about its lower left corner.
*Part, name="Unit square"
*Node
10, 0., 0.
20, 1.D0, 0.
*Include, input=more.inp
*Element, type=DC2D3
1, 10, 20,
30
*ELEMENT, TYPE=dc2d3,
 ELSET=Upper
5, 10, 30, 40
*Elset, elset=All, generate
1, 5, 4
*End Part
*Assembly, name=Assembly
*Instance, name=A, part="Unit square"
*End Instance
*Instance, name=B, part="Unit square"
1., 1., 0.
1., 1., 0., 1., 1., 1., -90.
*End Instance
*Elset, elset=_s, internal, instance=A
5,
*Surface, type=ELEMENT, name=Inlet
_s, S3
*Surface, name=Walls
a.1, S1
B.upper, S2
*Nset, nset=Top, instance=A
30, 40
*Nset, nset=Top, instance=B
10, 40
*End Assembly
"""


def assembly(folder, text=ASSEMBLY):
    (folder / "more.inp").write_text("*Node\n30, 1., 1.\n40, , 1.\n")
    (folder / "m.inp").write_text(text)
    return read_mesh(folder / "m.inp")


def test_an_abaqus_assembly_with_surfaces_and_sets(tmp_path):
    domain = assembly(tmp_path)
    np.testing.assert_allclose(domain.corners, [[0, 0], [2, 1]], atol=1e-14)
    cells = {("cell", f"{part}.{name}"): size for part in "AB" for name, size in [("Upper", 0.5), ("All", 1)]}
    facets = {("facet", "Inlet"): 1, ("facet", "Walls"): 2, ("facet", "Top"): 2}
    assert named_measures(domain) == pytest.approx(cells | facets)


@pytest.mark.parametrize(
    ("kind", "nodes", "areas"),
    [
        ("DC3D4", "0 0 0, 1 0 0, 0 2 0, 0 0 3", [1, 1.5, 3.5, 3]),
        ("DC3D8", "0 0 0, 1 0 0, 2 2 0, 0 2 0, 0 0 3, 1 0 3, 2 2 3, 0 2 3", [3, 3, 3, 45**0.5, 6, 6]),
    ],
)
def test_abaqus_s_numbers_for_faces(tmp_path, kind, nodes, areas):
    nodes = [f"{number}, {', '.join(row.split())}" for number, row in enumerate(nodes.split(","), start=1)]
    element = ", ".join(map(str, [1, *range(1, len(nodes) + 1)]))
    surfaces = [f"*Surface, name=S{face}\n1, S{face}" for face in range(1, len(areas) + 1)]
    domain = assembly(tmp_path, "\n".join(["*Node", *nodes, f"*Element, type={kind}", element, *surfaces]))
    assert list(named_measures(domain).values()) == pytest.approx(areas)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("type=DC2D3", "type=SPRINGA"), "line 8, .*type SPRINGA"),
        (("5, 10, 30, 40", "5, 10, 30, 41"), "the node 41"),
        (("5, 10, 30, 40", "5, 10, 30"), "line 11, .*without its 3 nodes"),
        (("B.upper", "B.lower"), "the ELSET 'B.lower'"),
        (("30, 40\n*Nset", "30, 41\n*Nset"), "'Top' has the node 41"),
        (("more.inp", "less.inp"), "includes less.inp, which is missing"),
        (("more.inp", "m.inp"), "in a circle"),
        (("*End Part", "*Ngen\n10, 20\n*End Part"), "NGEN: is not followed"),
        (("20, 1.D0, 0.", "20; 1,0; 0,0"), "no number"),
        (("*End Assembly\n", ""), "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unsound_abaqus_file_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=rf"m\.inp: .*{message}"):
        assembly(tmp_path, ASSEMBLY.replace(*change))

"""XDMF files in the forms that its specification allows, and facet tags in a second file.

The mesh is the rectangle from (0, 0) to (3, 1): a square of two triangles, and two more from x = 1 to 3.
"""

import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh as dmesh
from dolfinx.io import XDMFFile
from meshing import measures, msh

from lowreg4dvar import InputError, read_mesh
from lowreg4dvar.app.build import CaseFile
from lowreg4dvar.fem.meshes import files
from lowreg4dvar.fem.meshes.raw_mesh import RawMesh, distribute
from lowreg4dvar.inputs.meshes.xdmf import read_xdmf

COMM = MPI.COMM_WORLD
POINTS = "0 0 1 0 3 0 0 1 1 1 3 1"
TRIANGLES = "0 1 4 0 4 3 1 2 5 1 5 4"
HALVES = {"all": 3, ("cell", 1): 1, ("cell", 2): 2}


def item(numbers, options=""):
    return f'<DataItem Dimensions="{len(numbers.split())}" {options}>{numbers}</DataItem>'


def geometry(numbers=POINTS, options='GeometryType="XY"'):
    return f"<Geometry {options}>{item(numbers)}</Geometry>"


def topology(numbers=TRIANGLES, kind="Triangle", options=""):
    return f'<Topology TopologyType="{kind}" {options}>{item(numbers)}</Topology>'


def attribute(numbers, name="zone", kind=None):
    options = f'NumberType="{kind}"' if kind else ""
    return f'<Attribute Name="{name}" Center="Cell">{item(numbers, options)}</Attribute>'


def grid(*parts, options=""):
    return f"<Grid {options}>{''.join(parts)}</Grid>"


def saved(path, text):
    namespace = 'xmlns:xi="http://www.w3.org/2001/XInclude"'
    path.write_text(f'<Xdmf Version="3.0" {namespace}><Domain>{text}</Domain></Xdmf>')
    return path


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Without HDF5 the reader needs no process of its own, which saves the tests' time."""
    monkeypatch.setattr(files, "read_contents", lambda path, _: read_xdmf(path, math.inf))
    return lambda text, **options: read_mesh(saved(tmp_path / "m.xdmf", text), **options)


BODY = topology() + geometry()
SERIES = 'GridType="Collection" CollectionType="Temporal"'
LEFT = topology("0 1 2 0 2 3") + geometry("0 0 1 0 1 1 0 1")
RIGHT = topology("0 1 2 0 2 3") + geometry("1 0 3 0 3 1 1 1")
SHARED = "<xi:include xpointer=\"xpointer(//Grid[@Name='m']/*[self::Topology or self::Geometry])\"/>"
FORMS = {
    "from one": grid(topology("1 2 5 1 5 4 2 3 6 2 6 5", options='BaseOffset="1"'), geometry()),
    "Type": grid(topology().replace("TopologyType", "Type"), geometry(options='Type="xy"')),
    "columns": grid(
        topology(), f'<Geometry Type="X_Y">{item("0 1 3 0 1 3")}{item("0 0 0 1 1 1")}</Geometry>'
    ),
    "polygons": grid(topology(kind="Polygon", options='NodesPerElement="3"'), geometry()),
    "mixed": grid(topology("4 0 1 4 3 3 0 4 3 4 1 2 5 1 1 0 4 1 5 4", "Mixed"), geometry()),
    "Quad_9": grid(
        topology("0 1 2 3 4 5 6 7 8", "Quad_9"), geometry("0 0 3 0 3 1 0 1 1.5 0 3 .5 1.5 1 0 .5 1.5 .5")
    ),
    "a field": grid(BODY, attribute("0.5 1 2 2")),
    "a series": grid(grid(BODY), grid(topology(), geometry(POINTS.replace("3", "4"))), options=SERIES),
    "results": grid(BODY, options='Name="m"') + grid(grid(SHARED, attribute("0 0 0 1")), options=SERIES),
    "two grids": grid(LEFT) + grid(RIGHT),
    "references": item(POINTS, 'Name="p"')
    + topology(options='Name="t"')
    + grid(
        '<Topology Reference="/Xdmf/Domain/Topology[1]"/>',
        '<Geometry Type="XY"><DataItem Reference="XML">/Xdmf/Domain/DataItem[1]</DataItem></Geometry>',
    ),
    "by place": BODY + grid(*(f'<xi:include xpointer="element(/1/1/{place})"/>' for place in (1, 2))),
    "structured": grid(
        '<Topology TopologyType="3DRectMesh" Dimensions="2 2 3"/>',
        f'<Geometry GeometryType="VXVYVZ">{item("0 1 3")}{item("0 1")}{item("0 1")}</Geometry>',
    ),
}
TAGGED_FORMS = {
    "UChar": grid(BODY, attribute("1 1 2 2", kind="UChar")),
    "floats": grid(
        BODY, attribute("0.1 0.1 0.2 0.2", "porosity"), attribute("1.0 1.0 2.0 2.0", kind="Float")
    ),
    "named grids": grid(
        grid(LEFT, options='Name="clay"'), grid(RIGHT, options='Name="sand"'), options='GridType="Tree"'
    ),
    "tagged grids": grid(LEFT, attribute("1 1")) + grid(RIGHT, attribute("2 2")),
    "a copy with tags": grid(BODY) + grid(LEFT, attribute("1 1")) + grid(RIGHT, attribute("2 2")),
    "sets": grid(
        BODY, *(f'<Set Name="{n}" SetType="Cell">{item(c)}</Set>' for n, c in [("a", "0 1"), ("b", "2 3")])
    ),
}


@pytest.mark.parametrize("form", FORMS | TAGGED_FORMS)
def test_each_form_gives_the_whole_rectangle(read, form):
    found = measures(read((FORMS | TAGGED_FORMS)[form]))
    assert found == pytest.approx(HALVES if form in TAGGED_FORMS else {"all": 3})


def test_a_mixed_topology_holds_the_facets_too(read):
    cells = topology("4 0 1 4 2 2 0 1 4 0 4 3 4 1 2 5 2 2 2 5 4 1 5 4", "Mixed")
    tags = attribute("9 9 9 9 9 9", "gmsh:geometrical") + attribute("1 7 1 2 8 2", "gmsh:physical")
    domain = read(grid(cells, geometry(), tags))
    assert measures(domain) == pytest.approx(HALVES | {("facet", 7): 1, ("facet", 8): 1})
    assert not domain.notes


def test_numbers_and_grids_in_other_files(read, tmp_path):
    (tmp_path / "x.bin").write_bytes(b"skip" + np.array(POINTS.split(), dtype=">f8").tobytes())
    binary = '<DataItem Format="Binary" Dimensions="6 2" Precision="8" Endian="Big" Seek="4">x.bin</DataItem>'
    (tmp_path / "grid.xml").write_text(grid(topology(), f'<Geometry Type="XY">{binary}</Geometry>'))
    assert measures(read('<xi:include href="grid.xml"/>')) == pytest.approx({"all": 3})


def test_a_second_mesh_of_the_same_body_is_left_out_with_a_note(read):
    domain = read(
        grid(BODY) + grid(topology("0 1 2 0 2 3"), geometry("0 0 3 0 3 1 0 1"), options='Name="coarse"')
    )
    assert domain.mesh.topology.index_map(2).size_global == 4
    assert "'coarse', which is left out" in domain.notes[0]


def test_the_choice_among_arrays_is_told_and_can_be_made(read):
    text = grid(BODY, attribute("5 5 5 6", "layer"), attribute("1 1 2 2"), attribute(".5 1 1 1", "k"))
    assert "from the array 'layer'. To take them from another (zone)" in read(text).notes[0]
    assert measures(read(text, tag_array="zone")) == pytest.approx(HALVES)
    for name, message in [("zones", "Did you mean 'zone'"), ("k", "not whole numbers")]:
        with pytest.raises(InputError, match=message):
            read(text, tag_array=name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (grid(topology("0 1 4 3 2 5", "Wedge"), geometry()), "prism cells of 6 nodes"),
        (grid(topology("0 1 2 3 4 5 0 1", "Quad_8"), geometry()), "with 4 or 9 nodes"),
        (grid(topology("4 0 1 4 4 0", "Mixed"), geometry()), "ends inside a cell"),
        (grid(topology("0 1 4.5"), geometry()), "not whole"),
        (grid(topology(), geometry("0 0 1,5 0")), "text among its numbers"),
        (grid(topology()), "no coordinates"),
        (grid(BODY, attribute("1 2 3")), "3 values of 'zone' for 4 cells"),
        (grid(topology(), '<Geometry><DataItem Reference="/Xdmf/Nothing"/></Geometry>'), "leads nowhere"),
        ("".join(f'<Grid Reference="/Xdmf/Domain/Grid[{other}]"/>' for other in (2, 1)), "in a circle"),
    ],
    ids=lambda value: "" if "<" in value else value,
)
def test_an_unsound_grid_is_refused(read, text, message):
    with pytest.raises(InputError, match=rf"m\.xdmf: .*{message}"):
        read(text)


FACETS = {
    "same points": topology("0 3 1 2", "Polyline") + geometry(),
    "own points in 3D": topology("0 1 2 3", "Polyline") + geometry("0 1 0 0 0 0 1 0 0 3.0000001 0 0", ""),
    "no points": topology("0 3 1 2", "Polyline")
    + '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>',
}


@pytest.mark.parametrize("form", FACETS)
def test_facet_tags_in_a_second_file(read, tmp_path, form):
    facets = saved(tmp_path / "f.xdmf", grid(FACETS[form], attribute("7 8")))
    found = measures(read(grid(BODY), facet_file=facets, refine=1))
    assert found == pytest.approx({"all": 3, ("facet", 7): 1, ("facet", 8): 2})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (topology("0 1", "Polyline") + geometry("0 0 0 0.5") + attribute("7"), "1 of the 1 facets of tag 7"),
        (topology("0 5", "Polyline") + geometry() + attribute("7"), r"no cell, as at \(1.5, 0.5\)"),
        (BODY + attribute("1 1 2 2"), "has no tagged facets"),
    ],
    ids=["other points", "no facet", "cells"],
)
def test_a_facet_file_of_another_mesh_is_refused(read, tmp_path, text, message):
    with pytest.raises(InputError, match=rf"facet_file .*f\.xdmf: .*{message}"):
        read(grid(BODY), facet_file=saved(tmp_path / "f.xdmf", grid(text)))


@pytest.mark.parallel
def test_dolfinxs_two_files_with_their_nodes_in_different_orders(shared_path):
    raw = RawMesh.gather(dmesh.create_unit_cube(COMM, 3, 2, 2, dmesh.CellType.hexahedron))
    backwards = replace(raw, points=raw.points[::-1], cells=len(raw.points) - 1 - raw.cells[::-1])
    for name, each in {"m.xdmf": raw, "f.xdmf": backwards}.items():
        mesh = distribute(each if COMM.rank == 0 else None, COMM).mesh
        with XDMFFile(COMM, shared_path / name, "w") as file:
            file.write_mesh(mesh)
            if name == "f.xdmf":
                facets = dmesh.locate_entities(mesh, 2, lambda x: (x[2] > 0.99) & (x[0] < 0.4))
                file.write_meshtags(dmesh.meshtags(mesh, 2, facets, 7), mesh.geometry)
    COMM.barrier()
    found = measures(read_mesh(shared_path / "m.xdmf", facet_file=shared_path / "f.xdmf"))
    assert found == pytest.approx({"all": 1, ("facet", 7): 1 / 3})


def test_a_case_names_its_facet_file(tmp_path):
    saved(tmp_path / "m.xdmf", grid(BODY, attribute("3 3 3 3", "layer"), attribute("1 1 2 2")))
    (tmp_path / "f.msh").write_text(msh("1 0 0 0, 2 0 1 0", "1 1 1 7 1 2", '1 7 "inlet"'))
    (tmp_path / "case.toml").write_text(
        "mesh = { file = 'm.xdmf', facet_file = 'f.msh', tag_array = 'zone' }\n"
        "model.diffusivity = { 1 = 1, 2 = 4 }\n"
        "boundary = [{ where = 'inlet', value = 1 }, { where = 'x == 3', value = 0 }]\n"
        "time = { end = 1e6, steps = 3 }\n"
        "background.sigma = 1\n"
        "observations.file = 'readings.csv'\n"
    )
    assert CaseFile(tmp_path).model().simulate(0, [[1, 0.5]], 1e6) == pytest.approx(1 / 3)

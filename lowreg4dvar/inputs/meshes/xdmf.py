"""The grids of an XDMF file.

DOLFINx's reader fails on meshio's files, and meshio's on a file with several grids. VTK's rounds DOLFINx's
coordinates to single precision, so it gets only what this one leaves: structured and computed grids.
"""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ..errors import InputError
from .contents import Array, CellBlock, Group, MeshContents, shape_of_polygon
from .vtk_formats import read_xdmf_with_vtk
from .xdmf_tree import LeftToVtkError, XdmfTree, setting

#: By a type's code in a mixed topology: its shape, its count of nodes (0 if the file gives it) and its names.
_TYPES = {
    1: ("point", 0, "polyvertex"),
    2: ("interval", 0, "polyline"),
    3: ("polygon", 0, "polygon"),
    4: ("triangle", 3, "triangle"),
    5: ("quadrilateral", 4, "quadrilateral"),
    6: ("tetrahedron", 4, "tetrahedron"),
    7: ("pyramid", 5, "pyramid"),
    8: ("prism", 6, "wedge"),
    9: ("hexahedron", 8, "hexahedron"),
    34: ("interval", 3, "edge_3"),
    35: ("quadrilateral", 9, "quadrilateral_9 quad_9"),
    36: ("triangle", 6, "triangle_6 tri_6"),
    37: ("quadrilateral", 8, "quadrilateral_8 quad_8"),
    38: ("tetrahedron", 10, "tetrahedron_10 tet_10"),
    39: ("pyramid", 13, "pyramid_13"),
    40: ("prism", 15, "wedge_15"),
    41: ("prism", 18, "wedge_18"),
    48: ("hexahedron", 20, "hexahedron_20 hex_20"),
    49: ("hexahedron", 24, "hexahedron_24 hex_24"),
    50: ("hexahedron", 27, "hexahedron_27 hex_27"),
}
_CODES = {name: code for code, (_, _, names) in _TYPES.items() for name in names.split()}
_USUAL_COUNTS = {"point": 1, "interval": 2}

#: Cells of one kind: their shape, their nodes, and their rows among all cells of the grid.
type _Run = tuple[str, Array, Array]


def read_xdmf(path: Path, most_numbers: float) -> MeshContents:
    """Read every grid, and of a series in time its first step."""
    tree = XdmfTree(path, most_numbers)
    try:
        grids = [grid for domain in tree.children(tree.root, "Domain") for grid in _grids(tree, domain)]
        if not grids:
            raise InputError("has no grid with a topology. Write the mesh with DOLFINx or meshio.")
        # Beside a mesh that stands alone, a series holds results on it, and those are not tags.
        has_static = not all(timed for _, timed in grids)
        contents = MeshContents([])
        known_points: dict[tuple[int, ...], Array] = {}
        for grid, timed in grids:
            points = _points(tree, grid, known_points)
            _add_grid(contents, tree, grid, points, with_arrays=not (timed and has_static))
        return contents
    except LeftToVtkError:
        return read_xdmf_with_vtk(path)


def _grids(tree: XdmfTree, parent: Element, timed: bool = False) -> Iterator[tuple[Element, bool]]:
    """Yield each grid that has cells, and whether it is a step of a series."""
    series = setting(parent, "CollectionType") == "temporal"
    for grid in tree.children(parent, "Grid")[: 1 if series else None]:
        if setting(grid, "GridType") == "subset":
            raise LeftToVtkError
        if tree.children(grid, "Grid"):
            yield from _grids(tree, grid, timed or series)
        elif tree.children(grid, "Topology"):
            yield grid, timed or series


def _points(tree: XdmfTree, grid: Element, known: dict[tuple[int, ...], Array]) -> Array | None:
    """Return the same array for all grids that share a geometry, and None for a grid without one."""
    for geometry in tree.children(grid, "Geometry"):
        layout = setting(geometry, "GeometryType", "Type") or "xyz"
        if layout not in ("x", "xy", "xyz", "x_y", "x_y_z"):
            raise LeftToVtkError
        columns = [tree.numbers(item) for item in _items(tree, geometry)]
        key = tuple(map(id, columns))
        if key not in known:
            axes = len(layout.replace("_", ""))
            values = np.column_stack(columns) if "_" in layout else columns[0]
            if values.size % axes:
                raise InputError(
                    f"has {values.size:,} coordinates for points in {layout.upper()}. Correct it."
                )
            known[key] = values.reshape(-1, axes).astype(float, copy=False)
        return known[key]
    return None


def _items(tree: XdmfTree, parent: Element) -> list[Element]:
    if items := tree.children(parent, "DataItem"):
        return items
    raise InputError(f"has a {parent.tag} without numbers, or whose reference leads nowhere. Save it again.")


def _add_grid(
    contents: MeshContents, tree: XdmfTree, grid: Element, points: Array | None, with_arrays: bool
) -> None:
    name = grid.get("Name", "")
    runs = _cells(tree, tree.children(grid, "Topology")[0])
    total = sum(len(rows) for _, _, rows in runs)
    arrays = {}
    for attribute in tree.children(grid, "Attribute") if with_arrays else []:
        scalar = setting(attribute, "AttributeType", "Type") in ("", "scalar")
        if setting(attribute, "Center") == "cell" and scalar and "ItemType" not in attribute.attrib:
            values = tree.numbers(_items(tree, attribute)[0])
            if len(values) == total:
                arrays[attribute.get("Name", "")] = values
            elif len(values) < total or len(values) % total:  # a multiple is a vector that does not say so
                raise InputError(
                    f"has {len(values):,} values of '{attribute.get('Name')}' for {total:,} cells. "
                    "Correct it."
                )
    cell_sets = {}
    for each in tree.children(grid, "Set"):
        kind = setting(each, "SetType", "Type")
        members = tree.numbers(_items(tree, each)[0]).astype(np.int64)
        if kind == "cell":
            cell_sets[each.get("Name")] = members
        elif kind == "node" and points is not None:
            contents.node_groups.append((points, Group(None, each.get("Name"), members)))
        else:
            contents.notes.append(f"has the {kind} set '{each.get('Name')}', which is not read as a tag.")
    for shape, nodes, rows in runs:
        own = {key: values[rows] for key, values in arrays.items()}
        groups = [Group(None, key, np.flatnonzero(np.isin(rows, cells))) for key, cells in cell_sets.items()]
        contents.blocks.append(CellBlock(shape, points, nodes, own, groups, name))


def _cells(tree: XdmfTree, topology: Element) -> list[_Run]:
    kind = setting(topology, "TopologyType", "Type")
    if kind.endswith("mesh") or "Order" in topology.attrib or not len(topology):
        raise LeftToVtkError
    if kind != "mixed" and kind not in _CODES:
        raise InputError(f"has cells of the type '{kind}'. Save cells of the first or the second order.")
    item = _items(tree, topology)[0]
    numbers = tree.numbers(item)
    if (numbers.dtype.kind == "f" and not (np.abs(numbers) < 2**53).all()) or (numbers % 1).any():
        raise InputError("has a cell with a node whose number is not whole. Save it again.")
    numbers = numbers.astype(np.int64, copy=False)
    if kind == "mixed":
        runs = _mixed(numbers)
    else:
        shape, count, _ = _TYPES[_CODES[kind]]
        columns = item.get("Dimensions", "").split()[1:] or [str(_USUAL_COUNTS.get(shape, 3))]
        count = count or int(topology.get("NodesPerElement", columns[-1]))
        if count < 1 or numbers.size % count:
            raise InputError(f"has {numbers.size:,} node numbers for cells of {count} nodes. Correct it.")
        runs = [(shape, numbers.reshape(-1, count), np.arange(numbers.size // count))]
    first = int(topology.get("BaseOffset", 0))
    return [
        (shape_of_polygon(nodes.shape[1]) if shape == "polygon" else shape, nodes - first, rows)
        for shape, nodes, rows in runs
        if len(rows)
    ]


def _mixed(numbers: Array) -> list[_Run]:
    """Part a list in which each cell is its type's code, for some types a count, and then its nodes."""
    starts: dict[tuple[str, int], list[tuple[int, int]]] = {}
    place = 0
    row = 0
    while place < len(numbers):
        if (code := numbers.item(place)) not in _TYPES:
            raise InputError(f"has cells of XDMF's type {code}. Save cells of the first or the second order.")
        shape, count, _ = _TYPES[code]
        place += 1
        if not count and place < len(numbers):
            count = numbers.item(place)
            place += 1
        if not 0 < count <= len(numbers) - place:
            raise InputError("has a mixed topology that ends inside a cell. Save it again.")
        starts.setdefault((shape, count), []).append((place, row))
        place += count
        row += 1
    runs = []
    for (shape, count), found in starts.items():
        places, rows = np.array(found).T
        runs.append((shape, numbers[places[:, None] + np.arange(count)], rows))
    return runs

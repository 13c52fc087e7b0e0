"""The parts of a mesh's geometry that DOLFINx 0.10 and 0.11 name differently.

Version 0.11 keeps a list with an entry for each kind of cell. Our meshes have one kind.
"""

from dolfinx import mesh as dmesh

from ...optim.space import Array


def cell_nodes(mesh: dmesh.Mesh) -> Array:
    """Return a row for each of this rank's cells, with its nodes as indices into ``mesh.geometry.x``."""
    geometry = mesh.geometry
    return geometry.dofmaps[0] if hasattr(geometry, "dofmaps") else geometry.dofmap


def geometry_degree(mesh: dmesh.Mesh) -> int:
    """Return the polynomial degree of the map from the reference cell, which is above 1 for curved cells."""
    geometry = mesh.geometry
    return (geometry.cmaps[0] if hasattr(geometry, "cmaps") else geometry.cmap).degree


def has_simplices(mesh: dmesh.Mesh) -> bool:
    """Return whether the cells are intervals, triangles or tetrahedra.

    UFL's ``is_simplex`` is a property beside DOLFINx 0.11, and a method, which is always true, beside 0.10.
    """
    return mesh.topology.cell_name() in ("interval", "triangle", "tetrahedron")

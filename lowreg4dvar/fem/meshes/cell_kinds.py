"""The cells that a mesh file may hold, and what each format calls them."""

# The shape, the degree and the count of nodes; then gmsh's number and XDMF's name.
_KINDS = {
    ("point", 1, 1): (15, "polyvertex"),
    ("interval", 1, 2): (1, "polyline"),
    ("interval", 2, 3): (8, "edge_3"),
    ("triangle", 1, 3): (2, "triangle"),
    ("triangle", 2, 6): (9, "triangle_6"),
    ("quadrilateral", 1, 4): (3, "quadrilateral"),
    ("quadrilateral", 2, 9): (10, "quadrilateral_9"),
    ("tetrahedron", 1, 4): (4, "tetrahedron"),
    ("tetrahedron", 2, 10): (11, "tetrahedron_10"),
    ("hexahedron", 1, 8): (5, "hexahedron"),
    ("hexahedron", 2, 27): (12, "hexahedron_27"),
}
GMSH_CELLS = {number: kind for kind, (number, _) in _KINDS.items()}
XDMF_CELLS = {name: kind for kind, (_, name) in _KINDS.items()}

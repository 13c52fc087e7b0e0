"""The cells that a mesh may have."""

#: By a shape and its count of nodes: the degree, and gmsh's number for the type.
KINDS = {
    ("point", 1): (1, 15),
    ("interval", 2): (1, 1),
    ("interval", 3): (2, 8),
    ("triangle", 3): (1, 2),
    ("triangle", 6): (2, 9),
    ("quadrilateral", 4): (1, 3),
    ("quadrilateral", 9): (2, 10),
    ("tetrahedron", 4): (1, 4),
    ("tetrahedron", 10): (2, 11),
    ("hexahedron", 8): (1, 5),
    ("hexahedron", 27): (2, 12),
}
GMSH_CELLS = {number: kind for kind, (_, number) in KINDS.items()}

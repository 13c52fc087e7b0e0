"""Mesh files other than gmsh's, as plain arrays. ``fem.meshes`` makes a mesh of them."""

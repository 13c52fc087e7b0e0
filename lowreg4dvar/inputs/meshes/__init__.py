"""Mesh files other than gmsh's, as plain arrays. ``fem.meshes`` makes a mesh of them.

``formats.py`` chooses the reader by the file's suffix. Each reader returns the one form in ``contents.py``,
so that tags and cleaning are written once for all formats.
"""

"""Meshes: the built-in ones, the readers of files, and what is known of a mesh as a whole.

A file is read on the first rank (``files.py``), its cells and tags are collected into one ``RawMesh``
(``collecting.py``), that is checked (``cleaning.py``), and it is then distributed as a ``Domain``.
"""

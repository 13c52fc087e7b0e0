"""Meshes: the built-in ones, the readers of files, and what is known of a mesh as a whole."""

"""Letting ``import dolfinx`` work with the community wheel, whose libraries do not know where libmpi lies.

They load only after ``mpi4py.MPI``, which finds it. Importing that starts MPI, so it is put off until one of
them is about to be loaded.
"""

import sys
from importlib import import_module, util

_LINKED_TO_MPI = ("dolfinx.cpp", "petsc4py.lib")


class _MPIFirst:
    """An import hook that finds no module itself."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name in _LINKED_TO_MPI:
            import_module("mpi4py.MPI")


def install() -> None:
    """Add the hook if DOLFINx comes from the wheel. Other builds need none."""
    if util.find_spec("dolfinx_solver"):
        sys.meta_path.insert(0, _MPIFirst())

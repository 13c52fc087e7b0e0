"""The largest mesh and mesh file, refused before anything of their size is made.

A slip such as one zero too many in ``cells`` would otherwise fill the memory, and the system would kill the
run without a message.
"""

from ...inputs.errors import InputError
from ..resources import GB, process_memory

MOST_BYTES = 20 * GB
# DOLFINx numbers a rank's cells with 32 bits.
MOST_CELLS = 2_000_000_000

_PER_BYTE = 4  # of a file, while it is parsed
_PER_NODE = {"making": 80, "checking": 150, "refining to": 300}  # bytes for each node of each cell


def require_file(size: int) -> None:
    """Refuse a mesh file of so many bytes, if it is over the limit or cannot be parsed in memory."""
    if size > MOST_BYTES:
        raise InputError(
            f"takes {size / GB:,.1f} GB, and the limit is {MOST_BYTES / GB:g} GB. Check that it is the mesh, "
            "or save a coarser one and refine that."
        )
    _require_memory(_PER_BYTE * size, f"reading {size / GB:.3g} GB")


def most_numbers() -> float:
    """Return the size of the largest array that a file may hold, in numbers of 8 bytes."""
    return min(MOST_BYTES, process_memory() / _PER_BYTE) / 8


def require_cells(cells: int, nodes_each: int, work: str, ranks: int = 1) -> None:
    """Refuse a mesh of so many cells, if one kind of ``work`` on it, shared by so many ranks, cannot fit."""
    if cells > MOST_CELLS:
        raise InputError(f"the mesh has {cells:,} cells, and the limit is {MOST_CELLS:,}. Use a coarser one.")
    _require_memory(_PER_NODE[work] * nodes_each * cells / ranks, f"{work} {cells:,} cells")


def _require_memory(size: float, work: str) -> None:
    if size > (most := process_memory()):
        raise InputError(
            f"{work} takes about {size / GB:,.1f} GB, and this process may have {most / GB:,.1f} GB. "
            "Use a coarser mesh, or more memory."
        )

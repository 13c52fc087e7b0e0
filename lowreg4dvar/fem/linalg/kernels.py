"""The loops of ``kernels.c``, compiled for this processor on first use.

A sparse product or a triangular solve is limited by reading the matrix. The kernels take up to ``LANES``
vectors at once, side by side in SIMD registers, so that each entry is read once for all of them. The compiler
is the one that DOLFINx needs for its forms.
"""

import hashlib
import os
import platform
from contextlib import suppress
from ctypes import CDLL, Structure, addressof, byref, c_char, c_int64, c_void_p
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import sparse

from ...inputs.shared_library import is_whole_library
from ...optim.space import Array, Operator
from ..c_compiler import FLAGS, TUNINGS, compile_library

LANES = 16  # vectors that a kernel takes at once; ``kernels.c`` has the same number
PANEL = 4  # columns of a triangular factor that are stored together, as in ``kernels.c``
FEW = 3  # vectors that are faster one by one
_SOURCE = Path(__file__).with_name("kernels.c")
# The arguments of each kernel: "i" for a 64-bit integer, and "p" for a pointer.
_SIGNATURES = {
    "pack": "pipppp",
    "descend": "ppippi",
    "ascend": "ppippp",
    "descend_single": "ppippi",
    "ascend_single": "ppippp",
    "multiply": "iipppppp",
    "multiply_single": "ippppp",
    "fill": "ipppppp",
    "invert": "ippppppppp",
}


@cache
def library() -> CDLL:
    """Return the compiled kernels, from the user's cache if it has them.

    The cache's key holds the processor's features, as the nodes of a cluster may share a home.
    """
    identity = repr([_SOURCE.read_bytes(), FLAGS, TUNINGS, _processor()])
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "lowreg4dvar")
    path = folder / f"kernels-{hashlib.sha256(identity.encode()).hexdigest()[:20]}.so"
    if is_whole_library(path):
        with suppress(OSError, AttributeError):  # the loader refuses it, or a kernel is missing
            return _load(path)
    with suppress(OSError):  # no cache can be written
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=folder) as partial:
            return _load(compile_library(_SOURCE, Path(partial)).replace(path))
    with TemporaryDirectory() as temporary:
        return _load(compile_library(_SOURCE, Path(temporary)))


def _processor() -> list[str]:
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        return sorted({line for line in lines if line.startswith(("flags", "Features", "cpu\t"))})
    return [platform.machine(), platform.node()]


def _load(path: Path) -> CDLL:
    loaded = CDLL(str(path))
    for name, signature in _SIGNATURES.items():
        function = getattr(loaded, name)
        function.argtypes = [c_int64 if kind == "i" else c_void_p for kind in signature]
        function.restype = None
    return loaded


def address(array: Array) -> int:
    """Return where an array's data begin."""
    try:
        return addressof(c_char.from_buffer(array))  # several times faster, where it is allowed
    except (TypeError, ValueError):
        return array.ctypes.data


class BatchView(Structure):
    """A view of a vector, or of a batch of up to ``LANES``, in any layout."""

    _fields_ = [("data", c_void_p), ("count", c_int64), ("along", c_int64), ("across", c_int64)]

    def __init__(self, array: Array) -> None:
        count = len(array) if array.ndim == 2 else 1
        super().__init__(address(array), count, array.strides[-1] // 8, array.strides[0] // 8)


class Triangle(Structure):
    """A unit lower triangle in panels."""

    _fields_ = [("starts", c_void_p), ("rows", c_void_p), ("values", c_void_p)]

    def __init__(self, lower: sparse.csc_array) -> None:
        size = lower.shape[0]
        pointers = _pointers(lower)
        starts = np.zeros(-(-size // PANEL) + 1, dtype=np.int64)

        def pack() -> None:
            place = np.full(size + PANEL, -1, dtype=np.int64)
            library().pack(byref(self), size, *map(address, (*pointers, place)))

        super().__init__(address(starts))
        pack()
        self.arrays = starts, np.zeros(starts[-1], dtype=np.int32), np.zeros((starts[-1], PANEL))
        super().__init__(*map(address, self.arrays))
        pack()


def bundles(vectors: Array) -> list[slice]:
    """Return the slices of a vector or a batch that a kernel takes at once."""
    if vectors.ndim == 1:
        return [slice(None)]
    width = LANES if len(vectors) > FEW else 1
    return [slice(first, first + width) for first in range(0, len(vectors), width)]


def workspace(size: int, width: int) -> Array:
    """Return an uninitialised array whose rows start on a cache line, with a panel to spare."""
    raw = np.empty((size + PANEL) * width + 8)
    return raw[-address(raw) % 64 // 8 :][: (size + PANEL) * width].reshape(-1, width)


def multiply(matrix: sparse.csr_array, vectors: Array) -> Array:
    """Return the product of a matrix with each vector of a batch."""
    product = np.empty((len(vectors), matrix.shape[0]), order="F")
    work = workspace(matrix.shape[1], LANES)
    pointers = _pointers(matrix)
    vectors = np.require(vectors, float, "A")
    for part in bundles(vectors):
        views = byref(BatchView(vectors[part])), byref(BatchView(product[part]))
        library().multiply(*matrix.shape, *map(address, pointers), *views, address(work))
    return product


def single_product(matrix: sparse.csr_array) -> Operator:
    """Return the product of a matrix with one vector, with as little overhead as can be."""
    size = matrix.shape[0]
    arrays = _pointers(matrix)
    kernel = partial(library().multiply_single, size, *(array.ctypes.data_as(c_void_p) for array in arrays))

    def product(vector: Array) -> Array:
        vector = np.ascontiguousarray(vector, dtype=float)
        if vector.shape != matrix.shape[1:]:
            raise ValueError(f"A vector has {vector.size} entries, and {matrix.shape[1]} were expected.")
        result = np.empty(size)
        kernel(address(vector), address(result))
        return result

    return product


def inverse_diagonal(
    matrix: sparse.csr_array, lower: sparse.csc_array, scale: Array, trailing: Array
) -> Array:
    """Return the diagonal of the inverse of ``matrix = lower · diag(1 / scale) · lowerᵀ``.

    It ends before the last rows, whose block of the inverse is given as ``trailing``.
    """
    total = lower.shape[0]
    size = total - len(trailing)
    offsets, rows = _filled_pattern(matrix)
    entries = np.empty(len(rows))
    columns = np.arange(len(trailing)).repeat(np.diff(offsets[size:]))
    entries[offsets[size] :] = trailing[rows[offsets[size] :] - size, columns]
    arrays = offsets, rows, *_pointers(lower), scale, entries, *np.zeros((2, total))
    library().invert(size, *map(address, arrays))
    return entries[offsets[:size]]


def _filled_pattern(matrix: sparse.csr_array) -> tuple[Array, Array]:
    """Return the offsets and the sorted rows of the Cholesky factor's columns, exact zeros included."""
    size = matrix.shape[0]
    pattern = _pointers(sparse.tril(abs(matrix) + abs(matrix.T), format="csr"))[:2]
    work = np.empty((2, size), dtype=np.int32)
    counts = np.zeros(size, dtype=np.int32)
    library().fill(size, *map(address, pattern), address(counts), None, *map(address, work))
    offsets = np.append(0, counts.cumsum()).astype(np.int32)
    places = offsets.copy()
    rows = np.empty(offsets[-1], dtype=np.int32)
    library().fill(size, *map(address, (*pattern, places, rows, *work)))
    return offsets, rows


def _pointers(matrix: sparse.csr_array | sparse.csc_array) -> tuple[Array, Array, Array]:
    return np.asarray(matrix.indptr, np.int32), np.asarray(matrix.indices, np.int32), matrix.data

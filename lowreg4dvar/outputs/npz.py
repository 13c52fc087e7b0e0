"""NumPy's .npz files, written and read without holding their arrays.

``numpy.savez`` needs each array whole, and ``numpy.load`` reads it whole. Here an array is written from a
stream, and read by mapping the file, so a checkpoint may be larger than one rank's memory.
"""

import struct
from pathlib import Path
from typing import Any
from zipfile import ZIP_STORED, BadZipFile, ZipFile, ZipInfo

import numpy as np
from numpy.lib import format as npy

from .rows import Rows

_MEMBER_HEADER = struct.Struct("<26x2H")  # it ends with the lengths of the two fields that follow it


def write_npz(path: Path, arrays: dict[str, Any]) -> None:
    """Write arrays, or streams of ``Rows``, as an uncompressed .npz file."""
    with ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            rows = array if isinstance(array, Rows) else Rows.of(array)
            header = {"descr": npy.dtype_to_descr(rows.dtype), "fortran_order": False, "shape": rows.shape}
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array_header_1_0(member, header)
                member.writelines(rows)


def read_npz(path: Path) -> dict[str, Any]:
    """Return an .npz file's arrays.

    Two-dimensional ones are mapped, so that only the rows used take memory.
    """
    with ZipFile(path) as archive:
        if archive.testzip():
            raise BadZipFile
        return {
            info.filename.removesuffix(".npy"): _array(path, archive, info) for info in archive.infolist()
        }


def _array(path: Path, archive: ZipFile, info: ZipInfo) -> Any:
    with archive.open(info) as member:
        if info.compress_type == ZIP_STORED and npy.read_magic(member) == (1, 0):
            shape, fortran, dtype = npy.read_array_header_1_0(member)
            if len(shape) == 2 and dtype.kind in "if":
                start = _start(path, info) + member.tell()
                return np.asarray(np.memmap(path, dtype, "r", start, shape, "F" if fortran else "C"))
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)


def _start(path: Path, info: ZipInfo) -> int:
    with path.open("rb") as file:
        file.seek(info.header_offset)
        lengths = _MEMBER_HEADER.unpack(file.read(_MEMBER_HEADER.size))
        return file.tell() + sum(lengths)

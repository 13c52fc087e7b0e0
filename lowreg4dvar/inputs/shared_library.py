"""Telling whether a compiled library is whole, before it is loaded.

Linux's loader maps a file without checking its length, so a library that a full disk or a crash has cut short
ends the process with SIGBUS. Linkers write the table of sections last, and the ELF header says where it lies
(System V ABI, chapter 4).
"""

import struct
import sys
from pathlib import Path

# The header's e_shoff, e_shentsize and e_shnum, by its first five bytes: for 32 bits and for 64.
_SECTION_TABLE = {b"\x7fELF\x01": "=32xI10xHH", b"\x7fELF\x02": "=40xQ10xHH"}


def is_whole_library(path: Path) -> bool:
    """Return whether the file exists and was written to its end."""
    try:
        contents = path.read_bytes()
        if sys.platform != "linux":  # other loaders check the length themselves
            return bool(contents)
        start, entry_size, count = struct.unpack_from(_SECTION_TABLE[contents[:5]], contents)
    except (OSError, KeyError, struct.error):
        return False
    end = start + entry_size * count
    return end <= len(contents) and any(contents[end - entry_size : end])  # a crash may leave zeros

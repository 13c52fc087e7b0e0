"""A CasADi function as machine code, where there is a C compiler.

A chain evaluates the posterior millions of times, and CasADi's interpreter would take most of that time.
``lanes.py`` writes the C source, and this module compiles and loads it.
"""

import ctypes
import os
import shlex
import subprocess
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import casadi
import numpy as np

from lowreg4dvar.inputs.shared_library import is_whole_library
from lowreg4dvar.optim.space import Array

from ..dynamics import rows
from .lanes import LANES, in_lanes

# Without fused operations the numbers are those of CasADi's interpreter, so a chain resumes on either.
_FLAGS = ["-O2", "-ffp-contract=off", "-fopenmp-simd", "-fno-trapping-math", "-fno-math-errno"]
_LIBRARY = ["-Werror=implicit-function-declaration", "-fPIC", "-shared"]
_TUNINGS = [["-march=native"], ["-mcpu=native"], []]
_ALIGNMENT = 64  # bytes, so that no vector straddles two cache lines


def compiled(function: casadi.Function) -> Callable[[Array], Array]:
    """Return a function that evaluates a CasADi function of one vector on each row of an array.

    Without a compiler it warns, and falls back on the slower interpreter.
    """
    function = function.expand()
    compiler = os.environ.get("CC") or "cc"
    source, slots = in_lanes(function)
    evaluate = _build(source, compiler)
    if evaluate is None:
        warnings.warn(
            f"The C compiler {compiler!r} gave nothing that runs, so sampling is several times slower. "
            "Install gcc or clang, or name one in CC.",
            stacklevel=2,
        )
        return partial(rows, function)

    inputs = function.nnz_in(0)
    outputs = function.nnz_out(0)
    spare = np.empty(len(slots) * LANES + _ALIGNMENT // 8)
    work = spare[-spare.ctypes.data % _ALIGNMENT // 8 :][: len(slots) * LANES]
    work[:] = np.repeat(slots, LANES)

    def on_rows(block: Array) -> Array:
        block = np.ascontiguousarray(block, dtype=float)
        results = np.empty((len(block), outputs))
        if block.shape != (len(block), inputs):
            raise ValueError(f"The block has the shape {block.shape}, and needs {inputs} columns.")
        evaluate(len(block), block.ctypes.data, results.ctypes.data, work.ctypes.data)
        return results

    return on_rows


def _build(source: str, compiler: str) -> Any:
    """The source's ``evaluate``, for this processor if the compiler can tell which it is; or None."""
    for tuning in _TUNINGS:
        try:
            with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                code = str(Path(folder, "generated.c"))
                library = str(Path(folder, "generated.so"))
                Path(code).write_text(source, encoding="utf-8")
                command = [*shlex.split(compiler), *_FLAGS, *_LIBRARY, *tuning, code, "-o", library, "-lm"]
                subprocess.run(command, check=True, capture_output=True)
                if not is_whole_library(Path(library)):
                    continue
                evaluate = ctypes.PyDLL(library).evaluate  # holds the GIL, as threads would share the slots
        except (OSError, subprocess.CalledProcessError):
            continue
        evaluate.argtypes = [ctypes.c_size_t, *[ctypes.c_void_p] * 3]
        evaluate.restype = None
        return evaluate
    return None

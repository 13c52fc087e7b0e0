"""Finding and running the C compiler.

DOLFINx needs it for forms, and ``fem.linalg.kernels`` for the package's own sparse kernels. The compiler is
the one named in ``CC``, or else the one that built Python.
"""

import os
import shlex
import subprocess
import sysconfig
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from ..inputs.errors import SetupError
from ..inputs.shared_library import is_whole_library

FLAGS = ["-O3", "-fopenmp-simd", "-fPIC", "-shared"]
# Flags for the processor at hand, tried in turn: those of x86, those of ARM, and none.
TUNINGS = [["-march=native", "-mprefer-vector-width=512"], ["-mcpu=native"], []]


def check_compiler() -> str:
    """Compile a trial library and return the compiler's name, or raise ``SetupError``."""
    with TemporaryDirectory() as folder:
        source = Path(folder, "trial.c")
        source.write_text("#include <stdint.h>\nint64_t one(void) { return 1; }\n")
        compile_library(source, Path(folder))
    return _compiler()


def compile_library(source: Path, folder: Path) -> Path:
    """Compile a shared library into the folder, with the first of the ``TUNINGS`` that the compiler takes."""
    compiler = _compiler()
    target = folder / f"{source.stem}.so"
    for tuning in TUNINGS:
        with suppress(OSError, subprocess.CalledProcessError):
            command = [*shlex.split(compiler), *FLAGS, *tuning, str(source), "-o", str(target)]
            subprocess.run(command, check=True, capture_output=True)
            if is_whole_library(target):
                return target
    raise SetupError(f"The C compiler {compiler!r} does not work. Install gcc or clang, or name one in CC.")


def _compiler() -> str:
    return os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"

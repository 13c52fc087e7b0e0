"""A CasADi function as machine code, where there is a C compiler."""

import os
import shlex
import subprocess
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import casadi

# Without fused operations the numbers are those of CasADi's interpreter, so a chain resumes on either.
_FLAGS = ["-O2", "-ffp-contract=off", "-fPIC", "-shared"]


def compiled(function: casadi.Function) -> casadi.Function:
    """The same function, several times faster. Without a compiler it warns, and returns the function."""
    compiler = os.environ.get("CC") or "cc"
    try:
        with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            generator, library = casadi.CodeGenerator("generated.c"), str(Path(folder, "generated.so"))
            generator.add(function)
            source = generator.generate(folder + os.sep)
            command = [*shlex.split(compiler), *_FLAGS, source, "-o", library, "-lm"]
            subprocess.run(command, check=True, capture_output=True)
            return casadi.external(function.name(), library)
    except (OSError, RuntimeError, subprocess.CalledProcessError):
        warnings.warn(
            f"The C compiler {compiler!r} gave nothing that runs, so sampling is several times slower. "
            "Install gcc or clang, or name one in CC.",
            stacklevel=2,
        )
        return function

"""Starting the product as its users do."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
PUBLIC_DATA = Path(os.environ.get("LOWREG4DVAR_DATA", ROOT.parent / "shared" / "data"))
# Open MPI adds this to the messages of a run that ends with an exit code other than 0.
OPEN_MPI_NOTICE = re.compile(
    r"^-+\n\S+ detected that one or more processes exited with non-zero.*?^-+\n", re.M | re.S
)


def _is_mpich_4():
    """MPICH 4 lacks the setting that lets waiting ranks yield a core, and its substitute slows MPICH 5."""
    from mpi4py import MPI

    name, version = MPI.get_vendor()
    return name == "MPICH" and version < (5,)


def python(*arguments, ranks=1, cwd=None, env=None, timeout=400):
    mpirun = shutil.which("mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    launcher = [mpirun, "-n", str(ranks)] if ranks > 1 else []
    if ranks > os.cpu_count() and _is_mpich_4():
        env = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"} | (env or {})
    run = subprocess.run(
        [*launcher, sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {"MPIEXEC_TIMEOUT": str(timeout)} | (env or {}),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout + 20,
    )
    run.stderr = OPEN_MPI_NOTICE.sub("", run.stderr)
    return run


def cli(*arguments, **options):
    return python("-m", "lowreg4dvar", *arguments, **options)

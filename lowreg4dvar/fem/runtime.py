"""Starting MPI and DOLFINx safely."""

import os
import sys
from importlib import import_module, metadata, util
from pathlib import Path
from typing import Any

from ..inputs.errors import SetupError


def start() -> None:
    """Load MPI, and make a parallel run end as one and share its cores."""
    if not all(util.find_spec(name) for name in ("mpi4py", "dolfinx")):
        raise SetupError(
            "DOLFINx is not installed. In the project's folder run: pip install '.[fenicsx]' "
            "(or use an environment that has DOLFINx 0.11)."
        )
    _check_launcher()
    from mpi4py import MPI

    if MPI.COMM_WORLD.size == 1:
        return
    report = sys.excepthook

    def end_all_ranks(*error: Any) -> None:
        """One rank that fails alone would leave the others waiting for ever."""
        report(*error)
        sys.stderr.flush()
        MPI.COMM_WORLD.Abort(1)

    sys.excepthook = end_all_ranks
    if not {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"} & set(os.environ):
        from threadpoolctl import threadpool_limits

        for brings_a_blas in ("dolfinx", "scipy.linalg"):
            import_module(brings_a_blas)
        threadpool_limits(1)


def _check_launcher() -> None:
    """The wheel's MPICH aborts on import under Open MPI's ``mpirun``."""
    if "OMPI_COMM_WORLD_SIZE" in os.environ and any(metadata.distributions(name="mpich")):
        launcher = Path(sys.executable).with_name("mpirun")
        raise SetupError(f"This mpirun is Open MPI's, and the installed DOLFINx uses MPICH. Use {launcher}.")

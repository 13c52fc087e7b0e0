import os
import shutil
import tempfile
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
# Three ranks may have to share two cores. The first setting is MPICH's, and the others are Open MPI's.
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")
os.environ.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
os.environ.setdefault("PRTE_MCA_hwloc_default_binding_policy", "none")
os.environ.setdefault("OMPI_MCA_btl", "self,sm")  # all ranks are on this machine, so leave the network alone

import pytest
from support import PUBLIC_DATA


@pytest.fixture
def public_data():
    if not PUBLIC_DATA.is_dir():
        pytest.skip("the public data are absent; name their folder in LOWREG4DVAR_DATA")
    return PUBLIC_DATA


@pytest.fixture
def shared_path():
    """A temporary folder that is the same on every rank."""
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    folder = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield folder
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(folder)


@pytest.fixture
def study(shared_path):
    """For a demo's ``main``, at its tiny size."""
    from shared.study import Study

    return Study(shared_path, "tiny")


@pytest.fixture
def ecuador(public_data, monkeypatch):
    from seir import ecuador

    monkeypatch.setenv("LOWREG4DVAR_DATA", str(public_data))
    return ecuador

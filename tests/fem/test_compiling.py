"""Caches of compiled code that are damaged, unfinished or local to a node."""

import os
import subprocess
import sysconfig

from mpi4py import MPI

import pytest
from dolfinx import jit
from support import python

import lowreg4dvar as lr
from lowreg4dvar.fem import compiling
from lowreg4dvar.fem.spatial.dofs import Dofs
from lowreg4dvar.inputs.errors import SetupError
from lowreg4dvar.inputs.shared_library import is_whole_library


@pytest.fixture
def use_cache(monkeypatch):
    return lambda folder: monkeypatch.setitem(jit.DOLFINX_DEFAULT_JIT_OPTIONS, "cache_dir", (folder, ""))


def length_of_an_interval():
    dofs = Dofs(lr.grid_mesh([0, 2], [6]), ("Lagrange", 1))
    return dofs.comm.allreduce(dofs.assemble(dofs.test * dofs.measure()).sum())


def test_a_library_is_whole_only_with_its_last_byte(tmp_path):
    path = tmp_path / "library.so"
    assert not is_whole_library(path)
    subprocess.run(["cc", "-shared", "-xc", "-", "-o", path], input=b"int one = 1;", check=True)
    contents = path.read_bytes()
    for length in (0, 4, 40, 64, 4096, len(contents) // 2, len(contents) - 1, len(contents)):
        path.write_bytes(contents[:length])
        assert is_whole_library(path) == (length == len(contents))
    path.write_bytes(contents[:4096].ljust(len(contents), b"\0"))
    assert not is_whole_library(path)


@pytest.mark.slow
def test_truncated_libraries_are_compiled_again(tmp_path):
    script = """
import lowreg4dvar as lr, ufl
from lowreg4dvar.fem.linalg.kernels import library
from lowreg4dvar.fem.compiling import compiled_expression
from lowreg4dvar.fem.spatial.dofs import Dofs
dofs = Dofs(mesh := lr.grid_mesh([0, 2], [1]), ("Lagrange", 1))
x = ufl.SpatialCoordinate(mesh)[0]
middle = compiled_expression(x**3, dofs.space.element.interpolation_points[:1] + 0.5, dofs.comm)
print(dofs.assemble(dofs.test * dofs.measure()).sum(), middle.eval(mesh, [0]).item(), library().pack)
"""
    environment = {"XDG_CACHE_HOME": str(tmp_path)}
    assert python("-c", script, env=environment).returncode == 0
    libraries = sorted(tmp_path.rglob("*.so"))
    assert len(libraries) == 3  # so DOLFINx loads the very entries that were checked
    for path in libraries:
        os.truncate(path, 5000)
    run = python("-c", script, env=environment)
    assert run.returncode == 0, run.stderr
    assert [float(word) for word in run.stdout.split()[:2]] == pytest.approx([2, 1])
    assert sorted(tmp_path.rglob("*.so")) == libraries
    assert all(map(is_whole_library, libraries))


def test_unfinished_entries_mend_themselves(tmp_path, use_cache):
    use_cache(tmp_path)
    length_of_an_interval()
    [source] = tmp_path.glob("*.c")
    source.with_suffix(".c.cached").unlink()
    assert not compiling.broken_entries()  # another process may be at work on it
    os.utime(source, (0, 0))
    assert compiling.broken_entries() == [source]
    assert length_of_an_interval() == pytest.approx(2)
    for lost in (source.with_suffix(sysconfig.get_config_var("EXT_SUFFIX")), source):
        lost.unlink()  # as when a scratch disk is purged of old files
        assert length_of_an_interval() == pytest.approx(2)
        assert lost.exists()
        assert not compiling.broken_entries()


@pytest.mark.parallel
def test_each_node_may_have_a_cache_of_its_own(shared_path, use_cache, monkeypatch):
    """The first rank is one node. The others are a second, on which only one may compile."""
    node = f"node{min(MPI.COMM_WORLD.rank, 1)}"
    use_cache(shared_path / node)
    monkeypatch.setitem(jit.DOLFINX_DEFAULT_JIT_OPTIONS, "timeout", (1, ""))  # DOLFINx must not have to wait
    assert length_of_an_interval() == pytest.approx(2)
    assert len(list((shared_path / node).glob("*.so"))) == 1


@pytest.mark.parallel
def test_a_cache_that_one_node_cannot_write_is_named_on_all(shared_path, use_cache):
    if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        (shared_path / "a file").touch()
        use_cache(shared_path / "a file" / "cache")
    with pytest.raises(SetupError, match=r"a file/cache, or set XDG_CACHE_HOME"):
        length_of_an_interval()

"""Products and solves against NumPy's dense ones, for every solver, layout and split of the ranks."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from scipy import sparse
from support import python

from lowreg4dvar import InputError, Resources, grid_mesh
from lowreg4dvar.assim.model import BreakdownError
from lowreg4dvar.fem.linalg import Diagonal, Inverse, Matrix
from lowreg4dvar.fem.linalg.costs import methods
from lowreg4dvar.fem.linalg.matrix import offset, own_rows
from lowreg4dvar.fem.linalg.substructured import Substructured
from lowreg4dvar.fem.resources import Plan
from lowreg4dvar.fem.spatial.dofs import Dofs

COMM = MPI.COMM_WORLD
GROUPS = [groups for groups in range(1, COMM.size + 1) if COMM.size % groups == 0]


class System:
    """A step's matrix, whole and dense too, with a third of the boundary fixed."""

    def __init__(self, cells, advection=0.0, diffusion=0.01):
        self.dofs = dofs = Dofs(grid_mesh([[0] * len(cells), [1] * len(cells)], cells), ("Lagrange", 1))
        u = dofs.trial
        v = dofs.test
        dx = dofs.measure()
        self.matrix = (
            Matrix.assemble(u * v * dx)
            + Matrix.assemble(ufl.inner(ufl.grad(u), ufl.grad(v)) * dx).scaled(diffusion)
            + Matrix.assemble(u.dx(0) * v * dx).scaled(advection)
        )
        self.dense = sparse.vstack(COMM.allgather(own_rows(self.matrix.mat))).toarray()
        self.free = dofs.coordinates[0] > 0
        self.symmetric = advection == 0
        self.own = offset(COMM, dofs.size) + np.arange(dofs.size)

    def inverse(self, **resources):
        plan = Plan(Resources(**resources), COMM, self.dofs.mesh.topology.dim, self.dofs.total)
        return Inverse(self.matrix, plan, self.free, uses=10, symmetric=self.symmetric, name="test")

    def samples(self):
        rng = np.random.default_rng(0)
        for shape, order in [((), "C"), ((2,), "F"), ((5,), "C"), ((16,), "F"), ((33,), "F")]:
            whole = rng.normal(size=(*shape, self.dofs.total))
            yield whole, np.array(whole[..., self.own], order=order)

    def check(self, inverse):
        free = np.concatenate(COMM.allgather(self.free))
        expected = np.zeros_like(self.dense)
        expected[np.ix_(free, free)] = np.linalg.inv(self.dense[np.ix_(free, free)])
        for whole, own in self.samples():
            for transpose, matrix in [(False, expected.T), (True, expected)]:
                found = inverse.solve(own, transpose=transpose)
                np.testing.assert_allclose(found, (whole @ matrix)[..., self.own], atol=1e-10 * matrix.max())


@pytest.mark.parallel
@pytest.mark.parametrize("groups", GROUPS)
@pytest.mark.parametrize("solver", ["direct", "mumps", "iterative"])
@pytest.mark.parametrize("advection", [0.0, 0.1])
def test_every_solver_on_every_split(groups, solver, advection):
    system = System([7, 6] if solver == "direct" else [4, 3], advection)
    inverse = system.inverse(solver=solver, groups=groups)
    assert inverse.method.name == solver.replace("iterative", "jacobi")
    assert inverse.method.groups == groups
    system.check(inverse)


@pytest.mark.parallel
@pytest.mark.parametrize("cells", [[1], [2], [30], [1, 1], [3, 3, 2]], ids=str)
def test_direct_solves_with_few_or_no_rows_on_a_rank(cells):
    system = System(cells, 0.05)
    system.check(system.inverse(groups=1))


@pytest.mark.parallel
def test_products_with_blocks():
    system = System([7, 6], 0.3)
    scaled = Diagonal(1.0 + system.own, COMM) @ system.matrix
    dense = (1.0 + np.arange(system.dofs.total))[:, None] * system.dense
    for whole, own in system.samples():
        np.testing.assert_allclose(scaled.apply(own), (whole @ dense.T)[..., system.own], atol=1e-12)
        np.testing.assert_allclose(scaled.apply_transpose(own), (whole @ dense)[..., system.own], atol=1e-12)


def test_a_stiff_matrix_gets_multigrid():
    system = System([12, 12], diffusion=10.0)
    inverse = system.inverse(solver="iterative")
    assert inverse.method.name == "multigrid"
    system.check(inverse)


def test_jacobi_gives_way_to_multigrid_where_it_is_slow():
    system = System([1500], diffusion=1.0)
    plan = Plan(Resources(), COMM, 1, 1501)
    jacobi = methods(1501, 4500, 1, True, 4.0, 1, 1)[-1]
    found = Inverse(system.matrix, plan, uses=jacobi).solve(system.dense @ np.sin(system.own))
    assert jacobi.name == "jacobi"
    np.testing.assert_allclose(found, np.sin(system.own), atol=1e-6)


def test_petsc_options_reach_the_solver():
    system = System([6, 6])
    system.check(system.inverse(solver="iterative", petsc={"-pc_type": "asm", "sub_pc_type": "icc"}))
    for petsc, message in [
        ({"ksp_max_it": 2}, "did not converge"),
        ({"ksp_type": "preonly"}, "would move the result"),
        ({"pc_tpye": "gamg"}, "no option 'pc_tpye'"),
        ({"pc_type": "magic"}, "cannot set up.*magic"),
    ]:
        with pytest.raises(InputError, match=message):
            system.inverse(solver="iterative", petsc=petsc).solve(np.ones(49))


@pytest.mark.parallel
@pytest.mark.parametrize("solver", ["direct", "mumps"])
def test_a_singular_matrix_stops_all_ranks(solver):
    system = System([6, 6])
    system.matrix = system.matrix.scaled(1.0 * (system.own != np.argmax(system.dense.diagonal())))
    system.symmetric = False
    with pytest.raises(BreakdownError, match="singular"):
        system.inverse(solver=solver, groups=1).solve(np.ones(system.dofs.size))


@pytest.mark.parallel
@pytest.mark.parametrize(
    "failure",
    [
        MemoryError(),
        RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()"),
        SystemError("gstrf was called with invalid arguments"),
    ],
    ids=["work space", "malloc", "overflowed status"],
)
def test_superlu_out_of_memory_on_one_rank_is_no_singular_matrix(monkeypatch, failure):
    def splu(*_, **__):
        raise failure

    system = System([6, 6])
    if COMM.rank == COMM.size - 1:
        monkeypatch.setattr("lowreg4dvar.fem.linalg.triangular.splu", splu)
    with pytest.raises(InputError, match=r"memory ran out.*solver = 'iterative'"):
        system.inverse(solver="direct", groups=1).solve(np.ones(system.dofs.size))


@pytest.mark.parametrize("shape", [(), (8,)], ids=["vector", "batch"])
def test_a_failed_mumps_factorisation_names_its_cause(shape):
    system = System([12, 12, 12])
    inverse = system.inverse(solver="mumps", petsc={"mat_mumps_icntl_23": 1})  # at most 1 MB
    with pytest.raises(InputError, match=r"mumps could not factor.*status -(9|19)\).*'iterative'"):
        inverse.solve(np.ones((*shape, system.dofs.size)))


@pytest.mark.parallel
@pytest.mark.parametrize("seed", range(3))
def test_the_inverse_s_diagonal_where_entries_of_the_factor_cancel(seed):
    """L has whole entries, so elimination finds its zeros exactly, also where the matrix has none."""
    rng = np.random.default_rng(seed)
    lower = np.eye(40) + np.tril(rng.choice([-1, 0, 1], (40, 40), p=[0.05, 0.9, 0.05]), -1)
    dense = lower @ lower.T
    own = np.array_split(np.arange(40), COMM.size)[COMM.rank]
    factor = Substructured(sparse.csr_array(dense[own]), own >= 0, COMM, True, "natural", invertible=True)
    np.testing.assert_allclose(factor.diagonal(), np.linalg.inv(dense).diagonal()[own], rtol=1e-8)


def test_the_choice_follows_the_size_and_the_use():
    def fastest(size, entries, dimension, uses):
        found = methods(size, entries * size, dimension, True, 20.0, 1, 1)
        return min(found, key=lambda method: method.setup + uses * method.solve).name

    assert fastest(60_000, 7, 2, uses=2000) == "direct"
    assert fastest(60_000, 7, 2, uses=1) == "jacobi"
    assert fastest(3_000_000, 15, 3, uses=2000) == "jacobi"


@pytest.mark.parametrize(("compiler", "cache"), [("cc", "a file"), ("no-such-compiler", "a folder")])
@pytest.mark.slow
def test_kernels_without_a_cache_or_a_compiler(tmp_path, compiler, cache):
    (tmp_path / "a file").touch()
    script = "from lowreg4dvar.fem.linalg.kernels import library; print(library().multiply)"
    run = python("-c", script, env={"CC": compiler, "XDG_CACHE_HOME": str(tmp_path / cache)})
    assert (run.returncode == 0) if compiler == "cc" else ("Install gcc or clang" in run.stderr)

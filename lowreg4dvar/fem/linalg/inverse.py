"""Solves with a sparse matrix, by the way that is fastest within the memory.

The ways are our own direct solver, MUMPS, and Krylov methods, each on one or more groups of ranks.
``costs.py`` estimates their time and memory from the matrix's size, and the expected number of solves
decides.
"""

from functools import cached_property
from operator import attrgetter

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ...optim.space import Array
from ..resources import Plan
from .costs import Method, methods
from .groups import Pool, SparseSolver
from .matrix import Matrix, own_rows
from .petsc_solver import PetscSolver
from .substructured import Substructured

_SMALL = 5000  # rows up to which overheads decide, and a factor always wins

_SHARES = 3  # one solver may keep a third of the free memory, since a run needs several


class Inverse:
    """The inverse of a matrix's ``free`` rows and columns. A solution is zero elsewhere.

    Its memory is planned at once, and it is set up on first use.

    Args:
        uses: roughly how many solves will follow; or the method that was chosen for a like matrix.
        name: its purpose in the memory plan; None for one that is soon dropped.
        renewed: like matrices will take its place, so the memory for a setup stays reserved.
    """

    def __init__(
        self,
        matrix: Matrix,
        plan: Plan,
        free: Array | None = None,
        *,
        uses: float | Method,
        symmetric: bool = True,
        name: str | None = None,
        renewed: bool = False,
    ) -> None:
        self._matrix = matrix
        self._plan = plan
        self._symmetric = symmetric
        self._name = name
        self._free = np.ones(matrix.mat.local_size[0], dtype=bool) if free is None else free
        self.method = uses if isinstance(uses, Method) else self._choose(uses, renewed)

    def solve(self, rhs: Array, *, transpose: bool = False, rough: bool = False) -> Array:
        """Return the solution for a vector or a batch. It is exact to rounding, unless ``rough``."""
        if not (rhs.dtype == float and rhs.flags.aligned):
            rhs = np.array(rhs, dtype=float)
        transpose = transpose and not self._symmetric
        if self.pool is None:
            return self._solver.solve(rhs, transpose, rough)
        return self.pool.unshare(self._solver.solve(self.pool.share(rhs), transpose, rough), rhs.shape)

    def solve_shared(self, rhs: Array) -> Array:
        """Solve within this group, for right-hand sides that ``pool.share`` has given."""
        return self._solver.solve(rhs, False, False)

    def diagonal(self) -> Array | None:
        """Return the diagonal of a symmetric inverse that is not yet set up; None without a direct factor."""
        direct = [m for m in self._candidates() if m.name == "direct" and m.peak <= self._plan.free()]
        if not direct:
            return None
        self.method = min(direct, key=attrgetter("setup"))
        factor = Substructured(*self._part(self._matrix.mat), True, self._ordering, invertible=True)
        return self.pool.unshare(factor.diagonal(), self._free.shape) if self.pool else factor.diagonal()

    @cached_property
    def pool(self) -> Pool | None:
        """The sharing of rows and vectors among the groups; None if all ranks are one group."""
        groups = self.method.groups
        return Pool(self._plan.comm, groups, len(self._free)) if groups > 1 else None

    def _choose(self, uses: float, renewed: bool) -> Method:
        """Return the fastest method that fits in memory, and enter it in the plan."""
        plan = self._plan
        candidates = self._candidates()
        memory = attrgetter("peak" if renewed else "kept")
        free = plan.free(self._name)
        fitting = [
            method for method in candidates if memory(method) <= free / _SHARES and method.peak <= free
        ]
        if not fitting:
            method = min(candidates, key=lambda method: method.peak)
            remedy = "use more ranks" if method.iterative else "set their solver = 'auto'"
            if self._name:
                plan.require(self._name, method.peak, f"the {method.name} solver", remedy)
        elif self._matrix.mat.size[0] <= _SMALL:
            method = min(fitting, key=lambda method: method.name != "direct")
        else:  # about half of the work is on batches, which the groups share
            method = min(fitting, key=lambda m: m.setup + uses * m.solve * (1 + 1 / m.groups) / 2)
        if self._name:
            ranks = plan.comm.size
            plan.groups = max(plan.groups, method.groups)
            levels = f", on groups × parts = {method.groups} × {ranks // method.groups}" * (ranks > 1)
            plan.held[self._name] = memory(method)
            plan.choices[self._name] = method.name + levels
        return method

    def _candidates(self) -> list[Method]:
        """Return the methods that the resources allow, with their costs."""
        plan = self._plan
        ranks = self._plan.comm.size
        size = self._matrix.mat.size[0]
        entries = self._matrix.entries
        # Derivatives vanish on a constant, so the sum of all entries is the mass matrix's.
        sums = [self._matrix.diagonal().sum(), self._matrix.apply(np.ones(len(self._free))).sum()]
        trace, total = np.abs(plan.comm.allreduce(np.array(sums)))
        condition = 4 + 2 * trace / total if 0 < total < np.inf else np.inf
        wanted = plan.resources.solver
        return [
            method
            for groups in plan.groupings
            for method in methods(size, entries, plan.dimension, self._symmetric, condition, ranks, groups)
            if {"auto": True, "direct": not method.iterative, "iterative": method.iterative}.get(
                wanted, method.name == wanted
            )
        ]

    @cached_property
    def _solver(self) -> SparseSolver:
        plan = self._plan
        method = self.method
        mat = self._matrix.mat
        del self._matrix
        PETSc.garbage_cleanup(mat.comm)  # parallel objects are freed only when all ranks ask
        if method.name != "direct":
            mat = mat.copy()
            fixed = mat.getOwnershipRange()[0] + np.flatnonzero(~self._free)
            mat.zeroRowsColumns(fixed.astype(PETSc.IntType), diag=1.0)
            return PetscSolver(*self._part(mat), self._symmetric, method.name, plan.resources.petsc)
        return Substructured(*self._part(mat), self._symmetric, self._ordering)

    @property
    def _ordering(self) -> str:
        metis = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
        return {1: "rcm", 2: "nd", 3: metis}[self._plan.dimension]

    def _part(self, mat: PETSc.Mat) -> tuple[sparse.csr_array, Array, MPI.Comm]:
        """Return this rank's rows in its group, which of them are free, and the group."""
        if self.pool is None:
            return own_rows(mat), self._free, self._plan.comm
        return self.pool.rows(own_rows(mat)), self.pool.share(self._free), self.pool.group

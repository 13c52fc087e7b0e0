"""Solves with a matrix, by the way that is fastest within the memory."""

from functools import cached_property
from operator import attrgetter

import numpy as np
from petsc4py import PETSc

from ...optim.space import Array
from ..resources import Plan
from .costs import Method, methods
from .groups import Pool, Solver
from .matrix import Matrix, own_rows
from .petsc_solver import PetscSolver
from .substructured import Substructured

_SMALL = 5000  # rows up to which overheads decide, and a factor always wins


class Inverse:
    """Of the rows and columns that are ``free``. The solution is zero elsewhere.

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
        self._matrix, self._plan, self._symmetric, self._name = matrix, plan, symmetric, name
        self._free = np.ones(matrix.mat.local_size[0], dtype=bool) if free is None else free
        self.method = uses if isinstance(uses, Method) else self._choose(uses, renewed)

    def solve(self, rhs: Array, *, transpose: bool = False, rough: bool = False) -> Array:
        """To rounding, unless a ``rough`` solution will do."""
        rhs, transpose = np.require(rhs, float, "A"), transpose and not self._symmetric
        if self.pool is None:
            return self._solver.solve(rhs, transpose, rough)
        return self.pool.unshare(self._solver.solve(self.pool.share(rhs), transpose, rough), rhs.shape)

    def solve_shared(self, rhs: Array) -> Array:
        """For what ``pool.share`` gives, within this group."""
        return self._solver.solve(rhs, False, False)

    @cached_property
    def pool(self) -> Pool | None:
        """None if all ranks are one group."""
        groups = self.method.groups
        return Pool(self._plan.comm, groups, len(self._free)) if groups > 1 else None

    def _choose(self, uses: float, renewed: bool) -> Method:
        plan, candidates, held = self._plan, self._candidates(), attrgetter("peak" if renewed else "kept")
        free = plan.free(self._name)
        fitting = [method for method in candidates if held(method) <= free / 3 and method.peak <= free]
        if not fitting:
            method = min(candidates, key=lambda method: method.peak)
            remedy = "use more ranks" if method.iterative else "set their solver = 'auto'"
            if self._name:
                plan.require(self._name, method.peak, f"the {method.name} solver", remedy)
        elif self._matrix.mat.size[0] <= _SMALL:
            method = min(fitting, key=lambda method: method.name != "direct")
        else:  # about half of the work is on blocks, which the groups share
            method = min(fitting, key=lambda m: m.setup + uses * m.solve * (1 + 1 / m.groups) / 2)
        if self._name:
            ranks, plan.groups = plan.comm.size, max(plan.groups, method.groups)
            levels = f", on groups × parts = {method.groups} × {ranks // method.groups}" * (ranks > 1)
            plan.held[self._name], plan.choices[self._name] = held(method), method.name + levels
        return method

    def _candidates(self) -> list[Method]:
        plan, ranks = self._plan, self._plan.comm.size
        size, entries = self._matrix.mat.size[0], self._matrix.entries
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
    def _solver(self) -> Solver:
        plan, method, mat = self._plan, self.method, self._matrix.mat
        del self._matrix
        PETSc.garbage_cleanup(mat.comm)  # parallel objects are freed only when all ranks ask
        if method.name != "direct":
            mat = mat.copy()
            fixed = mat.getOwnershipRange()[0] + np.flatnonzero(~self._free)
            mat.zeroRowsColumns(fixed.astype(PETSc.IntType), diag=1.0)
        rows, free, comm = own_rows(mat), self._free, plan.comm
        if self.pool:
            rows, free, comm = self.pool.rows(rows), self.pool.share(free), self.pool.group
        if method.name != "direct":
            return PetscSolver(rows, free, comm, self._symmetric, method.name, plan.resources.petsc)
        metis = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
        return Substructured(rows, free, comm, self._symmetric, {1: "rcm", 2: "nd", 3: metis}[plan.dimension])

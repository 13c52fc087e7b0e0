"""PETSc's solvers: MUMPS, and Krylov methods for where a factor does not fit or does not pay.

The adjoint gives an exact gradient only if every solve reaches rounding. So the tolerances are tight, a
user's own options are tested for accuracy, and each failure is raised with its cause.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ...assim.model import BreakdownError
from ...inputs.errors import InputError
from ...optim.space import Array
from .kernels import FEW
from .matrix import SINGULAR, from_rows, row_by_row

_PREFIX = "lowreg4dvar_"
_ROUGH = 1e-4  # the relative residual of a solve that only preconditions
_LOOSEST = 1e-9  # the largest that a user's options may leave, which is Newton's default tolerance
# Values of INFOG(1), from the section "Error and warning diagnostics" of MUMPS's guide.
_MUMPS_SINGULAR = (-6, -10)
_MUMPS_OUT_OF_MEMORY = (-5, -7, -13, -19)
_MUMPS_SHORT_OF_WORKSPACE = (-8, -9, -11, -14, -15, -17, -20)


def _defaults(method: str, symmetric: bool) -> dict[str, Any]:
    if method == "mumps":
        factor = "cholesky" if symmetric else "lu"
        return {"ksp_type": "preonly", "pc_type": factor, "pc_factor_mat_solver_type": "mumps"}
    return {
        "ksp_type": "cg" if symmetric else "gmres",
        "ksp_rtol": 1e-14 if symmetric else 1e-13,
        "ksp_atol": 0.0,
        "ksp_max_it": 600,
        "pc_type": "gamg" if method == "multigrid" else "jacobi" if symmetric else "bjacobi",
    }


class PetscSolver:
    """A PETSc solver, from this rank's rows. The fixed rows and columns must be the identity's.

    Args:
        method: ``"mumps"``, ``"multigrid"``, or ``"jacobi"``, which gives way to multigrid if it is slow.
        options: the user's, which come before the method's own.
    """

    def __init__(
        self,
        rows: sparse.csr_array,
        free: Array,
        comm: MPI.Comm,
        symmetric: bool,
        method: str,
        options: Mapping[str, Any],
    ) -> None:
        self._mat = from_rows(rows, comm)
        self._free = free
        self._symmetric = symmetric
        self._options = options
        self._vectors = self._mat.createVecs()
        self._set_up(method)
        if options:
            self._check_accuracy()

    def solve(self, rhs: Array, transpose: bool, rough: bool) -> Array:
        rhs = np.multiply(rhs, self._free, order="C")
        if self._ksp.type == "preonly" and rhs.ndim == 2 and len(rhs) > FEW:
            return self._batch(rhs, transpose)

        def solve_one(source: PETSc.Vec, target: PETSc.Vec) -> None:
            self._ksp.rtol = max(self._tolerance, _ROUGH * rough)
            (self._ksp.solveTranspose if transpose else self._ksp.solve)(source, target)
            if self._ksp.reason >= 0:
                return
            if self._ksp.reason == PETSc.KSP.ConvergedReason.DIVERGED_NANORINF:
                target.set(np.nan)  # the caller knows what an overflow means
            elif self._method == "jacobi" and not self._options:
                self._set_up("multigrid")
                solve_one(source, target)
            else:
                raise InputError(
                    f"PETSc's {self._ksp.type} with {self._ksp.pc.getType()} did not converge (reason "
                    f"{self._ksp.reason}, after {self._ksp.its} iterations). Take more steps; or in "
                    "the resources allow a direct solver and its memory, or choose other petsc options."
                )

        return self._free * row_by_row(solve_one, rhs, *self._vectors)

    def _check_accuracy(self) -> None:
        """Refuse options that only approximate the solution, which nothing else would notice."""
        product = partial(row_by_row, self._mat.mult, source=self._vectors[0], target=self._vectors[1])
        rhs = product(self._free * np.cos(np.arange(len(self._free))))
        residual = rhs - product(self.solve(rhs, False, False))
        error, size = self._mat.comm.tompi4py().allreduce(np.array([residual @ residual, rhs @ rhs]))
        if not error <= _LOOSEST**2 * size:
            raise InputError(
                f"with these petsc options the relative residual stays at {np.sqrt(error / size):.1g}, "
                f"which would move the result. Choose options that reach {_LOOSEST:g}."
            )

    def _batch(self, rhs: Array, transpose: bool) -> Array:
        solution = np.empty_like(rhs)
        sizes = (self._mat.sizes[0], (None, len(rhs)))
        dense = [
            PETSc.Mat().createDense(sizes, array=a.ravel(), comm=self._mat.comm) for a in (rhs, solution)
        ]
        (self._ksp.matSolveTranspose if transpose else self._ksp.matSolve)(*dense)
        for mat in dense:
            mat.destroy()
        return solution

    def _set_up(self, method: str) -> None:
        self._method = method
        self._ksp = PETSc.KSP().create(self._mat.comm)
        self._ksp.setOperators(self._mat)
        self._ksp.setOptionsPrefix(_PREFIX)
        database = PETSc.Options(_PREFIX)
        options = _defaults(method, self._symmetric) | dict(self._options)
        for name, value in options.items():
            database[name] = value
        try:
            self._ksp.setFromOptions()
            self._ksp.setUp()
            self._ksp.setUpOnBlocks()
            unused = [name for name in self._options if not PETSc.Options().used(_PREFIX + name)]
        except PETSc.Error as error:
            reason = str(error).strip().splitlines()[-1].split("] ", 1)[-1].rstrip(".")
            raise InputError(
                f"PETSc cannot set up its solver: {reason}. Check the resources' solver and petsc options."
            ) from None
        finally:
            for name in options:
                del database[name]
        if unused:
            raise InputError(f"PETSc's solver has no option '{unused[0]}'. Correct it in the resources.")
        self._tolerance = self._ksp.rtol
        if self._ksp.pc.getType() in ("lu", "cholesky"):
            self._check_factor()

    def _check_factor(self) -> None:
        """Raise the cause of a failed factorisation, after which PETSc would go on with infinities."""
        reasons = PETSc.PC.FailedReason
        reason = self._mat.comm.tompi4py().allreduce(self._ksp.pc.getFailedReason(), op=MPI.MAX)
        if reason == reasons.NOERROR:
            return
        package = self._ksp.pc.getFactorSolverType()
        status = self._ksp.pc.getFactorMatrix().getMumpsInfog(1) if package == "mumps" else reason
        zero_pivots = reasons.FACTOR_STRUCT_ZEROPIVOT, reasons.FACTOR_NUMERIC_ZEROPIVOT
        if status in _MUMPS_SINGULAR or reason in zero_pivots:
            raise BreakdownError(SINGULAR)
        if status in _MUMPS_SHORT_OF_WORKSPACE:
            cause = "its work space was too small"
            remedy = "raise the petsc option mat_mumps_icntl_14, which is its margin in percent"
        elif status in _MUMPS_OUT_OF_MEMORY or reason == reasons.FACTOR_OUTMEMORY:
            cause = "the memory ran out"
            remedy = "state the memory that is free"
        else:
            cause = "it failed"
            remedy = "check the petsc options"
        raise InputError(
            f"{package} could not factor a matrix of {self._mat.size[0]:,} rows: {cause} (status {status}). "
            f"In the resources, {remedy}, or set solver = 'iterative'."
        )
